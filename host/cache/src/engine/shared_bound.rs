//! One bound for several caches.

use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError, RwLock, Weak};

use super::Engine;
use crate::base::usage::Usage;
use crate::memory::capacity::Goal;

/// Makes the `max_memory` and `max_entries` of the caches that are [built with it](crate::CacheBuilder::shared_bound)
/// count for all of them together. Give them all the same. When they are full, the largest evicts.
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
}

impl SharedBound {
    pub(crate) fn add(&self, engine: &Arc<Engine>) {
        let mut engines = self.0.engines.write().unwrap_or_else(PoisonError::into_inner);
        engines.retain(|other| other.strong_count() > 0);
        engines.push(Arc::downgrade(engine));
        self.0.count.store(engines.len(), Relaxed);
        drop(engines);
        _ = engine.shared_bound.set(self.clone());
        // The others may have left no room.
        engine.make_room(None);
    }

    fn engines(&self) -> Vec<Arc<Engine>> {
        let engines = self.0.engines.read().unwrap_or_else(PoisonError::into_inner);
        engines.iter().filter_map(Weak::upgrade).collect()
    }
}

impl Engine {
    /// Brings the caches that share this one's bound within it.
    #[inline(always)]
    pub(super) fn make_shared_room(&self, written: Option<&[u8]>) {
        if let Some(shared) = self.shared_bound.get().filter(|it| it.0.count.load(Relaxed) > 1) {
            self.make_room_among(shared, written);
        }
    }

    pub(super) fn others_in_shared_bound(&self) -> Vec<Arc<Engine>> {
        let mut engines = self.shared_bound.get().map(SharedBound::engines).unwrap_or_default();
        engines.retain(|other| !std::ptr::eq(&**other, self));
        engines
    }

    #[inline(never)]
    fn make_room_among(&self, shared: &SharedBound, written: Option<&[u8]>) {
        let (mut engines, whole) = (shared.engines(), self.memory.settings().bound);
        let bound = whole.less_overhead(engines.iter().map(|it| it.memory.overhead()).sum());
        // One that cannot give enough is not asked again.
        for asked in 0..engines.len() {
            let excess = engines.iter().map(|it| it.memory.usage()).sum::<Usage>().less(bound);
            if excess == Usage::default() {
                return;
            }
            let size = |at: &usize| match engines[*at].memory.usage() {
                usage if excess.bytes > 0 => usage.bytes,
                usage => usage.entries,
            };
            let largest = (asked..engines.len()).max_by_key(size).unwrap_or(asked);
            engines.swap(asked, largest);
            let (largest, is_own) = (&*engines[asked], std::ptr::eq(&*engines[asked], self));
            let bound = largest.memory.usage().shrunk_by(excess);
            // This thread may hold a transaction on another of the caches, so it waits for none of them.
            let goal = Goal { bound: Some(bound), waits: is_own };
            largest.evict_to(goal, written.filter(|_| is_own));
            // If it was only busy, a smaller one must not pay. Whoever holds it makes room afterwards.
            if !is_own && largest.memory.may_have_victims() {
                return;
            }
        }
    }
}

impl fmt::Debug for SharedBound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedBound").finish_non_exhaustive()
    }
}
