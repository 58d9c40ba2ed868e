//! The thread that feeds the model, within a share of one core.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::model::Model;
use super::report::ShadowReport;
use crate::base::error::{Error, Result};
use crate::cache::Cache;
use crate::cache::builder::CacheBuilder;
use crate::events::sampler::{Observation, Observed, Sample, SampleQueue};

/// The thread works for one part of the time in this many, and for `BURST` at a stretch.
const TIME_PER_WORK: u32 = 16;
const BURST: Duration = Duration::from_millis(50);
const POLL_INTERVAL: Duration = Duration::from_millis(50);
const KEYS_PER_PAGE: usize = 256;

/// What the thread shares with its [`Shadow`](super::Shadow).
#[derive(Default)]
pub(super) struct ShadowState {
    pub queue: Arc<SampleQueue>,
    is_stopped: AtomicBool,
    requests: AtomicU64,
    /// With the last request that it answers.
    report: Mutex<(u64, ShadowReport)>,
    reported: Condvar,
}

impl ShadowState {
    pub fn fresh_report(&self, worker: &Thread, patience: Duration) -> ShadowReport {
        let request = self.requests.fetch_add(1, SeqCst) + 1;
        worker.unpark();
        let report = self.report.lock().unwrap_or_else(PoisonError::into_inner);
        let waiting =
            self.reported.wait_timeout_while(report, patience, |(answered, _)| *answered < request);
        let report = waiting.unwrap_or_else(PoisonError::into_inner).0.1.clone();
        ShadowReport { dropped: self.queue.dropped(), ..report }
    }

    pub fn stop(&self, worker: &Thread) {
        self.is_stopped.store(true, SeqCst);
        worker.unpark();
    }
}

pub(super) struct Worker {
    cache: Cache,
    state: Arc<ShadowState>,
    model: Model,
    sample: Sample,
    /// Where the existing entries go on.
    cursor: Option<u64>,
    /// When the work so far will have been paid for with rest.
    paid_at: Instant,
}

impl Worker {
    pub fn start(
        cache: Cache,
        candidate: &CacheBuilder,
        sample: Sample,
    ) -> Result<(Arc<ShadowState>, Thread)> {
        let model =
            Model::new(candidate, &cache.engine.choice.values, sample, cache.engine.now()?)?;
        let state = Arc::<ShadowState>::default();
        let mut worker = Worker {
            cache,
            state: Arc::clone(&state),
            model,
            sample,
            cursor: Some(0),
            paid_at: Instant::now(),
        };
        // So that a small cache is compared from its very next operation, and no entry twice.
        let first_page = worker.next_existing()?;
        worker.publish(0);
        let engine = Arc::clone(&worker.cache.engine);
        let spawned = thread::Builder::new()
            .name("wane-shadow".to_owned())
            .spawn(move || worker.run(&first_page));
        let thread = spawned.map_err(|error| Error::Thread(Arc::new(error)))?.thread().clone();
        engine.memory.sampler.open(&state.queue, sample);
        Ok((state, thread))
    }

    fn run(mut self, first_page: &[Observation]) {
        self.replay(first_page);
        let mut answered = 0;
        while !self.state.is_stopped.load(SeqCst) {
            let request = self.state.requests.load(SeqCst);
            if self.cursor.is_none() {
                self.model.end_warm_up();
            }
            let now = self.cache.engine.memory.timeline.now();
            self.replay(&self.state.queue.take());
            let began = Instant::now();
            self.model.advance_to(now);
            if std::mem::replace(&mut answered, request) != request {
                self.model.estimate();
            }
            self.publish(request);
            let existing = self.cursor.map(|_| self.next_existing());
            self.pay_for_work_since(began);
            match existing {
                Some(Ok(existing)) => self.replay(&existing),
                // The disk or the cluster may be back in a moment.
                None | Some(Err(_)) => thread::park_timeout(POLL_INTERVAL),
            }
        }
    }

    /// The sampled entries among the next page of keys.
    fn next_existing(&mut self) -> Result<Vec<Observation>> {
        let page = self.cache.keys("", self.cursor.unwrap_or(0), KEYS_PER_PAGE)?;
        let mut existing = Vec::new();
        for key in page.keys.into_iter().map(|listed| listed.key) {
            if self.sample.includes(self.cache.engine.memory.hasher.hash(&key))
                && let (Some(entry), at) = self
                    .cache
                    .with_cached_entry(&key, |entry| Ok((entry.export(), entry.inner.now)))?
            {
                let expiry = Some(entry.metadata.expiry);
                let observation = Observation::new(&key, at, Observed::Existing(entry));
                existing.push(Observation { expiry, ..observation });
            }
        }
        self.cursor = page.next;
        Ok(existing)
    }

    fn replay(&mut self, observations: &[Observation]) {
        let mut began = Instant::now();
        for observation in observations {
            if self.state.is_stopped.load(SeqCst) {
                return;
            }
            self.model.replay(observation);
            began = self.pay_for_work_since(began);
        }
    }

    /// Rests if the thread has had its share, and returns the time afterwards.
    fn pay_for_work_since(&mut self, began: Instant) -> Instant {
        let mut now = Instant::now();
        self.paid_at = self.paid_at.max(began) + (now - began) * TIME_PER_WORK;
        if self.paid_at > now + BURST * TIME_PER_WORK {
            self.publish(0);
            // A longer rest than it owes, so that it does not wake for every operation.
            let until = self.paid_at - BURST * TIME_PER_WORK + POLL_INTERVAL;
            while now < until && !self.state.is_stopped.load(SeqCst) {
                thread::park_timeout(until - now);
                now = Instant::now();
            }
        }
        now
    }

    fn publish(&self, answered: u64) {
        let report = self.model.report();
        let mut published = self.state.report.lock().unwrap_or_else(PoisonError::into_inner);
        *published = (published.0.max(answered), report);
        self.state.reported.notify_all();
    }
}
