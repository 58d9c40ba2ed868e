//! The generator behind [`Entry::random`](crate::Entry::random).

use std::cell::RefCell;

/// A seeded generator that hooks can draw from through a shared reference.
pub(crate) struct Random(RefCell<fastrand::Rng>);

impl Random {
    pub fn new(seed: u64) -> Self {
        Random(RefCell::new(fastrand::Rng::with_seed(seed)))
    }

    pub fn next(&self) -> u64 {
        self.0.borrow_mut().u64(..)
    }
}
