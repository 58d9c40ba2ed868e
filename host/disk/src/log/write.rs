//! Writing entries. Concurrent writes are appended together, and so share a system call and a sync.

use std::io;
use std::sync::{Arc, OnceLock};

use super::files::Files;
use super::{Log, Writing};
use crate::error::is_full;
use crate::folder::Access;
use crate::head::Clock;
use crate::index::{Slot, weight};
use crate::record::{Entry, HEADER_LEN, Header, Id, Kind, Location, State, padded};
use crate::segment::{PREAMBLE_LEN, Segment};
use crate::{Error, Result, lock};

/// A change to one key.
pub struct Write {
    /// What to do.
    pub change: Change,
    /// When it must be synced.
    pub durability: Durability,
    /// Now.
    pub clock: Clock,
    /// It is refused if it makes the entries' weight grow beyond this.
    pub max_weight: u64,
}

/// What a [`Write`] does. Only `Put` needs free space.
pub enum Change {
    /// Stores an entry. The id is that of the key's present entry, if it has one.
    Put(Option<Id>, Entry),
    /// The same, for an entry that keeps its value or is invalidated.
    Amend(Id, Entry),
    /// Removes an entry.
    Remove(Id),
}

/// When a write is synced. Before that, it already survives the end of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// Nobody relies on it, as with the removal of an expired entry. Unless it is a `Put` it never
    /// fails, and a restart may undo it.
    Optional,
    /// By the next upkeep or so.
    Soon,
    /// Before the write returns.
    Now,
}

pub(super) struct Pending {
    record: Record,
    has_id: bool,
    can_be_made_in_place: bool,
    durability: Durability,
    max_weight: u64,
    outcome: Arc<OnceLock<Result<Id>>>,
}

/// A record that is yet to be appended.
#[derive(Clone)]
pub(super) struct Record {
    pub header: Header,
    pub entry: Entry,
}

impl Record {
    pub fn new(kind: Kind, id: Id, entry: Entry) -> Self {
        Record { header: Header::new(kind, id, &entry), entry }
    }
}

impl Log {
    /// Makes the change, or fails and changes nothing. Returns the entry's id.
    pub fn write(&self, write: Write) -> Result<Id> {
        if let (Change::Remove(id), false) = (&write.change, self.is_persistent) {
            // With the writer, or compaction could bring the entry back.
            let _writing = self.writing();
            self.contents().remove(*id);
            return Ok(*id);
        }
        let (clock, durability, pending) = (write.clock, write.durability, self.pending(write));
        let outcome = Arc::clone(&pending.outcome);
        lock(&self.queue).push_back(pending);
        if durability == Durability::Now {
            // Lets the other writers that are ready join this sync.
            std::thread::yield_now();
        }
        let mut writing = self.writing();
        while outcome.get().is_none() {
            let batch = self.take_batch();
            if batch.is_empty() {
                return Err(Error::Other(
                    "the thread that had taken this write panicked".to_owned(),
                ));
            }
            writing.writer.files.clock = clock;
            writing.commit(batch);
        }
        writing.keep_pace();
        outcome.wait().clone()
    }

    /// Fails if [`Log::write`] is sure to.
    pub fn admit(&self, write: &Write) -> Result<()> {
        let Change::Put(id, Entry { key, value, .. }) = &write.change else { return Ok(()) };
        let contents = self.contents();
        let old = id.and_then(|id| contents.index.get(id));
        weigh(contents.index.tally.weight, old, weight(key.len(), value.len()), write.max_weight)?;
        drop(contents);
        self.check_writable()
    }

    /// Removes every entry, and waits for that to be synced.
    pub fn clear(&self) -> Result<()> {
        let mut writing = self.writing();
        writing.drop_all().map_err(|error| self.health.note_failure(&error, 0))?;
        if self.health.failed_len().is_some() {
            _ = writing.recover();
        }
        Ok(())
    }

