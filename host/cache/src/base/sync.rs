//! The primitives that the cache synchronises with. Unit tests get shuttle's, which explore
//! thread interleavings; so a unit test that takes a lock must run under shuttle.

use std::ops::Deref;
use std::sync::{PoisonError, TryLockError, TryLockResult};

#[cfg(test)]
use shuttle as runtime;
#[cfg(not(test))]
use std as runtime;

pub(crate) use runtime::sync::{
    Condvar, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard, atomic,
};
pub(crate) use runtime::{thread, thread_local};

/// A mutex that is never poisoned. Users' code runs only between complete changes to the
/// guarded state, so its panic leaves that state sound.
#[derive(Default)]
pub(crate) struct Mutex<T>(runtime::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Mutex(runtime::sync::Mutex::new(value))
    }

    #[inline]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        ignoring_poison(self.0.try_lock())
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits for a notification, or for `timeout` if there is one.
pub(crate) fn wait<'a, T>(
    condvar: &Condvar,
    guard: MutexGuard<'a, T>,
    timeout: Option<std::time::Duration>,
) -> MutexGuard<'a, T> {
    match timeout {
        Some(timeout) => {
            condvar.wait_timeout(guard, timeout).unwrap_or_else(PoisonError::into_inner).0
        }
        None => condvar.wait(guard).unwrap_or_else(PoisonError::into_inner),
    }
}

/// Keeps a value that threads write on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub T);

impl<T> Deref for Padded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

#[inline]
pub(crate) fn ignoring_poison<T>(result: TryLockResult<T>) -> Option<T> {
    match result {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poison)) => Some(poison.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}
