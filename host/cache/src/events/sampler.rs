//! Copies of the operations on a sample of the keys, for a shadow. Without one, an operation pays
//! a load and a comparison.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::base::content::Content;
use crate::base::sync::atomic::AtomicU32;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::{Mutex, Padded};
use crate::base::time::Time;
use crate::rules::change::WriteMode;
use crate::rules::metadata::{ExpiryState, Snapshot};

/// The lowest bits of a hash, which choose neither the shard nor the position.
const SAMPLE_RANGE: u32 = 1 << 24;
const MAX_QUEUED_BYTES: usize = 8 << 20;

/// A share of all keys.
#[derive(Clone, Copy)]
pub(crate) struct Sample(u32);

impl Sample {
    pub fn new(share: f64) -> Option<Self> {
        (1e-6..=1.0)
            .contains(&share)
            .then(|| Sample((share * f64::from(SAMPLE_RANGE)).round() as u32))
    }

    pub fn share(self) -> f64 {
        f64::from(self.0) / f64::from(SAMPLE_RANGE)
    }

    #[inline(always)]
    pub fn includes(self, hash: u64) -> bool {
        hash as u32 % SAMPLE_RANGE < self.0
    }
}

pub(crate) struct Observation {
    pub key: Bytes,
    pub at: Time,
    pub operation: Observed,
    /// When the entry expires afterwards, if it is live.
    pub expiry: Option<ExpiryState>,
    /// The caller asked another policy than the cache's.
    pub has_policy_override: bool,
}

impl Observation {
    pub fn new(key: &[u8], at: Time, operation: Observed) -> Self {
        Observation {
            key: Bytes::copy_from_slice(key),
            at,
            operation,
            expiry: None,
            has_policy_override: false,
        }
    }
}

pub(crate) enum Observed {
    /// With the entry as it was before.
    Hit {
        entry: Snapshot,
        ttl: Option<Duration>,
    },
    Miss,
    Write {
        value: Content,
        mode: WriteMode,
        was_absent: bool,
        /// The value is the origin's, and the cache had not been told of a change.
        is_reload: bool,
    },
    Retime(Duration),
    Remove,
    /// An entry whose history was not observed.
    Existing(Snapshot),
    Clear,
}

#[derive(Default)]
pub(crate) struct Sampler {
    sample: AtomicU32,
    queue: Padded<Mutex<Option<Arc<SampleQueue>>>>,
}

#[derive(Default)]
pub(crate) struct SampleQueue(Mutex<Queued>);

#[derive(Default)]
struct Queued {
    observations: Vec<Observation>,
    bytes: usize,
    dropped: u64,
}

impl Sampler {
    #[inline(always)]
    pub fn includes(&self, hash: u64) -> bool {
        Sample(self.sample.load(Relaxed)).includes(hash)
    }

    /// Takes the place of any other queue.
    pub fn open(&self, queue: &Arc<SampleQueue>, sample: Sample) {
        let mut current = self.queue.lock();
        *current = Some(Arc::clone(queue));
        self.sample.store(sample.0, Relaxed);
    }

    pub fn close(&self, queue: &Arc<SampleQueue>) {
        let mut current = self.queue.lock();
        if current.take_if(|current| Arc::ptr_eq(current, queue)).is_some() {
            self.sample.store(0, Relaxed);
        }
    }

    #[inline(never)]
    pub fn record(&self, observation: Observation) {
        let value_size = match &observation.operation {
            Observed::Write { value, .. } => value.as_ref().size(),
            Observed::Hit { entry, .. } | Observed::Existing(entry) => entry.value.as_ref().size(),
            _ => 0,
        };
        let bytes = size_of::<Observation>() + observation.key.len() + value_size;
        let Some(queue) = &*self.queue.lock() else { return };
        let mut queued = queue.0.lock();
        if queued.bytes >= MAX_QUEUED_BYTES {
            queued.dropped += 1;
        } else {
            queued.bytes += bytes;
            queued.observations.push(observation);
        }
    }
}

impl SampleQueue {
    pub fn take(&self) -> Vec<Observation> {
        let mut queued = self.0.lock();
        queued.bytes = 0;
        std::mem::take(&mut queued.observations)
    }

    pub fn dropped(&self) -> u64 {
        self.0.lock().dropped
    }
}