    /// Adds entries with keys that the log does not have, and syncs them.
    pub(crate) fn import(&self, entries: impl Iterator<Item = Result<Entry>>) -> Result<()> {
        let mut writing = self.writing();
        let clock = writing.writer.files.clock;
        let mut pending = entries.map(|entry| {
            let (change, durability) = (Change::Put(None, entry?), Durability::Soon);
            Ok(self.pending(Write { change, durability, clock, max_weight: u64::MAX }))
        });
        loop {
            let (mut batch, mut len) = (Vec::<Pending>::new(), 0);
            while let Some(next) = (len < self.sizes.unit).then(|| pending.next()).flatten() {
                batch.push(next?);
                len += batch[batch.len() - 1].record.header.record_len() as u64;
            }
            let outcomes = Vec::from_iter(batch.iter().map(|it| Arc::clone(&it.outcome)));
            if outcomes.is_empty() {
                drop(writing);
                return self.sync(clock);
            }
            writing.commit(batch);
            outcomes.iter().try_for_each(|outcome| outcome.wait().clone().map(drop))?;
        }
    }

    fn pending(&self, Write { change, durability, max_weight, .. }: Write) -> Pending {
        let can_be_made_in_place = !matches!(change, Change::Put(..));
        let (kind, id, entry) = match change {
            Change::Put(id, entry) => (Kind::Entry, id, entry),
            Change::Amend(id, entry) => (Kind::Entry, Some(id), entry),
            Change::Remove(id) => (Kind::Removal, Some(id), Entry::default()),
        };
        let record = Record::new(kind, id.unwrap_or_else(|| Id((self.hasher)(&entry.key))), entry);
        let (has_id, outcome) = (id.is_some(), Arc::default());
        Pending { record, has_id, can_be_made_in_place, durability, max_weight, outcome }
    }

    fn take_batch(&self) -> Vec<Pending> {
        let (mut queue, mut len) = (lock(&self.queue), 0);
        let fitting = queue.iter().take_while(|pending| {
            let has_room = len < self.sizes.unit;
            len += pending.record.header.record_len() as u64;
            has_room
        });
        let count = fitting.count();
        queue.drain(..count).collect()
    }
}

/// The entries' weight after one of `added` has replaced `old`.
fn weigh(total: u64, old: Option<Slot>, added: u64, bound: u64) -> Result<u64> {
    let after = total + added - old.map_or(0, |old| old.weight());
    if after > total && after > bound { Err(Error::OverBound(bound)) } else { Ok(after) }
}

