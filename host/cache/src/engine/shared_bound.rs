//! One bound for several caches.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock, PoisonError, RwLock, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use super::Engine;
use crate::base::usage::Usage;
use crate::memory::capacity::Goal;

/// Adding up many caches is too slow for every write, so each does it when it has grown by this much.
const MAX_STEP: u64 = 32 << 10;
/// A cluster's copies arrive without a write.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

/// A bound on the caches that are [built with it](crate::CacheBuilder::shared_bound), all together. When they are
/// full, the largest evicts.
///
/// The default one makes their own `max_memory` and `max_entries` count for them all, so give them all the same.
///
/// ```
/// let settings = wane::Cache::builder().max_entries(100).shared_bound(&wane::SharedBound::default());
/// let (pages, users) = (settings.clone().build()?, settings.build()?);
/// (0..100).try_for_each(|number| pages.put(number.to_string(), "page").map(drop))?;
/// users.put("ada", "user")?;
/// assert_eq!((pages.len()?, users.len()?), (99, 1));
/// # Ok::<(), wane::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct SharedBound(Arc<Members>);

#[derive(Default)]
struct Members {
    engines: RwLock<Vec<Weak<Engine>>>,
    /// So that a cache that is alone takes no lock.
    count: AtomicUsize,
    /// `None` if the caches' own bound counts.
    max_memory: Option<u64>,
    step: AtomicU64,
    /// They are beyond it, and none has more to give.
    is_exhausted: AtomicBool,
    /// It evicts from the caches with a backend, whose I/O must not hold up a write to another.
    watcher: OnceLock<Option<Thread>>,
}

/// One cache's place in a bound.
pub(super) struct Membership {
    bound: SharedBound,
    /// Its size when it last added the caches up.
    bytes_at_sum: AtomicU64,
}

impl SharedBound {
    /// A bound of so many bytes, beside each cache's own. While a cache is moving entries to its disk, they
    /// can exceed it by a sixteenth.
    pub fn with_max_memory(bytes: u64) -> Self {
        SharedBound(Arc::new(Members { max_memory: Some(bytes), ..Members::default() }))
    }

    fn add(&self, engine: &Arc<Engine>) -> Membership {
        let mut engines = self.0.engines.write().unwrap_or_else(PoisonError::into_inner);
        engines.retain(|other| other.strong_count() > 0);
        engines.push(Arc::downgrade(engine));
        self.0.count.store(engines.len(), Relaxed);
        if let Some(bytes) = self.0.max_memory {
            self.0.step.store(MAX_STEP.min(bytes / 64 / engines.len() as u64), Relaxed);
            if engine.backend.is_some() {
                self.0.watcher.get_or_init(|| self.start_watcher());
            }
        }
        Membership { bound: self.clone(), bytes_at_sum: AtomicU64::new(0) }
    }

    fn start_watcher(&self) -> Option<Thread> {
        let members = Arc::downgrade(&self.0);
        let watch = move || {
            while members.upgrade().map(|it| SharedBound(it).make_room(None, None)).is_some() {
                thread::park_timeout(WATCH_INTERVAL);
            }
        };
        // Without it, the caches that are written to make the room.
        let started = thread::Builder::new().name("wane-bound".to_owned()).spawn(watch);
        started.ok().map(|handle| handle.thread().clone())
    }

    fn engines(&self) -> Vec<Arc<Engine>> {
        let engines = self.0.engines.read().unwrap_or_else(PoisonError::into_inner);
        engines.iter().filter_map(Weak::upgrade).collect()
    }

