//! Freeing the space of outdated records, by moving the oldest segment's live ones to the end of the log.
//!
//! Compaction runs while the log is over one and a half times its live records, plus some slack.
//! It goes eight bytes for each that is written, and writers help when upkeep falls behind. So the
//! log grows by at most an eighth in one pass, and stays under twice its live records.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::append::Record;
use super::contents::Contents;
use super::reserve::Reserve;
use super::{Log, Writing};
use crate::Error;
use crate::error::is_full;
use crate::record::{Entry, HEADER_LEN, Header, Kind, Location, padded};
use crate::segment::{PREAMBLE_LEN, Segment};

const PACE: u64 = 8;
/// These two are in the log's [units](super::Sizes).
const SLACK: u64 = 16;
const HEAD_START: u64 = 4;
/// A write that finds the disk full waits for no more than this, and leaves the rest to upkeep.
const MAX_URGENT_STEPS: usize = 256;
/// A record that fails this many reads in a row is given up.
const READ_ATTEMPTS: usize = 3;

#[derive(Default)]
pub(super) struct Compaction {
    /// The oldest segment has no live record before this.
    offset: u64,
    /// The bytes that compaction is behind its pace.
    debt: u64,
}

impl Log {
    /// Returns whether more is waiting.
    pub(super) fn compact_if_due(&self) -> bool {
        if !self.is_compaction_due() {
            return false;
        }
        let stepped = self.writing().compact();
        stepped.inspect_err(|error| _ = self.health.note_failure(error, 0)).is_ok()
            && self.is_compaction_due()
    }

    pub(super) fn is_compaction_due(&self) -> bool {
        let contents = self.contents();
        // All of it, or a part that is not the last and so costs nothing to drop.
        let has_dead_start = contents.segments.front().is_some_and(|oldest| {
            oldest.live == 0 && (contents.segments.len() > 1 || oldest.len >= self.sizes.unit)
        });
        let is_short = self.is_short_of_space.load(Relaxed) || self.health.failed_len().is_some();
        let is_urgent = is_short && self.is_worth_freeing(&contents);
        self.is_short_of_space.store(is_urgent, Relaxed);
        has_dead_start || is_urgent || self.is_over_slack(&contents)
    }

    fn is_over_slack(&self, contents: &Contents) -> bool {
        contents.garbage() > contents.live / 2 + SLACK * self.sizes.unit
    }

    /// On a full disk even a little garbage is, although all of the log may be moved to get at it.
    fn is_worth_freeing(&self, contents: &Contents) -> bool {
        contents.garbage() > (contents.len / 32).max(self.sizes.unit / 32)
    }
}

