//! Copies of the operations on a sample of the keys, for a shadow. Without one, an operation pays
//! a load and a comparison.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::entry::{Exported, Write};
use crate::policy::Life;
use crate::sync::atomic::AtomicU32;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::{Mutex, Padded};
use crate::time::Time;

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
    pub operation: Operation,
    /// The entry's afterwards, if it is live.
    pub life: Option<Life>,
    /// The caller asked another policy than the cache's.
    pub is_under_view: bool,
}

impl Observation {
    pub fn new(key: &[u8], at: Time, operation: Operation) -> Self {
        Observation {
            key: Bytes::copy_from_slice(key),
            at,
            operation,
            life: None,
            is_under_view: false,
        }
    }
}

pub(crate) enum Operation {
    /// With the entry as it was before.
    Hit {
        entry: Exported,
        ttl: Option<Duration>,
    },
    Miss,
    Write {
        value: Bytes,
        how: Write,
        was_absent: bool,
    },
    Retime(Duration),
    Remove,
    /// An entry whose history was not observed.
    Existing(Exported),
    Clear,
}

#[derive(Default)]
pub(crate) struct Tap {
    sample: AtomicU32,
    queue: Padded<Mutex<Option<Arc<TapQueue>>>>,
}

#[derive(Default)]
pub(crate) struct TapQueue(Mutex<Queued>);

#[derive(Default)]
struct Queued {
    observations: Vec<Observation>,
    bytes: usize,
    dropped: u64,
}

impl Tap {
    #[inline(always)]
    pub fn includes(&self, hash: u64) -> bool {
        Sample(self.sample.load(Relaxed)).includes(hash)
    }

    /// Takes the place of any other queue.
    pub fn open(&self, queue: &Arc<TapQueue>, sample: Sample) {
        let mut current = self.queue.lock();
        *current = Some(Arc::clone(queue));
        self.sample.store(sample.0, Relaxed);
    }

    pub fn close(&self, queue: &Arc<TapQueue>) {
        let mut current = self.queue.lock();
        if current.take_if(|current| Arc::ptr_eq(current, queue)).is_some() {
            self.sample.store(0, Relaxed);
        }
    }

    #[inline(never)]
    pub fn record(&self, observation: Observation) {
        let value = match &observation.operation {
            Operation::Write { value, .. } => &value[..],
            Operation::Hit { entry, .. } | Operation::Existing(entry) => &entry.value,
            _ => &[],
        };
        let bytes = size_of::<Observation>() + observation.key.len() + value.len();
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

impl TapQueue {
    pub fn take(&self) -> Vec<Observation> {
        let mut queued = self.0.lock();
        queued.bytes = 0;
        std::mem::take(&mut queued.observations)
    }

    pub fn dropped(&self) -> u64 {
        self.0.lock().dropped
    }
}