    /// Brings the caches within the bound. Without a `writer`, this is the watcher.
    #[inline(never)]
    fn make_room(&self, writer: Option<&Engine>, written: Option<&[u8]>) {
        let (mut engines, members) = (self.engines(), &*self.0);
        let unreported = 2 * members.step.load(Relaxed) * engines.len() as u64;
        let whole = match (members.max_memory, writer) {
            (Some(bytes), _) => {
                Usage { bytes: bytes.saturating_sub(unreported), ..Usage::UNBOUNDED }
            }
            (None, Some(writer)) => writer.memory.settings().bound,
            (None, None) => return,
        };
        let mut bound = whole.less_overhead(engines.iter().map(|it| it.memory.overhead()).sum());
        let (mut excess, mut is_watcher_asked) = (Usage::default(), false);
        // One that cannot give enough is not asked again.
        for asked in 0..=engines.len() {
            excess = engines.iter().map(|it| it.memory.usage()).sum::<Usage>().less(bound);
            if excess == Usage::default() || asked == engines.len() {
                break;
            }
            let size = |at: &usize| match engines[*at].memory.usage() {
                usage if excess.bytes > 0 => usage.bytes,
                usage => usage.entries,
            };
            let largest = (asked..engines.len()).max_by_key(size).unwrap_or(asked);
            engines.swap(asked, largest);
            let largest = &*engines[asked];
            let is_own = writer.is_some_and(|writer| std::ptr::eq(largest, writer));
            if let Some(Some(watcher)) = members.watcher.get()
                && (writer.is_some() && !is_own && largest.backend.is_some())
            {
                watcher.unpark();
                if !std::mem::replace(&mut is_watcher_asked, true) {
                    bound.bytes = bound.bytes.saturating_add(whole.bytes / 16);
                }
                continue;
            }
            // A writer may hold a transaction on another of the caches, so it waits for none of them.
            let waits = is_own || writer.is_none();
            let goal = Goal { bound: Some(largest.memory.usage().shrunk_by(excess)), waits };
            largest.evict_to(goal, written.filter(|_| is_own));
            // If it was only busy, a smaller one must not pay. The next write makes the room.
            if !is_own && largest.memory.may_have_victims() {
                excess = Usage::default();
                break;
            }
        }
        let is_exhausted = members.max_memory.is_some() && excess != Usage::default();
        if members.is_exhausted.load(Relaxed) != is_exhausted {
            members.is_exhausted.store(is_exhausted, Relaxed);
        }
    }
}

impl Membership {
    #[inline(always)]
    fn is_due(&self, engine: &Engine) -> bool {
        let members = &*self.bound.0;
        if members.max_memory.is_none() {
            return members.count.load(Relaxed) > 1;
        }
        let bytes = engine.memory.usage().bytes;
        bytes.abs_diff(self.bytes_at_sum.load(Relaxed)) > members.step.load(Relaxed)
            || members.is_exhausted.load(Relaxed)
    }
}

impl Engine {
    pub(crate) fn join(self: &Arc<Self>, bounds: &[SharedBound]) {
        if !bounds.is_empty() {
            _ = self.memberships.set(bounds.iter().map(|bound| bound.add(self)).collect());
            // The others may have left no room.
            self.make_room(None);
        }
    }

    #[inline(always)]
    fn memberships(&self) -> &[Membership] {
        self.memberships.get().map_or(&[], |all| all)
    }

    /// Brings the caches that share a bound with this one within it.
    #[inline(always)]
    pub(super) fn make_shared_room(&self, written: Option<&[u8]>) {
        for membership in self.memberships().iter().filter(|it| it.is_due(self)) {
            membership.bound.make_room(Some(self), written);
            membership.bytes_at_sum.store(self.memory.usage().bytes, Relaxed);
        }
    }

    /// Those for which this cache's own bound counts too.
    pub(super) fn others_in_own_bound(&self) -> Vec<Arc<Engine>> {
        let bounds = self.memberships().iter().filter(|it| it.bound.0.max_memory.is_none());
        let engines = bounds.flat_map(|it| it.bound.engines());
        engines.filter(|other| !std::ptr::eq(&**other, self)).collect()
    }

    pub(super) fn is_in_exhausted_bound(&self) -> bool {
        self.memberships().iter().any(|it| it.bound.0.is_exhausted.load(Relaxed))
    }
}

impl fmt::Debug for SharedBound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedBound")
            .field("max_memory", &self.0.max_memory)
            .finish_non_exhaustive()
    }
}
