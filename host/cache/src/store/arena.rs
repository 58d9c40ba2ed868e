//! Lays an entry out in a slot: its header, its key, its value.
//!
//! A key and value too long for a slot spill into one reference-counted buffer, and the slot
//! holds that buffer's number instead.

use bytemuck::{cast_mut, cast_ref, cast_slice, cast_slice_mut};
use bytes::Bytes;

use super::header::{Header, Marks};
use super::prefetch::prefetch;
use super::slots::{MAX_SLOT_WORDS, Size, Slots};
use crate::Value;
use crate::list::{Id, Link, Nodes};
use crate::time::Deadline;
use crate::wheel::Timers;

const HEADER_WORDS: usize = size_of::<Header>() / 8;
const MAX_BODY: usize = (MAX_SLOT_WORDS - HEADER_WORDS) * 8;

/// A spilled buffer's row in the table, its reference count, and the allocator's bookkeeping.
const SPILL_OVERHEAD: u64 = 96;

#[derive(Default)]
pub(crate) struct Arena {
    slots: Slots,
    spills: Vec<Spill>,
    /// Rows of `spills` that are free to use again.
    free_spills: Vec<usize>,
}

#[derive(Default)]
struct Spill {
    key_len: usize,
    bytes: Bytes,
}

/// An entry as it lies in the arena.
pub(crate) struct Record<'a> {
    pub header: &'a Header,
    pub key: &'a [u8],
    pub value: &'a [u8],
    spill: Option<&'a Bytes>,
}

impl Record<'_> {
    /// Sets `place` to the value, to keep after the lock is released.
    #[inline(always)]
    pub fn share_value(&self, place: &mut Option<Value>) {
        match self.spill {
            Some(bytes) => *place = Some(bytes.slice(self.key.len()..self.body_len()).into()),
            None => Value::copy_to(place, self.value),
        }
    }

    /// The value, for an event.
    pub fn value_bytes(&self) -> Bytes {
        self.spill.map_or_else(
            || Bytes::copy_from_slice(self.value),
            |bytes| bytes.slice(self.key.len()..self.body_len()),
        )
    }

    #[inline]
    pub fn body_len(&self) -> usize {
        self.key.len() + self.value.len()
    }
}

impl Arena {
    /// The memory that a key and value of this total length take.
    pub fn bytes_for(body_len: usize) -> u64 {
        let spilled = if body_len > MAX_BODY { body_len as u64 + SPILL_OVERHEAD } else { 0 };
        size_for(body_len).bytes() + spilled
    }

    #[inline]
    pub fn header(&self, id: Id) -> &Header {
        split(self.slots.words(id)).0
    }

    #[inline]
    pub fn header_mut(&mut self, id: Id) -> &mut Header {
        split_mut(self.slots.words_mut(id)).0
    }

    /// Starts fetching all the cache lines of an entry of a usual size.
    #[inline(always)]
    pub(super) fn prefetch(&self, id: Id) {
        let start = self.slots.words(id).as_ptr();
        for word in [0, 8, 16, 20] {
            prefetch(start.wrapping_add(word));
        }
    }

