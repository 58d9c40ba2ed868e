//! A candidate policy that runs beside the live one.
//!
//! The sampler queues every operation on a sample of the keys, chosen by hash. A thread
//! replays them on a [model](model): a cache that has the candidate policy and the same share of
//! the bounds. So the candidate sees whole histories, and no request ever waits for it.

mod model;
mod outdated;
pub mod report;
mod worker;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use worker::{ShadowState, Worker};

use self::report::ShadowReport;
use crate::base::error::{Error, Result};
use crate::cache::Cache;
use crate::cache::builder::CacheBuilder;
use crate::events::sampler::Sample;

/// How long a report waits for the operations before it, which a slow candidate may not get to.
const PATIENCE: Duration = Duration::from_millis(250);

/// A candidate that is being tried on a live cache, until this is dropped. See [`Cache::shadow`].
#[must_use = "dropping it ends the trial"]
pub struct Shadow {
    cache: Cache,
    state: Arc<ShadowState>,
    worker: std::thread::Thread,
}

impl Cache {
    /// Tries `candidate`'s policy, expiry settings and bounds on `sample` of the keys, from 0 to 1.
    /// It changes nothing, and runs on a thread that takes at most a sixteenth of a core. A cache
    /// has one shadow at a time, so this stops any other.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use wane::Cache;
    /// let cache = Cache::builder().ttl(Duration::from_hours(1)).build()?;
    /// let candidate = Cache::builder().ttl(Duration::from_mins(5));
    /// let shadow = cache.shadow(&candidate, 0.01)?;
    /// // ... once some traffic has passed:
    /// if shadow.report().failing == 0 {
    ///     cache.reconfigure(candidate)?;
    /// }
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn shadow(&self, candidate: &CacheBuilder, sample: f64) -> Result<Shadow> {
        let sample = Sample::new(sample).ok_or_else(|| {
            Error::InvalidSetting(format!(
                "sample is {sample}; give a share of the keys from 0.000001 to 1"
            ))
        })?;
        let (state, worker) = Worker::start(self.clone(), candidate, sample)?;
        Ok(Shadow { cache: self.clone(), state, worker })
    }
}

impl Shadow {
    /// What has been seen so far. It may wait a quarter of a second for the latest operations.
    pub fn report(&self) -> ShadowReport {
        let mut report = self.state.fresh_report(&self.worker, PATIENCE);
        report.live.entries = self.cache.stats().entries;
        report
    }
}

impl Drop for Shadow {
    fn drop(&mut self) {
        self.cache.engine.memory.sampler.close(&self.state.queue);
        self.state.stop(&self.worker);
    }
}

impl fmt::Debug for Shadow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shadow").finish_non_exhaustive()
    }
}