impl Writing<'_> {
    pub(super) fn owe_compaction(&mut self, written: u64) {
        let (is_over, debt) =
            (self.log.is_over_slack(&self.log.contents()), &mut self.writer.compaction.debt);
        *debt = if is_over { *debt + PACE * written } else { 0 };
    }

    pub(super) fn keep_pace(&mut self) {
        while self.writer.compaction.debt > PACE * HEAD_START * self.log.sizes.unit {
            if let Err(error) = self.compact() {
                self.log.health.note_failure(&error, 0);
                return;
            }
            self.owe_compaction(0);
        }
    }

    /// Compacts for a write of `len` bytes that has found the disk full. Returns whether it should try again.
    pub(super) fn free_some_space(&mut self, len: u64) -> bool {
        let (log, before) = (self.log, self.log.contents().len);
        log.is_short_of_space.store(true, Relaxed);
        for _ in 0..MAX_URGENT_STEPS {
            if !log.is_worth_freeing(&log.contents()) || self.compact().is_err() {
                break;
            }
            if log.contents().len + len + log.sizes.unit <= before {
                break;
            }
        }
        log.contents().len < before
    }

    fn compact(&mut self) -> io::Result<()> {
        match self.step() {
            Err(error) if is_full(&error) && self.writer.files.reserve.shrink_to(0) => self.step(),
            result => result,
        }
    }

    /// Drops the oldest segments if they have no live records, or else moves some of those.
    fn step(&mut self) -> io::Result<()> {
        let contents = self.log.contents();
        let (count, dead) = (
            contents.segments.len(),
            contents.segments.iter().take_while(|it| it.live == 0).count(),
        );
        let oldest = contents.segments.front().map(|it| (Arc::clone(&it.segment), it.len));
        drop(contents);
        let Some((oldest, len)) = oldest else { return Ok(()) };
        if dead == count {
            return self.drop_all();
        }
        self.writer.files.repair()?;
        if dead > 0 {
            return self.drop_oldest(dead);
        }
        if count == 1 {
            self.add_segment()?;
        }
        let from = self.writer.compaction.offset.max(PREAMBLE_LEN as u64);
        let (records, to) = match self.read_in_order(&oldest, from, len) {
            Some(read) => read,
            None => self.read_by_index(&oldest, from)?,
        };
        if !records.is_empty() {
            self.open_segment()?;
            self.append(&records, false)?;
        }
        let Compaction { offset, debt } = &mut self.writer.compaction;
        (*offset, *debt) = (to, debt.saturating_sub(to.saturating_sub(from)));
        Ok(())
    }

    fn drop_oldest(&mut self, count: usize) -> io::Result<()> {
        let writer = &mut *self.writer;
        writer.files.drop_oldest(count)?;
        let mut contents = self.log.contents();
        let dropped = Vec::from_iter(contents.segments.drain(..count));
        let freed: u64 = dropped.iter().map(|it| it.len).sum();
        contents.len -= freed;
        writer.longest = contents.segments.iter().map(|it| it.len).max().unwrap_or(0);
        drop(contents);
        dropped.iter().for_each(|it| it.segment.retire());
        let Compaction { offset, debt } = writer.compaction;
        writer.compaction = Compaction { offset: 0, debt: (debt + offset).saturating_sub(freed) };
        writer.files.reserve.shrink_to(Reserve::needed_for(writer.longest));
        Ok(())
    }

    /// The live records among some from `from` on, and where the next begins. `None` at damage.
    fn read_in_order(&self, segment: &Segment, from: u64, len: u64) -> Option<(Vec<Record>, u64)> {
        let wanted = (self.log.sizes.unit / 4).min(len.checked_sub(from).filter(|&left| left > 0)?);
        let bytes = Bytes::from(segment.read(from, wanted as usize).ok()?);
        let (mut records, mut at) = (Vec::new(), 0);
        while at + HEADER_LEN <= bytes.len() {
            let offset = from as usize + at;
            let location = Location { segment: segment.number as u32, offset: offset as u32 };
            let header = Header::decode(&bytes[at..], self.log.seed, location)?;
            if self.log.contents().current(header.id, location).is_some() {
                let record = match bytes.get(at..at + header.record_len()) {
                    Some(record) => bytes.slice_ref(record),
                    None => segment.read(offset as u64, header.record_len()).ok()?.into(),
                };
                // The index outranks the header, which a failed removal may have overwritten.
                let kind = if header.kind == Kind::Lost { Kind::Lost } else { Kind::Entry };
                records.push(Record::new(kind, header.id, header.entry(&record)?));
            }
            at = padded(offset + header.record_len()) - from as usize;
        }
        (at > 0).then_some((records, from + at as u64))
    }

    /// The same for a damaged segment, which takes a search of the whole index.
    fn read_by_index(&self, segment: &Segment, from: u64) -> io::Result<(Vec<Record>, u64)> {
        let (log, contents) = (self.log, self.log.contents());
        let slots =
            contents.index.from(0).filter(|it| it.location.segment == segment.number as u32);
        let mut pinned = Vec::from_iter(slots.map(|slot| contents.pin(slot)));
        drop(contents);
        pinned.sort_unstable_by_key(|record| record.slot.location.offset);
        let (mut records, mut to, mut len) = (Vec::new(), from, 0);
        for record in &pinned {
            let (slot, mut attempts) =
                (record.slot, (0..READ_ATTEMPTS).map(|_| log.read_entry(record)));
            let read = attempts.find(Result::is_ok).unwrap_or_else(|| log.read_entry(record));
            records.push(match read {
                Ok((_, entry)) => Record::new(Kind::Entry, slot.id, entry),
                Err(error @ Error::Damaged(_)) => {
                    log.health.note_damage(&error);
                    Record::new(
                        Kind::Lost,
                        slot.id,
                        Entry { metadata: slot.metadata(), ..Entry::default() },
                    )
                }
                Err(error) => return Err(io::Error::other(error)),
            });
            (to, len) = (u64::from(slot.location.offset) + slot.span(), len + slot.span());
            if len >= log.sizes.unit {
                break;
            }
        }
        Ok((records, to))
    }
}
