//! Putting the outcome of an operation in the tiers where it belongs.

use super::disk::{Change, Row};
use super::memory::Touch;
use super::{Kept, Tiers};
use crate::engine::Effects;
use crate::store::{Snapshot, State};
use crate::time::Time;
use crate::{Error, Result};

impl Tiers {
    /// Makes `after` the key's entry, or changes nothing.
    pub(super) fn keep(
        &self,
        key: &[u8],
        before: Option<&Kept>,
        after: Option<&Snapshot>,
        effects: &Effects,
        now: Time,
    ) -> Result<()> {
        let Some(after) = after else { return self.forget(key, before, now) };
        if self.is_persistent {
            self.keep_on_disk(key, before, after, effects, now)?;
        } else {
            self.keep_in_memory(key, before, after, effects, now)?;
        }
        self.alarm.ring_by(self.alarm.sweep_time(after.life.deadline, &self.engine.settings()));
        Ok(())
    }

    fn forget(&self, key: &[u8], before: Option<&Kept>, now: Time) -> Result<()> {
        if before.is_some_and(|kept| kept.row.is_some()) {
            self.save(key, before, None, had_time_left(before, now))?;
        }
        self.memory().remove(key, false);
        Ok(())
    }

    /// For a persistent cache: saves the entry, and keeps a copy in memory.
    fn keep_on_disk(
        &self,
        key: &[u8],
        before: Option<&Kept>,
        after: &Snapshot,
        effects: &Effects,
        now: Time,
    ) -> Result<()> {
        // A crash may shorten a life, so a read that does not can be saved later.
        let good_enough = before
            .filter(|kept| {
                is_only_read(kept, after, effects) && kept.entry.life.terms == after.life.terms
            })
            .and_then(|kept| kept.row)
            .filter(|row| row.deadline <= after.life.deadline);
        let is_promised = after.state == State::Live || had_time_left(before, now);
        let row = if good_enough.is_some() {
            good_enough
        } else {
            self.save(key, before, Some(after), is_promised)?
        };
        self.memory().put(key, after, row, Touch::of(good_enough.is_some(), effects.used), now);
        Ok(())
    }

    /// For any other cache: moves the entry to memory.
    fn keep_in_memory(
        &self,
        key: &[u8],
        before: Option<&Kept>,
        after: &Snapshot,
        effects: &Effects,
        now: Time,
    ) -> Result<()> {
        let is_on_disk = before.is_some_and(|kept| kept.row.is_some());
        let bound = self.memory_bound();
        let is_over_bound = self.memory().exceeds(bound);
        // While the disk takes nothing, memory must not go on growing.
        if let Some(Err(refusal)) =
            self.disk().filter(|_| is_over_bound).map(|disk| disk.check_writable())
        {
            if effects.has_new_value() {
                return Err(refusal);
            } else if is_on_disk {
                return self.save(key, before, Some(after), true).map(drop);
            }
        }
        let is_read = before.is_some_and(|kept| is_only_read(kept, after, effects));
        self.memory().put(key, after, None, Touch::of(is_read, effects.used), now);
        if is_on_disk {
            self.save(key, before, None, false)
                .inspect_err(|_| self.memory().remove(key, false))?;
        }
        Ok(())
    }

    /// Writes the entry to disk or, for `None`, deletes it there.
    pub(super) fn save(
        &self,
        key: &[u8],
        before: Option<&Kept>,
        after: Option<&Snapshot>,
        is_promised: bool,
    ) -> Result<Option<Row>> {
        self.disk().ok_or(Error::Closed)?.write(self.change(key, before, after, is_promised))
    }

    pub(super) fn change<'a>(
        &self,
        key: &'a [u8],
        before: Option<&'a Kept>,
        after: Option<&'a Snapshot>,
        is_promised: bool,
    ) -> Change<'a> {
        let (settings, now) = (self.engine.settings(), self.engine.timeline.now());
        Change {
            key,
            old: before.and_then(|kept| Some((&kept.entry, kept.row?))),
            new: after,
            now,
            wall: self.engine.timeline.unix_ms(now, now),
            sync: is_promised.then_some(settings.sync),
            max_bytes: if self.is_persistent { settings.max_disk } else { u64::MAX },
        }
    }
}

fn is_only_read(before: &Kept, after: &Snapshot, effects: &Effects) -> bool {
    !effects.has_changed() && before.entry.state == after.state
}

/// An entry that was already past its deadline stays expired whether or not that is synced.
fn had_time_left(before: Option<&Kept>, now: Time) -> bool {
    before.is_some_and(|kept| !kept.entry.life.deadline.has_passed(now))
}
