//! Committing edits to the log.

use std::sync::Arc;

use bytes::Bytes;
use wane_disk::{Durability, Write};

use super::DiskBackend;
use super::convert::RecordRef;
use crate::backend::{Batch, ChangeSet, Intent, Outcome};
use crate::base::attributes::AttributesRef;
use crate::base::content::Content;
use crate::base::error::{Error, Result};
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::time::{Deadline, Time};
use crate::memory::edit::{Edit, Location, Placement};
use crate::rules::metadata::{EntryState, Snapshot};
use crate::settings::{Settings, SyncMode};

pub(super) struct DiskBatch<'a> {
    disk: &'a DiskBackend,
    settings: Arc<Settings>,
    intent: Intent,
    /// What the steps so far add to the entries on disk.
    growth: i64,
    /// Whether `growth` counts from a clear.
    has_seen_clear: bool,
    /// Overflowed entries that are moving to memory, to be removed once they are there.
    moved_in: Vec<wane_disk::Change>,
}

impl<'a> DiskBatch<'a> {
    pub fn new(disk: &'a DiskBackend, intent: Intent) -> Self {
        DiskBatch {
            disk,
            settings: disk.memory.settings(),
            intent,
            growth: 0,
            has_seen_clear: false,
            moved_in: Vec::new(),
        }
    }

    fn due(&self, entry: &Snapshot) -> Deadline {
        entry.due(self.settings.rules.stale_windows)
    }

    /// Decides where the entry is to be. Returns whether that takes a write.
    fn place(&mut self, edit: &mut Edit, now: Time) -> bool {
        let (record, is_leaving) = (edit.record(), edit.placement == Placement::OutOfMemory);
        let Some(after) = &edit.after else {
            return record.is_some()
                && (edit.location.damage.is_none() || edit.effects.written.is_some());
        };
        let is_outdated = record.is_some_and(|record| {
            record.due.has_passed(now) || edit.effects.is_limited && record.due > self.due(after)
        });
        if !edit.location.is_in_memory && !edit.is_used() {
            edit.placement = Placement::OutOfMemory;
        }
        if self.disk.is_persistent {
            let is_only_read = edit.effects.transitions.is_empty()
                && !edit.has_new_attributes()
                && record.zip(edit.before.as_ref()).is_some_and(|(record, before)| {
                    record.stands_for(&before.metadata, &after.metadata, now)
                });
            let must_save = is_outdated
                || (edit.has_changed() && !is_only_read)
                || (edit.location.is_dirty && self.intent == Intent::Maintain);
            edit.location.is_dirty = !must_save && (edit.location.is_dirty || edit.is_used());
            return must_save;
        }
        // While the disk takes nothing, memory must not go on growing.
        if record.is_some() && !edit.has_new_value() && self.check_room().is_err() {
            edit.placement = Placement::OutOfMemory;
        }
        if edit.placement == Placement::OutOfMemory {
            return is_leaving || is_outdated || edit.has_changed();
        }
        self.moved_in
            .extend(record.map(|record| wane_disk::Change::Remove(wane_disk::Id(record.id))));
        false
    }

    /// Fails if memory is full, and the disk refuses what would make room there.
    fn check_room(&self) -> Result<()> {
        let memory = &self.disk.memory;
        if memory.exceeds(memory.bound(&self.settings)) {
            self.disk.with_log(|log| log.check_writable())
        } else {
            Ok(())
        }
    }

    fn change(&self, edit: &Edit) -> Option<wane_disk::Change> {
        let id = edit.record().map(|record| wane_disk::Id(record.id));
        let Some(after) = &edit.after else { return id.map(wane_disk::Change::Remove) };
        let entry = self.disk.store(&edit.key, after, self.due(after));
        Some(match id {
            Some(id) if !needs_space(edit) => wane_disk::Change::Amend(id, entry),
            id => wane_disk::Change::Put(id, entry),
        })
    }

    fn write(
        &self,
        clears: bool,
        changes: Vec<wane_disk::Change>,
        must_be_durable: bool,
    ) -> Result<Vec<wane_disk::Id>> {
        let DiskBackend { memory, is_persistent, .. } = self.disk;
        let durability = match self.settings.sync {
            _ if !must_be_durable => Durability::Optional,
            SyncMode::EverySecond => Durability::Soon,
            SyncMode::Always => Durability::Now,
        };
        let max_weight = if *is_persistent { self.settings.max_disk } else { u64::MAX };
        let write = Write { clears, changes, durability, clock: self.disk.clock(), max_weight };
        let written = self.disk.with_log(|log| {
            log.write(write).inspect(|_| memory.backend_bytes.store(log.index_bytes(), Relaxed))
        });
        self.disk.schedule_upkeep(memory.timeline.now());
        written
    }
}

