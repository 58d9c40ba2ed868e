//! One key's entry, while its shard is locked. Every change to an entry and every expiry ends up here.

use bytes::Bytes;

use super::Memory;
use super::edit::Edit;
use super::past::{Hashed, SLOW_TO_HASH};
use super::shard::{Shard, ShardGuard};
use super::table::list::Id;
use crate::base::attributes::{Attributes, AttributesRef};
use crate::base::content::Content;
use crate::base::time::Time;
use crate::base::value::Value;
use crate::events::{Event, EventKind, Transition};
use crate::rules::metadata::{EntryState, ExpiryState, Metadata, Snapshot, Stored};

/// Where nothing else must be written first, it changes the entry in the table, and publishes at once.
/// Otherwise it changes an [`Edit`], which holds the events until it is committed.
pub(crate) struct EntryMut<'a> {
    pub memory: &'a Memory,
    pub shard: &'a mut Shard,
    pub now: Time,
    /// Always `Absent` with an edit.
    slot: Slot,
    pub edit: Option<&'a mut Edit>,
}

/// The entry in the table.
#[derive(Clone, Copy)]
enum Slot {
    Live(Id),
    NotLive(Id),
    Absent,
}

impl<'a> EntryMut<'a> {
    /// The key's entry in the table, which is expired if its time has come.
    #[inline(always)]
    pub fn find(guard: &'a mut ShardGuard<'_>, key: &[u8], hash: u64, likely: Option<Id>) -> Self {
        let slot = match likely {
            None => Slot::Absent,
            Some(id)
                if let entry = guard.table.entry(id)
                    && entry.has_key(key)
                    && entry.header.is_live(guard.now) =>
            {
                Slot::Live(id)
            }
            Some(_) => guard
                .table
                .find(hash, key)
                .map_or(Slot::Absent, |id| EntryMut::at(guard, id).expired(None)),
        };
        EntryMut { memory: guard.memory, now: guard.now, shard: guard, slot, edit: None }
    }

    /// An entry of the table, as it is.
    #[inline(always)]
    pub fn at(guard: &'a mut ShardGuard<'_>, id: Id) -> Self {
        let slot =
            if guard.table.header(id).bits.not_live() { Slot::NotLive(id) } else { Slot::Live(id) };
        EntryMut { memory: guard.memory, now: guard.now, shard: guard, slot, edit: None }
    }

    /// The entry of an edit, which is expired if its time has come.
    pub fn editing(guard: &'a mut ShardGuard<'_>, edit: &'a mut Edit, now: Time) -> Self {
        let mut entry = EntryMut {
            memory: guard.memory,
            shard: guard,
            now,
            slot: Slot::Absent,
            edit: Some(edit),
        };
        entry.expire();
        entry
    }

    /// Its place in the table, if it is live there.
    #[inline(always)]
    pub fn live_id(&self) -> Option<Id> {
        if let Slot::Live(id) = self.slot { Some(id) } else { None }
    }

