//! Bounds how many of something run at once.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Default)]
pub(crate) struct Permits(Arc<AtomicUsize>);

/// It is given back when dropped.
pub(crate) struct Permit(Arc<AtomicUsize>);

impl Permits {
    pub fn take(&self, limit: usize) -> Option<Permit> {
        let taken =
            self.0.fetch_update(Relaxed, Relaxed, |taken| (taken < limit).then_some(taken + 1));
        taken.ok().map(|_| Permit(Arc::clone(&self.0)))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
