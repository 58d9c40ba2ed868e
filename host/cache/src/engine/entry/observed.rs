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
        let before = self.export();
        let is_hit = self.read_unobserved(ttl);
        self.observe(|| before.map_or(Operation::Miss, |entry| Operation::Hit { entry, ttl }));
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

    #[inline]
    pub(super) fn observe(&self, operation: impl FnOnce() -> Operation) {
        if self.is_observed() {
            let life = self.live().map(|id| self.visit.shard.store.header(id).life());
            let observation = Observation::new(self.key, self.visit.now, operation());
            self.visit.engine.tap.record(Observation {
                life,
                is_under_view: self.view.is_some(),
                ..observation
            });
        }
    }
}
