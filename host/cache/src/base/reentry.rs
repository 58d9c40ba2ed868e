//! Turns a call from a cache's own closure or hook, which would wait for the lock that its thread holds, into an error.

use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::error::{Error, Result};
use super::sync::thread_local;

/// Names a lock, or all the locks on one cache's keys. It is never zero.
#[derive(Clone, Copy)]
pub(crate) struct LockId(u32);

/// The ids of the four innermost, from the low bits up.
type Locks = u128;

impl LockId {
    pub fn next() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        LockId(NEXT.fetch_add(1, Relaxed).max(1))
    }
}

thread_local! {
    static HELD: Cell<Locks> = const { Cell::new(0) };
}

/// Runs a user's code, for which this thread holds `lock`.
#[inline(always)]
pub(crate) fn holding<T>(lock: LockId, code: impl FnOnce() -> T) -> T {
    struct Restore(Locks);

    impl Drop for Restore {
        #[inline(always)]
        fn drop(&mut self) {
            HELD.with(|held| held.set(self.0));
        }
    }

    let _restore = Restore(HELD.with(|held| held.replace(held.get() << 32 | u128::from(lock.0))));
    code()
}

/// To be called before `lock` is taken.
#[inline(always)]
pub(crate) fn check(lock: LockId) -> Result<()> {
    let held = HELD.with(Cell::get);
    if held as u32 != 0 && (0..4).any(|at| (held >> (32 * at)) as u32 == lock.0) {
        return Err(Error::Reentered);
    }
    Ok(())
}