impl Writing<'_> {
    fn commit(&mut self, batch: Vec<Pending>) {
        let batch = self.vet(batch);
        if batch.is_empty() {
            return;
        }
        let records = Vec::from_iter(batch.iter().map(|pending| pending.record.clone()));
        let must_sync = batch.iter().any(|pending| pending.durability == Durability::Now);
        let needs_space = batch.iter().any(|pending| !pending.can_be_made_in_place);
        let appended = match self.log.health.failed_len() {
            // Probing for each of many removals would only slow them down.
            Some(_) if !needs_space && batch.iter().all(|it| self.make_in_place(it).is_ok()) => {
                Ok(())
            }
            Some(_) => self.recover().and_then(|()| self.append_or_fail(&records, must_sync)),
            None => self.append_or_fail(&records, must_sync),
        };
        for pending in batch {
            let outcome = appended.clone().or_else(|error| {
                let is_made = self.make_in_place(&pending).is_ok() || self.make_in_index(&pending);
                if is_made { Ok(()) } else { Err(error) }
            });
            _ = pending.outcome.set(outcome.map(|()| pending.record.header.id));
        }
    }

    /// Refuses the writes that exceed their bound, and gives new keys their ids.
    fn vet(&self, batch: Vec<Pending>) -> Vec<Pending> {
        let (contents, mut accepted) = (self.log.contents(), Vec::<Pending>::new());
        let (mut total, mut taken) =
            (contents.index.tally.weight, std::collections::BTreeSet::new());
        for mut pending in batch {
            let header = &mut pending.record.header;
            let is_free = |id: &Id| contents.index.get(*id).is_none() && !taken.contains(id);
            let id = match pending.has_id {
                true => Some(header.id),
                false => Id::candidates(header.id.0).map(Id).find(is_free),
            };
            let added = match header.kind {
                Kind::Removal => 0,
                _ => weight(header.key_len.into(), header.value_len as usize),
            };
            let id =
                id.ok_or_else(|| Error::Other("too many keys have this key's hash".to_owned()));
            let weighed = id.and_then(|id| {
                let old = pending.has_id.then(|| contents.index.get(id)).flatten();
                total = weigh(total, old, added, pending.max_weight)?;
                Ok(id)
            });
            match weighed {
                Ok(id) => {
                    header.id = id;
                    taken.insert(id);
                    accepted.push(pending);
                }
                Err(error) => _ = pending.outcome.set(Err(error)),
            }
        }
        accepted
    }

    fn append_or_fail(&mut self, records: &[Record], must_sync: bool) -> Result<()> {
        let len: usize = records.iter().map(|record| record.header.record_len()).sum();
        let append = |this: &mut Self| {
            this.prepare(len)?;
            this.append(records, must_sync)
        };
        let appended = match append(self) {
            Err(error) if is_full(&error) && self.free_some_space(len as u64) => append(self),
            result => result,
        };
        appended
            .inspect(|()| self.owe_compaction(len as u64))
            .map_err(|error| self.log.health.note_failure(&error, len))
    }

    /// Gets the files ready for `len` more bytes, which must not take the reserve's space.
    fn prepare(&mut self, len: usize) -> io::Result<()> {
        self.open_segment()?;
        let writer = &mut *self.writer;
        writer.files.hold_reserve(writer.longest.max(writer.files.end.len + len as u64))
    }

    /// Makes sure that the last segment is sound and not full.
    pub(super) fn open_segment(&mut self) -> io::Result<()> {
        let full = self.log.sizes.segment(self.log.contents().len);
        let files = &mut self.writer.files;
        files.repair()?;
        if files.has_segments() && files.end.len < full { Ok(()) } else { self.add_segment() }
    }

    pub(super) fn add_segment(&mut self) -> io::Result<()> {
        let segment = Segment::new(&self.log.segments, self.writer.files.add_segment()?);
        self.log.contents().push_segment(segment, PREAMBLE_LEN as u64);
        Ok(())
    }

    pub(super) fn append(&mut self, records: &[Record], must_sync: bool) -> io::Result<()> {
        let (log, writer) = (self.log, &mut *self.writer);
        let (start, segment) = (writer.files.end.len as usize, (writer.files.head.end - 1) as u32);
        let mut replacements = writer.files.end.replacements;
        let contents = log.contents();
        let replaces =
            Vec::from_iter(records.iter().map(|it| contents.index.get(it.header.id).is_some()));
        drop(contents);

        let len = records.iter().map(|record| record.header.record_len() + HEADER_LEN).sum();
        let (mut bytes, mut placed) = (Vec::with_capacity(len), Vec::with_capacity(records.len()));
        for (Record { header, entry }, replaces) in records.iter().zip(replaces) {
            let header = Header { replaces, earlier_replacements: replacements, ..*header };
            replacements = replacements.wrapping_add(replaces.into());
            let location = Location { segment, offset: (start + bytes.len()) as u32 };
            bytes.extend_from_slice(&header.encode(log.seed, location));
            bytes.extend_from_slice(&entry.key);
            bytes.extend_from_slice(&entry.value);
            bytes.resize(padded(start + bytes.len()) - start, 0);
            placed.push((location, header));
        }
        writer.files.append(&bytes, replacements, must_sync)?;
        writer.longest = writer.longest.max(writer.files.end.len);
        let mut contents = log.contents();
        let last = contents.segments.len() - 1;
        contents.set_len(last, writer.files.end.len);
        placed.iter().for_each(|(location, header)| contents.apply(*location, header));
        Ok(())
    }

    /// Overwrites the header of the entry's record, which needs no free space.
    fn make_in_place(&mut self, pending: &Pending) -> io::Result<()> {
        let (log, new) = (self.log, pending.record.header);
        let slot = log.contents().index.get(new.id).filter(|_| pending.can_be_made_in_place);
        let Some(slot) = slot else {
            return if new.kind == Kind::Removal {
                Ok(())
            } else {
                Err(io::ErrorKind::Other.into())
            };
        };
        self.writer.files.with_reserve(Files::repair)?;
        let record = log.contents().pin(slot);
        let (offset, location) = (u64::from(slot.location.offset), slot.location);
        let old_bytes = record.segment.read(offset, HEADER_LEN)?;
        let old =
            Header::decode(&old_bytes, log.seed, location).ok_or(io::ErrorKind::InvalidData)?;
        let header = match new.kind {
            Kind::Removal => Header { kind: Kind::Removal, ..old },
            _ if slot.is_damaged => return Err(io::ErrorKind::InvalidData.into()),
            _ => Header { kind: Kind::Entry, metadata: new.metadata, ..old },
        };
        let file = record.segment.open(Access::Write)?;
        let (new_bytes, must_sync) =
            (header.encode(log.seed, location), pending.durability != Durability::Optional);
        let files = &mut self.writer.files;
        files.with_reserve(|files| {
            files.overwrite(&file, offset, (&old_bytes, &new_bytes), must_sync)
        })?;
        log.contents().apply(location, &header);
        Ok(())
    }

    /// The last resort for a change that nobody relies on, so that a disk which takes nothing at all
    /// does not stop expiry. Returns whether this is such a change.
    fn make_in_index(&mut self, pending: &Pending) -> bool {
        if !pending.can_be_made_in_place || pending.durability != Durability::Optional {
            return false;
        }
        let (Header { id, kind, metadata, .. }, mut contents) =
            (pending.record.header, self.log.contents());
        match contents.index.get(id) {
            Some(mut slot) if kind == Kind::Entry && metadata.state == State::Live => {
                slot.rank = Slot::new(&pending.record.header, slot.location).rank;
                contents.insert(slot);
            }
            _ => contents.remove(id),
        }
        true
    }

    /// Removes a damaged entry, unless it has been replaced.
    pub(super) fn forget(&mut self, slot: Slot) {
        if self.log.contents().current(slot.id, slot.location).is_some() {
            let (change, durability) = (Change::Remove(slot.id), Durability::Optional);
            let clock = self.writer.files.clock;
            self.commit(vec![self.log.pending(Write { change, durability, clock, max_weight: 0 })]);
        }
    }

    /// Lets writes through again if the one that failed would now succeed.
    pub(super) fn recover(&mut self) -> Result<()> {
        let Some(len) = self.log.health.failed_len() else { return Ok(()) };
        let unit = self.log.sizes.unit as usize;
        // Some room to spare, or writes would stop and start with each one.
        let len = len.clamp(unit / 16, unit);
        let probed = self.prepare(len).and_then(|()| self.writer.files.probe(len));
        probed.map_err(|error| self.log.health.note_failure(&error, len))?;
        self.log.health.note_recovery();
        Ok(())
    }

    pub(super) fn drop_all(&mut self) -> io::Result<()> {
        self.writer.files.with_reserve(Files::drop_all)?;
        (self.writer.compaction, self.writer.longest) = Default::default();
        let old = std::mem::take(&mut *self.log.contents());
        old.segments.iter().for_each(|it| it.segment.retire());
        Ok(())
    }
}
