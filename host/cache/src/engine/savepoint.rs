//! Undoing a transaction's latest steps.

use std::collections::HashMap;

use bytes::Bytes;

use crate::events::Event;
use crate::memory::edit::Edit;
use crate::memory::shards::Shards;
use crate::rules::metadata::Snapshot;

/// What is kept of a step besides its values.
const BYTES_PER_STEP: i64 = 32;
const BYTES_PER_KEY: i64 = 2 * size_of::<Edit>() as i64;

/// What the steps since a savepoint have made the cache hold.
#[derive(Default)]
pub(super) struct Growth(i64);

/// A session's steps change only edits, so those are all that it has to put back.
#[derive(Default)]
pub(super) struct EditsAtSavepoint {
    /// Those that have changed since.
    pub edits: HashMap<Bytes, Edit>,
    pub events: usize,
    pub growth: Growth,
    /// A clear, or a write to an external store.
    pub has_lasting_step: bool,
}

/// Steps on locked shards change the table at once, so that a listing shows them. This keeps the old
/// entries, and holds back the events and the counts.
#[derive(Default)]
pub(super) struct Journal {
    edits: HashMap<Bytes, Edit>,
    events: Vec<Event>,
    pub growth: Growth,
    pub has_lasting_step: bool,
}

impl Growth {
    pub fn bytes(&self) -> usize {
        self.0.try_into().unwrap_or(0)
    }

    pub fn add(&mut self, step: &Edit, is_new_key: bool) {
        let size = |it: &Option<Snapshot>| it.as_ref().map_or(0, |it| it.value.as_ref().size());
        let sent = step.effects.events.iter().flat_map(|event| event.values()).flatten();
        let sent: usize = sent.map(|value| value.size()).sum();
        let fetched =
            if is_new_key && step.location.data.is_some() { size(&step.before) } else { 0 };
        let keys = step.key.len() * (usize::from(is_new_key) + step.effects.events.len());
        self.0 += (size(&step.after) + sent + fetched + keys) as i64 - size(&step.before) as i64;
        self.0 += BYTES_PER_STEP * step.effects.transitions.len() as i64
            + (size_of::<Event>() * step.effects.events.len()) as i64
            + if is_new_key { BYTES_PER_KEY } else { 0 };
    }
}

impl Journal {
    /// Takes in a step that the table shows already.
    pub fn add(&mut self, mut step: Edit) {
        self.growth.add(&step, !self.edits.contains_key(&step.key));
        self.events.append(&mut step.effects.events);
        step.after = None;
        match self.edits.get_mut(&step.key) {
            Some(edit) => edit.merge(step),
            None => drop(self.edits.insert(step.key.clone(), step)),
        }
    }

    pub fn publish(&mut self, shards: &mut Shards<'_>) {
        self.edits.drain().for_each(|(_, edit)| shards.of(edit.hash).count(&edit.effects));
        for event in self.events.drain(..) {
            shards.guards[0].memory.events.publish(&event, &mut shards.wakeups);
        }
    }

    pub fn undo(self, shards: &mut Shards<'_>) {
        for Edit { key, hash, before, .. } in self.edits.into_values() {
            let shard = shards.of(hash);
            let (id, now) = (shard.table.find(hash, &key), shard.now);
            if id.map(|id| shard.table.entry(id).snapshot()) != before {
                id.inspect(|&id| shard.table.remove(id));
                before
                    .inspect(|before| _ = shard.table.insert(hash, &key, before.as_stored(), now));
            }
        }
    }
}