impl Batch for DiskBatch<'_> {
    fn fetch(&mut self, key: &Bytes, _: Time) -> Result<(Option<Snapshot>, Location)> {
        let at = |wane_disk::Id(id), due| Location {
            data: Some(RecordRef { id, due }.to_data()),
            ..Location::default()
        };
        self.disk.with_log(|log| match log.get(key) {
            Ok(None) => Ok((None, Location::default())),
            Ok(Some((id, wane_disk::Entry { value, metadata, attributes, .. }))) => {
                let due = Deadline(self.disk.offset.ours(metadata.deadline));
                let (value, attributes) = Content::unpack(value, AttributesRef(&attributes));
                let metadata = self.disk.load(metadata);
                Ok((Some(Snapshot { value, attributes, metadata }), at(id, due)))
            }
            Err(error @ wane_disk::Error::DamagedEntry(id, _)) => {
                Ok((None, Location { damage: Some(error.into()), ..at(id, Deadline::NEVER) }))
            }
            Err(error) => Err(error),
        })
    }

    fn admit(&mut self, changes: &ChangeSet, step: &Edit) -> Result<()> {
        if !self.disk.is_persistent {
            return if step.has_new_value() { self.check_room() } else { Ok(()) };
        }
        let weight = |entry: &Option<Snapshot>| {
            entry.as_ref().map_or(0, |entry| {
                let (attributes, size) =
                    (entry.value.mark(&entry.attributes), entry.value.as_ref().size());
                let attributes = attributes.as_ref();
                let trailer = wane_disk::trailer_len(attributes.0.len(), attributes.tags().count());
                wane_disk::weight(step.key.len(), size + trailer).cast_signed()
            })
        };
        let (added, limit) = (weight(&step.after) - weight(&step.before), self.settings.max_disk);
        let growth = added + if self.has_seen_clear == changes.clears { self.growth } else { 0 };
        if needs_space(step) {
            let present = || {
                self.disk.with_log(|log| Ok(if changes.clears { 0 } else { log.tally().weight }))
            };
            if added > 0 && growth > 0 && present()?.saturating_add_signed(growth) > limit {
                return Err(Error::DiskFull { limit });
            }
            if !changes.clears {
                self.disk.with_log(|log| log.check_writable())?;
            }
        }
        (self.growth, self.has_seen_clear) = (growth, changes.clears);
        Ok(())
    }

    fn commit(&mut self, changes: &mut ChangeSet) -> Result<Outcome> {
        let (DiskBackend { memory, .. }, now) = (self.disk, self.disk.memory.timeline.now());
        let saved = Vec::from_iter(
            changes.edits.values_mut().filter_map(|edit| self.place(edit, now).then_some(edit)),
        );
        if saved.is_empty() && !changes.clears {
            if self.settings.has_timeouts() {
                self.disk.schedule_upkeep(now);
            }
            return Ok(Outcome::Committed);
        }
        // An expiry is repeated after a crash, and nobody relies on what reads have extended.
        let must_be_durable = |edit: &&mut Edit| {
            edit.effects.written.is_some()
                || edit.has_new_value()
                || (edit.has_changed()
                    && edit.before.as_ref().is_some_and(|before| !self.due(before).has_passed(now)))
        };
        let must_be_durable =
            self.disk.is_persistent && (changes.clears || saved.iter().any(must_be_durable));
        let ids = self.write(
            changes.clears,
            saved.iter().filter_map(|edit| self.change(edit)).collect(),
            must_be_durable,
        );
        if ids.is_err() {
            self.moved_in.clear();
            // Without room for a record of them, changes are made one by one, so some may have been.
            if saved.len() > 1
                && self.disk.is_persistent
                && !saved.iter().any(|edit| needs_space(edit))
            {
                for edit in &saved {
                    let mut shard = memory.lock(edit.hash)?;
                    shard.find(&edit.key).inspect(|&id| shard.table.remove(id));
                }
            }
        }
        for (edit, wane_disk::Id(id)) in saved.into_iter().zip(ids?) {
            let Some(due) = edit.after.as_ref().map(|after| self.due(after)) else { continue };
            edit.location.data = Some(RecordRef { id, due }.to_data());
            memory.alarm.ring_by(memory.alarm.sweep_time(due, &self.settings));
        }
        Ok(Outcome::Committed)
    }
}

impl Drop for DiskBatch<'_> {
    fn drop(&mut self) {
        if !self.moved_in.is_empty() {
            let removals = std::mem::take(&mut self.moved_in);
            // An overflow log removes from its index alone, which fails only once it is closed.
            _ = self.write(false, removals, false);
        }
    }
}

impl Edit {
    fn record(&self) -> Option<RecordRef> {
        self.location.data.map(|data| RecordRef::from_words(&data.0))
    }
}

/// Whether the edit leaves a value or attributes that the disk does not have.
fn needs_space(edit: &Edit) -> bool {
    let has_value = |entry: &Snapshot| entry.metadata.state != EntryState::Invalidated;
    edit.after.as_ref().is_some_and(has_value)
        && (edit.has_new_value() || edit.has_new_attributes() || edit.before.is_none())
}
