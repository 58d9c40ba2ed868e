//! The steps on a key that a shadow has sampled.

use std::time::Duration;

use bytes::Bytes;

use super::{LockedEntry, Put, Write};
use crate::Result;
use crate::engine::{Observation, Operation};

impl LockedEntry<'_> {
    #[inline(always)]
    pub(super) fn is_observed(&self) -> bool {
        self.visit.engine.tap.includes(self.hash)
    }

    #[cold]
    #[inline(never)]
    pub(super) fn read_observed(&mut self, ttl: Option<Duration>) -> bool {
        let value = self.live().map(|id| self.visit.shard.store.record(id).value_bytes());
        let is_hit = self.read_unobserved(ttl);
        self.observe(|| value.map_or(Operation::Miss, |value| Operation::Hit { value, ttl }));
        is_hit
    }

    #[cold]
    #[inline(never)]
    pub(super) fn write_observed(&mut self, value: &[u8], how: Write) -> Result<Put> {
        let was_absent = !self.exists();
        let put = self.write_unobserved(value, how)?;
        self.observe(|| Operation::Write { value: Bytes::copy_from_slice(value), how, was_absent });
        Ok(put)
    }

    /// Call this after a step that leaves a value.
    #[inline]
    pub(super) fn observe(&self, operation: impl FnOnce() -> Operation) {
        if self.is_observed() {
            let life = self.live().map(|id| self.visit.shard.store.header(id).life());
            let observation = Observation::new(self.key, self.visit.now, operation());
            self.visit.engine.tap.record(Observation {
                life,
                view: self.view.cloned(),
                ..observation
            });
        }
    }
}