    /// The entry, in whatever state.
    #[inline(always)]
    pub fn stored(&self) -> Option<Stored<'_>> {
        match self.slot {
            Slot::Live(id) | Slot::NotLive(id) => Some(self.shard.table.entry(id).stored()),
            Slot::Absent => Some(self.edit.as_ref()?.after.as_ref()?.as_stored()),
        }
    }

    #[inline(always)]
    pub fn is_live(&self) -> bool {
        match self.slot {
            Slot::Live(_) => true,
            Slot::NotLive(_) => false,
            Slot::Absent => {
                self.stored().is_some_and(|entry| entry.metadata.state == EntryState::Live)
            }
        }
    }

    #[inline(always)]
    pub fn live(&self) -> Option<Stored<'_>> {
        if self.is_live() { self.stored() } else { None }
    }

    /// False if the value is plain bytes in the table, which its header tells.
    #[inline(always)]
    pub fn may_be_object(&self) -> bool {
        self.live_id().is_none_or(|id| self.shard.table.header(id).bits.is_object())
    }

    #[inline(always)]
    pub fn metadata(&self) -> Option<Metadata> {
        self.stored().map(|entry| entry.metadata)
    }

    #[inline(always)]
    pub fn attributes(&self) -> AttributesRef<'_> {
        self.stored().map(|entry| entry.attributes).unwrap_or_default()
    }

    pub fn snapshot(&self) -> Option<Snapshot> {
        match self.slot {
            Slot::Live(id) | Slot::NotLive(id) => Some(self.shard.table.entry(id).snapshot()),
            Slot::Absent => self.edit.as_ref()?.after.clone(),
        }
    }

    /// Sets `place`, which is empty, to the live value.
    #[inline(always)]
    pub fn share_value(&self, place: &mut Option<Value>) {
        match self.slot {
            Slot::Live(id) => self.shard.table.entry(id).share_value(place),
            _ if self.is_live() => {
                *place = self.snapshot().map(|entry| Value::new(entry.value, false))
            }
            _ => {}
        }
    }

    #[inline(always)]
    pub fn count_miss(&mut self) {
        *self.edit.as_mut().map_or(&mut self.shard.misses, |edit| &mut edit.effects.misses) += 1;
    }

    /// Counts a hit, and gives the live entry the metadata that it has after it.
    #[inline(always)]
    pub fn note_read(&mut self, metadata: Metadata) {
        if let Slot::Live(id) = self.slot {
            self.shard.hits += 1;
            self.shard.table.note_read(id, metadata, self.now);
        } else if let Some(Edit { after: Some(after), effects, .. }) = self.edit {
            effects.hits += 1;
            after.metadata = metadata;
        }
    }

    /// Changes when the live entry expires.
    pub fn set_expiry(&mut self, expiry: ExpiryState) {
        if let Slot::Live(id) = self.slot {
            self.shard.table.set_expiry(id, expiry, self.now);
        } else if let Some(Edit { after: Some(after), .. }) = self.edit {
            after.metadata.expiry = expiry;
        }
    }

    /// Changes the attributes of the live entry, which has this `key`.
    #[inline(always)]
    pub fn set_attributes(&mut self, key: &[u8], attributes: Attributes) {
        self.slot = self.reborrow().with_attributes(key, attributes);
    }

    /// Makes `entry`, which is live, the key's.
    #[inline(always)]
    pub fn store(&mut self, key: &[u8], hash: u64, entry: Stored<'_>) {
        let table = &mut self.shard.table;
        match (self.slot, &mut self.edit) {
            (Slot::Live(id), _) => {
                table.note_use(id, entry.metadata, self.now);
                self.slot = Slot::Live(table.set_value(id, key, entry));
            }
            (slot, None) => {
                if let Slot::NotLive(id) = slot {
                    table.remove(id);
                }
                self.slot = Slot::Live(table.insert(hash, key, entry, self.now));
            }
            (_, Some(edit)) => edit.after = Some(entry.to_owned()),
        }
    }

    /// Makes the entry stale or invalidated or, for `None`, removes it.
    pub fn retire(&mut self, left: Option<Metadata>) {
        match (self.slot, left, &mut self.edit) {
            (Slot::Live(id) | Slot::NotLive(id), Some(left), _) => {
                self.slot = Slot::NotLive(self.shard.table.retire(id, left, self.now))
            }
            (Slot::Live(id) | Slot::NotLive(id), None, _) => {
                self.shard.table.remove(id);
                self.slot = Slot::Absent;
            }
            (Slot::Absent, _, Some(edit)) => {
                edit.after = edit.after.take().zip(left).map(|(old, metadata)| {
                    if metadata.state == EntryState::Stale {
                        return Snapshot { metadata, ..old };
                    }
                    Snapshot {
                        value: Content::default(),
                        attributes: Attributes::default(),
                        metadata,
                    }
                })
            }
            (Slot::Absent, _, None) => {}
        }
    }

    /// Carries out whatever is due by now.
    #[inline(always)]
    pub fn expire(&mut self) {
        self.expire_with(None);
    }

    /// [`EntryMut::expire`], with a fingerprint that may be of its value.
    #[inline(always)]
    pub fn expire_with(&mut self, hashed: Option<&Hashed>) {
        self.slot = self.reborrow().expired(hashed);
    }

    /// The value, if it is to be remembered, is large, and is not the one in `hashed`.
    #[inline]
    pub fn value_to_hash(&self, hashed: Option<&Hashed>) -> Option<Content> {
        let entry = self.shard.table.entry(self.live_id()?);
        let is_wanted = entry.content().size() >= SLOW_TO_HASH
            && !hashed.is_some_and(|hashed| hashed.is_of(entry.content()))
            && self.key_to_remember().is_some();
        is_wanted.then(|| entry.snapshot().value)
    }

    /// Remembers the value, if it is live, for when the key is loaded again.
    #[inline(always)]
    pub fn note_end(&self, hashed: Option<&Hashed>) {
        if let Some(key) = self.key_to_remember() {
            self.live()
                .inspect(|&entry| self.memory.note_end(self.shard, key, entry, hashed, self.now));
        }
    }

    /// With its hash. Most keys are of no interest, and should pay only for finding that out.
    #[inline(always)]
    fn key_to_remember(&self) -> Option<(&[u8], u64)> {
        let (key, hits) = match (self.slot, &self.edit) {
            (Slot::Live(id), _) => {
                let entry = self.shard.table.entry(id);
                (entry.key, entry.header.hits())
            }
            (_, edit) => (edit.as_ref().map_or(&[][..], |edit| &edit.key), u16::MAX),
        };
        let hash = self.memory.hasher.hash(key);
        self.memory.past.wants_end(hash, hits, self.now).then_some((key, hash))
    }

    /// Drops the value, as the whole cache was invalidated at `since`.
    pub fn invalidate(&mut self, since: Time) {
        let rules = &self.shard.settings.rules;
        match self.metadata() {
            Some(entry) if entry.state == EntryState::Live => {
                self.retire(Some(rules.invalidate(entry, since)))
            }
            Some(entry) if entry.state == EntryState::Stale => {
                self.retire(rules.carry_out_action(entry, since))
            }
            _ => {}
        }
    }

    /// Counts what has happened to the entry, which now has `metadata`, and tells watches and subscribers.
    /// An edit keeps the count and the event until it is committed.
    #[inline(always)]
    pub fn record(
        &mut self,
        kind: EventKind,
        metadata: Metadata,
        cause: Option<&'static str>,
        old_value: Option<Content>,
    ) {
        let transition = Transition {
            kind,
            expiry: metadata.expiry,
            was_invalidated: metadata.state != EntryState::Live,
        };
        match &mut self.edit {
            None => transition.count(&mut self.shard.counts),
            Some(edit) => {
                edit.effects.transitions.extend(metadata.is_listed().then_some(transition))
            }
        }
        if !self.shard.watches.is_empty() || self.memory.events.wants(kind) {
            self.reborrow().notify(transition, metadata.is_listed(), cause, old_value);
        }
    }

    /// The live value, if a subscriber to `kind` wants it.
    #[inline(always)]
    pub fn value_for(&self, kind: EventKind) -> Option<Content> {
        (self.memory.events.wants_values(kind) && self.is_live())
            .then(|| Some(self.snapshot()?.value))?
    }

    /// A copy to hand to a rare path, which lets the usual one keep its own in registers.
    #[inline(always)]
    pub fn reborrow(&mut self) -> EntryMut<'_> {
        EntryMut {
            memory: self.memory,
            shard: self.shard,
            now: self.now,
            slot: self.slot,
            edit: self.edit.as_deref_mut(),
        }
    }

    #[inline(never)]
    fn with_attributes(self, key: &[u8], attributes: Attributes) -> Slot {
        if let Slot::Live(id) = self.slot {
            let entry = Snapshot { attributes, ..self.shard.table.entry(id).snapshot() };
            return Slot::Live(self.shard.table.set_value(id, key, entry.as_stored()));
        } else if let Some(Edit { after: Some(after), .. }) = self.edit {
            after.attributes = attributes;
        }
        self.slot
    }

    #[inline(never)]
    fn expired(mut self, hashed: Option<&Hashed>) -> Slot {
        let window = self.shard.settings.rules.stale_windows.with(self.attributes()).longest();
        while let Some(entry) =
            self.metadata().filter(|entry| entry.due(window).has_passed(self.now))
        {
            // A stale entry sent its event at its deadline.
            if entry.state != EntryState::Stale {
                self.record(EventKind::Expired, entry, None, None);
            }
            if self.edit.as_ref().is_none_or(|edit| !edit.location.lacks_value) {
                self.note_end(hashed);
            }
            if let (Some(edit), EntryState::Live) = (&mut self.edit, entry.state) {
                edit.effects.expired = edit.after.clone();
            }
            self.retire(self.shard.settings.rules.expire(entry, window));
        }
        self.slot
    }

    #[inline(never)]
    fn notify(
        self,
        transition: Transition,
        is_listed: bool,
        cause: Option<&'static str>,
        old_value: Option<Content>,
    ) {
        let value = self.value_for(transition.kind);
        let (memory, now, Shard { table, watches, wakeups, .. }) =
            (self.memory, self.now, self.shard);
        let key = match (self.slot, &self.edit) {
            (Slot::Live(id) | Slot::NotLive(id), _) => table.entry(id).key,
            (Slot::Absent, Some(edit)) => &edit.key,
            (Slot::Absent, None) => return,
        };
        if !watches.is_empty() {
            watches.note_change(key);
        }
        if is_listed && memory.events.wants(transition.kind) {
            let event = transition.event(Bytes::copy_from_slice(key), now, &memory.timeline);
            let event = Event { cause, ..event }.with_values(value, old_value);
            match self.edit {
                Some(edit) => edit.effects.events.push(event),
                None => memory.events.publish(&event, wakeups),
            }
        }
    }
}
