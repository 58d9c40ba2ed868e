//! The background threads that caches in memory share; a cache with a backend has its own. They sleep until some cache has work, and end
//! with the last cache.

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use super::error::{Error, Result};
use super::sync::thread;
use super::sync::{Condvar, Mutex, wait};

/// A sleep does not count time spent suspended, so a long one is cut short to look at the clock.
const LONGEST_SLEEP: Duration = Duration::from_secs(30);

static GLOBAL: OnceLock<Box<Global>> = OnceLock::new();

/// A fork copies no threads, and may copy a lock that is held. So a child starts afresh, and takes no lock to find that out.
struct Global {
    process: u32,
    sweepers: Arc<Sweepers>,
    after_fork: OnceLock<Box<Global>>,
}

/// Sets how many threads remove expired entries, for all caches in memory in this process. The default
/// is one. A cache with a disk or a cluster has a thread of its own.
pub fn set_expiry_threads(threads: NonZeroUsize) -> Result<()> {
    let sweepers = Sweepers::global();
    let mut schedule = sweepers.schedule.lock();
    schedule.wanted = threads.get();
    sweepers.changed.notify_all();
    if schedule.jobs.is_empty() { Ok(()) } else { sweepers.start_threads(&mut schedule) }
}

pub(crate) trait Sweep: Send + Sync {
    /// Does a bounded amount of work, and returns how long until there is more.
    fn sweep_in_background(&self) -> Option<Duration>;
}

pub(crate) struct Sweepers {
    schedule: Mutex<Schedule>,
    changed: Condvar,
}

#[derive(Default)]
struct Schedule {
    jobs: HashMap<u64, Job>,
    queue: BTreeSet<(Instant, u64)>,
    next_id: u64,
    running: usize,
    wanted: usize,
}

struct Job {
    cache: Weak<dyn Sweep>,
    queued_for: Option<Instant>,
}

/// A cache's place with the sweepers, which it gives up when dropped.
pub(crate) struct Registration {
    sweepers: Arc<Sweepers>,
    id: u64,
}

impl Sweepers {
    pub fn new() -> Arc<Self> {
        Arc::new(Sweepers {
            schedule: Mutex::new(Schedule { wanted: 1, ..Schedule::default() }),
            changed: Condvar::new(),
        })
    }

    pub fn global() -> Arc<Self> {
        let mut global = &GLOBAL;
        loop {
            let Global { process, sweepers, after_fork } = &**global.get_or_init(|| {
                let (process, sweepers) = (std::process::id(), Sweepers::new());
                Box::new(Global { process, sweepers, after_fork: OnceLock::new() })
            });
            if *process == std::process::id() {
                return Arc::clone(sweepers);
            }
            global = after_fork;
        }
    }

    pub fn register(self: Arc<Self>) -> Registration {
        let mut schedule = self.schedule.lock();
        schedule.next_id += 1;
        let id = schedule.next_id;
        drop(schedule);
        Registration { sweepers: self, id }
    }

    fn start_threads(self: &Arc<Self>, schedule: &mut Schedule) -> Result<()> {
        while schedule.running < schedule.wanted {
            let sweepers = Arc::clone(self);
            let thread = thread::Builder::new().name("wane-expiry".to_owned());
            thread
                .spawn(move || sweepers.work())
                .map_err(|error| Error::Thread(Arc::new(error)))?;
            schedule.running += 1;
        }
        Ok(())
    }

    fn work(&self) {
        while let Some((id, cache)) = self.next_job() {
            // A supplied clock or a subscriber's waker may panic; other caches still need sweeping.
            let sleep = catch_unwind(AssertUnwindSafe(|| cache.upgrade()?.sweep_in_background()));
            if let Some(sleep) = sleep.unwrap_or(Some(Duration::from_secs(1))) {
                self.queue(id, sleep.min(LONGEST_SLEEP));
            }
        }
    }

    /// Waits for a job to come due, or returns `None` when this thread should end.
    fn next_job(&self) -> Option<(u64, Weak<dyn Sweep>)> {
        let mut schedule = self.schedule.lock();
        while !schedule.jobs.is_empty() && schedule.running <= schedule.wanted {
            let sleep =
                schedule.queue.first().map(|(at, _)| at.saturating_duration_since(Instant::now()));
            if sleep == Some(Duration::ZERO)
                && let Some((_, id)) = schedule.queue.pop_first()
                && let Some(job) = schedule.jobs.get_mut(&id)
            {
                job.queued_for = None;
                let cache = job.cache.clone();
                if schedule.running > 1 {
                    // Another thread must take over the watch for the next job.
                    self.changed.notify_one();
                }
                return Some((id, cache));
            }
            schedule = wait(&self.changed, schedule, sleep);
        }
        schedule.running -= 1;
        self.changed.notify_one();
        None
    }

    fn queue(&self, id: u64, delay: Duration) {
        let at = Instant::now() + delay;
        let schedule = &mut *self.schedule.lock();
        let Some(job) = schedule
            .jobs
            .get_mut(&id)
            .filter(|job| job.queued_for.is_none_or(|queued| at < queued))
        else {
            return;
        };
        if let Some(later) = job.queued_for.replace(at) {
            schedule.queue.remove(&(later, id));
        }
        schedule.queue.insert((at, id));
        self.changed.notify_one();
    }
}

impl Registration {
    /// Names the cache to sweep, and starts the threads if they are not running.
    pub fn start(&self, cache: Weak<dyn Sweep>) -> Result<()> {
        let mut schedule = self.sweepers.schedule.lock();
        schedule.jobs.insert(self.id, Job { cache, queued_for: None });
        self.sweepers.start_threads(&mut schedule)
    }

    /// Has the cache swept as soon as a thread is free.
    pub fn wake(&self) {
        self.sweepers.queue(self.id, Duration::ZERO);
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut schedule = self.sweepers.schedule.lock();
        if let Some(at) = schedule.jobs.remove(&self.id).and_then(|job| job.queued_for) {
            schedule.queue.remove(&(at, self.id));
        }
        self.sweepers.changed.notify_all();
    }
}