    #[inline(always)]
    pub fn record(&self, id: Id) -> Record<'_> {
        let (header, body) = split(self.slots.words(id));
        let (key_len, value_len) = (header.marks.key_len(), header.marks.value_len());
        if key_len == Marks::SPILLED {
            let spill = &self.spills[body[0] as usize];
            let (key, value) = spill.bytes.split_at(spill.key_len);
            return Record { header, key, value, spill: Some(&spill.bytes) };
        }
        let (key, value) = cast_slice(body)[..key_len + value_len].split_at(key_len);
        Record { header, key, value, spill: None }
    }

    pub(super) fn insert(&mut self, header: Header, key: &[u8], value: &[u8]) -> Id {
        let id = self.slots.allocate(size_for(key.len() + value.len()));
        *self.header_mut(id) = header;
        self.write_body(id, key, value);
        id
    }

    /// Replaces the value, and returns the entry's id, which is new if it needed another slot.
    #[inline]
    pub(super) fn set_value(&mut self, id: Id, key: &[u8], value: &[u8]) -> Id {
        if size_for(self.record(id).body_len()) == size_for(key.len() + value.len()) {
            self.release_spill(id);
            self.write_body(id, key, value);
            return id;
        }
        let moved = self.insert(*self.header(id), key, value);
        self.remove(id);
        moved
    }

    pub(super) fn remove(&mut self, id: Id) {
        let size = size_for(self.record(id).body_len());
        self.release_spill(id);

        self.slots.free(id, size);
    }

    #[inline]
    pub(super) fn has_holes(&self) -> bool {
        self.slots.is_untidy()
    }

    /// Moves one entry to free memory, if that is due, and returns its old and new ids.
    #[inline]
    pub(super) fn compact(&mut self) -> Option<(Id, Id)> {
        self.slots.close_hole()
    }

    #[inline]
    fn write_body(&mut self, id: Id, key: &[u8], value: &[u8]) {
        let spill = (key.len() + value.len() > MAX_BODY).then(|| self.spill(key, value));
        let (header, body) = split_mut(self.slots.words_mut(id));
        if let Some(row) = spill {
            header.marks.set_key_len(Marks::SPILLED);
            body[0] = row as u64;
        } else {
            header.marks = header.marks.with_key_len(key.len()).with_value_len(value.len());
            let (key_room, value_room) = cast_slice_mut(body).split_at_mut(key.len());
            key_room.copy_from_slice(key);
            value_room[..value.len()].copy_from_slice(value);
        }
    }

    fn spill(&mut self, key: &[u8], value: &[u8]) -> usize {
        let row = self.free_spills.pop().unwrap_or_else(|| {
            self.spills.push(Spill::default());
            self.spills.len() - 1
        });
        self.spills[row] = Spill { key_len: key.len(), bytes: [key, value].concat().into() };
        row
    }

    #[inline]
    fn release_spill(&mut self, id: Id) {
        let (header, body) = split(self.slots.words(id));
        if header.marks.key_len() == Marks::SPILLED {
            let row = body[0] as usize;
            self.spills[row] = Spill::default();
            self.free_spills.push(row);
            if self.free_spills.len() == self.spills.len() && self.spills.len() > 64 {
                (self.spills, self.free_spills) = Default::default();
            }
        }
    }

    #[cfg(test)]
    pub(super) fn bytes_held(&self) -> usize {
        self.slots.bytes_held() + self.spills.iter().map(|spill| spill.bytes.len()).sum::<usize>()
    }
}

#[inline]
fn size_for(body_len: usize) -> Size {
    Size::holding(size_of::<Header>() + if body_len > MAX_BODY { 8 } else { body_len })
}

#[inline]
fn split(words: &[u64]) -> (&Header, &[u64]) {
    let (header, body) =
        words.split_first_chunk::<HEADER_WORDS>().expect("a slot starts with a header");
    (cast_ref(header), body)
}

#[inline]
fn split_mut(words: &mut [u64]) -> (&mut Header, &mut [u64]) {
    let (header, body) =
        words.split_first_chunk_mut::<HEADER_WORDS>().expect("a slot starts with a header");
    (cast_mut(header), body)
}

/// The arena's own links are those of the eviction order.
impl Nodes for Arena {
    #[inline]
    fn link(&mut self, id: Id) -> &mut Link {
        &mut self.header_mut(id).queue
    }
}

/// The arena as the wheel sees it.
pub(super) struct TimerView<'a>(pub &'a mut Arena);

impl Nodes for TimerView<'_> {
    #[inline]
    fn link(&mut self, id: Id) -> &mut Link {
        &mut self.0.header_mut(id).timer
    }
}

impl Timers for TimerView<'_> {
    #[inline]
    fn deadline(&self, id: Id) -> Deadline {
        self.0.header(id).deadline()
    }
}
