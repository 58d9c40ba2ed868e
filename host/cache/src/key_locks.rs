//! A lock for each key, which may be held across I/O without holding up any other key.

use std::sync::{Condvar, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

const STRIPES: usize = 64;

pub(crate) struct KeyLocks {
    everything: RwLock<()>,
    stripes: [Stripe; STRIPES],
}

#[derive(Default)]
struct Stripe {
    state: Mutex<Taken>,
    released: Condvar,
}

#[derive(Default)]
struct Taken {
    hashes: Vec<u64>,
    waiters: usize,
}

pub(crate) struct Locked<'a> {
    locks: &'a KeyLocks,
    hashes: Vec<u64>,
    _some: Option<RwLockReadGuard<'a, ()>>,
    _all: Option<RwLockWriteGuard<'a, ()>>,
}

impl KeyLocks {
    pub fn new() -> Self {
        KeyLocks {
            everything: RwLock::default(),
            stripes: std::array::from_fn(|_| Stripe::default()),
        }
    }

    /// Locks the keys with these hashes, in rising order.
    pub fn lock(&self, mut hashes: Vec<u64>) -> Locked<'_> {
        let some = self.everything.read().unwrap_or_else(PoisonError::into_inner);
        hashes.sort_unstable();
        hashes.dedup();
        for hash in &hashes {
            let stripe = self.stripe(*hash);
            let mut taken = stripe.state.lock().unwrap_or_else(PoisonError::into_inner);
            taken.waiters += 1;
            let waiting = stripe.released.wait_while(taken, |taken| taken.hashes.contains(hash));
            let mut taken = waiting.unwrap_or_else(PoisonError::into_inner);
            taken.waiters -= 1;
            taken.hashes.push(*hash);
        }
        Locked { locks: self, hashes, _some: Some(some), _all: None }
    }

    pub fn lock_all(&self) -> Locked<'_> {
        let all = self.everything.write().unwrap_or_else(PoisonError::into_inner);
        Locked { locks: self, hashes: Vec::new(), _some: None, _all: Some(all) }
    }

    fn stripe(&self, hash: u64) -> &Stripe {
        &self.stripes[hash as usize % STRIPES]
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        for hash in &self.hashes {
            let stripe = self.locks.stripe(*hash);
            let mut taken = stripe.state.lock().unwrap_or_else(PoisonError::into_inner);
            taken.hashes.retain(|other| other != hash);
            if taken.waiters > 0 {
                stripe.released.notify_all();
            }
        }
    }
}
