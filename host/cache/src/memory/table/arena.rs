//! Lays an entry out in a slot: its header, its backend's data, its key, its value.
//!
//! A key and value too long for a slot spill into one reference-counted buffer, and the slot
//! holds that buffer's number instead. An entry with an object has no bytes for its value.
//!
//! An entry with attributes always spills, with those after its value. So the others pay nothing for them.
//!
//! A slot has room for 984 bytes of key and value. Reads share a spilled buffer instead of copying
//! it, and a large one is freed after the shard is unlocked. Such buffers are not compacted, so a
//! few long-lived ones can leave gaps in the allocator's heap.

use bytemuck::{cast, cast_mut, cast_ref, cast_slice, cast_slice_mut};
use bytes::Bytes;

use super::header::{Header, HeaderBits, HeaderRef};
use super::list::{Id, Link, Nodes};
use super::objects::Objects;
use super::prefetch::prefetch;
use super::slots::{MAX_SLOT_WORDS, Size, Slots};
use super::times::{TimeTable, Times};
use super::wheel::Timers;
use crate::base::attributes::{AttributesRef, StaleWindows};
use crate::base::content::{Content, ContentRef, Object};
use crate::base::time::Deadline;
use crate::base::value::Value;
use crate::rules::metadata::{Snapshot, Stored};

const HEADER_WORDS: usize = size_of::<Header>() / 8;

/// A spilled buffer's row in the table, its reference count, and the allocator's bookkeeping.
const SPILL_OVERHEAD: u64 = 96;

/// From about this length on, freeing a buffer may be a system call.
const LARGE_SPILL: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Arena {
    slots: Slots,
    pub(super) time_table: TimeTable,
    /// The length of each entry's data: its weight and what its backend remembers.
    data_words: usize,
    /// A stale entry's timer runs this much past its deadline, unless it has its own.
    pub stale_windows: StaleWindows,
    spills: Vec<Spill>,
    /// Rows of `spills` that are free to use again.
    free_spills: Vec<usize>,
    /// The bytes in `spills`, and the most since they were last moved.
    spilled: usize,
    peak_spilled: usize,
    /// The rows below this are yet to be moved.
    unmoved: usize,
    objects: Objects,
    /// What waits for the shard to be unlocked: objects, and buffers that take long to free.
    pub(super) garbage: Vec<Content>,
}

#[derive(Clone, Default)]
struct Spill {
    key_len: usize,
    bytes: Bytes,
}

/// All of an entry but its header and data.
#[derive(Clone, Copy)]
pub(super) struct Body<'a> {
    pub key: &'a [u8],
    pub value: ContentRef<'a>,
    pub attributes: AttributesRef<'a>,
}

/// An entry as it lies in the arena.
pub(crate) struct EntryRef<'a> {
    pub header: HeaderRef<'a>,
    pub key: &'a [u8],
    value: &'a [u8],
    pub attributes: AttributesRef<'a>,
    spill: Option<&'a Bytes>,
    id: Id,
    objects: &'a Objects,
}

impl<'a> EntryRef<'a> {
    /// Sets `place` to the value, to keep after the lock is released.
    #[inline(always)]
    pub fn share_value(&self, place: &mut Option<Value>) {
        match self.spill {
            _ if self.header.bits.is_object() => share_object(self.objects.get(self.id), place),
            Some(bytes) => *place = Some(bytes.slice_ref(self.value).into()),
            None => Value::copy_to(place, self.value),
        }
    }

    /// For keys of the usual lengths, this is quicker than calling the C library.
    #[inline(always)]
    pub fn has_key(&self, key: &[u8]) -> bool {
        let ends =
            |key: &[u8]| key.first_chunk::<16>().copied().zip(key.last_chunk::<16>().copied());
        let short_ends =
            |key: &[u8]| key.first_chunk::<8>().copied().zip(key.last_chunk::<8>().copied());
        match key.len() {
            len if len != self.key.len() => false,
            8..16 => short_ends(key) == short_ends(self.key),
            16..=32 => ends(key) == ends(self.key),
            _ => key == self.key,
        }
    }

    #[inline(always)]
    pub fn content(&self) -> ContentRef<'a> {
        let object = self.header.bits.is_object().then(|| self.objects.get(self.id)).flatten();
        object.map_or(ContentRef::Bytes(self.value), ContentRef::Object)
    }

    #[inline(always)]
    pub fn stored(&self) -> Stored<'a> {
        Stored {
            value: self.content(),
            attributes: self.attributes,
            metadata: self.header.metadata(),
        }
    }

    /// Its value shares the buffer, if there is one.
    pub fn snapshot(&self) -> Snapshot {
        let value = match self.spill.filter(|_| !self.header.bits.is_object()) {
            Some(bytes) => bytes.slice_ref(self.value).into(),
            None => self.content().to_owned(),
        };
        Snapshot { value, attributes: self.attributes.to_owned(), metadata: self.header.metadata() }
    }

    #[inline]
    pub(super) fn lengths(&self) -> Lengths {
        Lengths {
            key_and_value: self.key.len() + self.value.len(),
            attributes: self.attributes.0.len(),
        }
    }
}

#[inline(never)]
fn share_object(object: Option<&Object>, place: &mut Option<Value>) {
    *place = object.map(|object| Value::new(Content::Object(object.clone()), false));
}

/// What decides how much room an entry takes.
#[derive(Clone, Copy)]
pub(super) struct Lengths {
    key_and_value: usize,
    attributes: usize,
}

impl<'a> Body<'a> {
    #[inline]
    pub fn lengths(&self) -> Lengths {
        let key_and_value = self.key.len() + self.value_bytes().len();
        Lengths { key_and_value, attributes: self.attributes.0.len() }
    }

    #[inline(always)]
    fn value_bytes(&self) -> &'a [u8] {
        if let ContentRef::Bytes(bytes) = self.value { bytes } else { &[] }
    }
}

impl Arena {
    pub fn new(data_words: usize, stale_windows: StaleWindows) -> Self {
        Arena { data_words, stale_windows, ..Arena::default() }
    }

    /// The memory that such an entry takes.
    #[inline]
    pub(super) fn bytes_for(&self, lengths: Lengths) -> u64 {
        let spilled = (lengths.key_and_value + lengths.attributes) as u64 + SPILL_OVERHEAD;
        self.size_for(lengths).bytes() + if self.spills(lengths) { spilled } else { 0 }
    }

    /// When an entry's state next changes by itself.
    #[inline]
    pub fn due(&self, id: Id) -> Deadline {
        let header = self.header(id);
        if header.bits.stale() { self.stale_due(id) } else { header.deadline() }
    }

    #[inline(never)]
    fn stale_due(&self, id: Id) -> Deadline {
        self.entry(id).stored().due(self.stale_windows)
    }

    #[inline]
    pub fn data(&self, id: Id) -> &[u64] {
        &split(self.slots.words(id)).1[..self.data_words]
    }

    pub fn data_mut(&mut self, id: Id) -> &mut [u64] {
        &mut split_mut(self.slots.words_mut(id)).1[..self.data_words]
    }

    #[inline]
    pub fn header(&self, id: Id) -> HeaderRef<'_> {
        HeaderRef { header: split(self.slots.words(id)).0, time_table: &self.time_table }
    }

    /// Returns the old deadline.
    #[inline(always)]
    pub(super) fn change(
        &mut self,
        id: Id,
        change: impl FnOnce(&mut Header, &mut Times),
    ) -> Deadline {
        let header = split_mut(self.slots.words_mut(id)).0;
        let mut times = self.time_table.get(header.times);
        let old = times.deadline;
        change(header, &mut times);
        self.time_table.set(&mut header.times, times);
        old
    }

    #[inline]
    pub fn header_mut(&mut self, id: Id) -> &mut Header {
        split_mut(self.slots.words_mut(id)).0
    }

    /// Starts fetching all the cache lines of an entry of a usual size.
    #[inline(always)]
    pub(super) fn prefetch(&self, id: Id) {
        let start = self.slots.words(id).as_ptr();
        self.objects.prefetch(id);
        let last = 19 + self.data_words;
        for word in [0, 8, 16, last.min(24), last] {
            prefetch(start.wrapping_add(word));
        }
    }

    #[inline(always)]
    pub fn entry(&self, id: Id) -> EntryRef<'_> {
        let (header, rest) = split(self.slots.words(id));
        let header = HeaderRef { header, time_table: &self.time_table };
        let body = &rest[self.data_words..];
        let (key_len, value_len) = (header.bits.key_len(), header.bits.value_len());
        if key_len == HeaderBits::SPILLED {
            let [row, attributes_len]: [u32; 2] = cast(body[0]);
            let spill = &self.spills[row as usize];
            let (key, rest) = spill.bytes.split_at(spill.key_len);
            let (value, attributes) = rest.split_at(rest.len() - attributes_len as usize);
            return EntryRef {
                header,
                key,
                value,
                attributes: AttributesRef(attributes),
                spill: Some(&spill.bytes),
                id,
                objects: &self.objects,
            };
        }
        let (key, value) = cast_slice(body)[..key_len + value_len].split_at(key_len);
        EntryRef {
            header,
            key,
            value,
            attributes: AttributesRef::default(),
            spill: None,
            id,
            objects: &self.objects,
        }
    }

    pub(super) fn insert(&mut self, header: Header, body: Body<'_>) -> Id {
        if self.unmoved > 0 {
            self.move_spills();
        }
        let id = self.slots.allocate(self.size_for(body.lengths()));
        *self.header_mut(id) = header;
        self.write_body(id, body);
        id
    }

    /// Copies another arena's entry as it is. The two share a spilled buffer or an object.
    pub(super) fn insert_from(&mut self, other: &Arena, id: Id) -> Id {
        let size = other.size_for(other.entry(id).lengths());
        let (copy, words) = (self.slots.allocate(size), &other.slots.words(id)[..size.words()]);
        self.slots.words_mut(copy)[..words.len()].copy_from_slice(words);
        self.header_mut(copy).times = bytemuck::Zeroable::zeroed();
        self.change(copy, |_, times| *times = other.time_table.get(other.header(id).times));
        other.objects.get(id).into_iter().for_each(|it| self.objects.insert(copy, it.clone()));
        if self.header(copy).bits.is_spilled() {
            let at = HEADER_WORDS + self.data_words;
            let [row, attributes_len]: [u32; 2] = cast(words[at]);
            let row = self.add_spill(other.spills[row as usize].clone());
            self.slots.words_mut(copy)[at] = cast([row as u32, attributes_len]);
        }
        copy
    }

    /// Replaces the value, if the old and the new one are bytes that need the same slot and no other memory.
    #[inline(always)]
    pub(super) fn overwrite(&mut self, id: Id, body: Body<'_>) -> bool {
        let (bits, new) = (self.header(id).bits, body.lengths());
        let old = Lengths { key_and_value: bits.key_len() + bits.value_len(), attributes: 0 };
        let ContentRef::Bytes(value) = body.value else { return false };
        if bits.is_spilled()
            || bits.is_object()
            || self.spills(new)
            || (bits.value_len() != value.len() && self.size_for(old) != self.size_for(new))
        {
            return false;
        }
        let (header, rest) = split_mut(self.slots.words_mut(id));
        header.bits.set_value_len(value.len());
        cast_slice_mut(&mut rest[self.data_words..])[body.key.len()..new.key_and_value]
            .copy_from_slice(value);
        true
    }

    /// Replaces the value and the attributes, and returns the entry's id, which is new if it needed another slot.
    #[inline]
    pub(super) fn set_body(&mut self, id: Id, body: Body<'_>) -> Id {
        if self.size_for(self.entry(id).lengths()) == self.size_for(body.lengths()) {
            self.release_body(id);
            self.write_body(id, body);
            return id;
        }
        let moved = self.insert(*self.header(id), body);
        (0..self.data_words).for_each(|at| self.data_mut(moved)[at] = self.data(id)[at]);
        self.remove(id);
        moved
    }

    pub(super) fn remove(&mut self, id: Id) {
        let size = self.size_for(self.entry(id).lengths());
        self.release_body(id);
        self.slots.free(id, size);
    }

    #[inline]
    pub(super) fn is_untidy(&self) -> bool {
        self.slots.is_untidy() | !self.garbage.is_empty()
    }

    /// Once half of the spilled bytes have gone, the rest are copied, some with each new entry. The allocator
    /// packs the copies into the gaps, and so can join what is left into blocks that other sizes fit.
    #[cold]
    fn move_spills(&mut self) {
        let mut budget = LARGE_SPILL;
        self.unmoved = self.unmoved.min(self.spills.len());
        while self.unmoved > 0 && budget > 0 {
            self.unmoved -= 1;
            let bytes = &mut self.spills[self.unmoved].bytes;
            if (1..LARGE_SPILL).contains(&bytes.len()) {
                *bytes = Bytes::copy_from_slice(bytes);
            }
            budget = budget.saturating_sub(bytes.len() + size_of::<Spill>());
        }
    }

    /// Moves one entry to free memory, if that is due, and returns its old and new ids.
    #[inline]
    pub(super) fn compact(&mut self) -> Option<(Id, Id)> {
        let (old, new) = self.slots.close_hole()?;
        self.objects.take(old).into_iter().for_each(|object| self.objects.insert(new, object));
        Some((old, new))
    }

    #[inline]
    fn write_body(&mut self, id: Id, body @ Body { key, value, attributes }: Body<'_>) {
        value.object().inspect(|&object| self.objects.insert(id, object.clone()));
        let (is_object, value) = (value.object().is_some(), body.value_bytes());
        let spill = self.spills(body.lengths()).then(|| {
            self.add_spill(Spill {
                key_len: key.len(),
                bytes: [key, value, attributes.0].concat().into(),
            })
        });
        let (header, rest) = split_mut(self.slots.words_mut(id));
        let body = &mut rest[self.data_words..];
        header.bits.set_is_object(is_object);
        if let Some(row) = spill {
            header.bits.set_key_len(HeaderBits::SPILLED);
            body[0] = cast([row as u32, attributes.0.len() as u32]);
        } else {
            header.bits = header.bits.with_key_len(key.len()).with_value_len(value.len());
            let (key_room, value_room) = cast_slice_mut(body).split_at_mut(key.len());
            key_room.copy_from_slice(key);
            value_room[..value.len()].copy_from_slice(value);
        }
    }

    fn add_spill(&mut self, spill: Spill) -> usize {
        let row = self.free_spills.pop().unwrap_or_else(|| {
            self.spills.push(Spill::default());
            self.spills.len() - 1
        });
        self.spilled += spill.bytes.len();
        self.peak_spilled = self.peak_spilled.max(self.spilled);
        self.spills[row] = spill;
        row
    }

    #[inline]
    fn release_body(&mut self, id: Id) {
        let (header, body) = split(self.slots.words(id));
        if header.bits.is_object() {
            self.garbage.extend(self.objects.take(id).map(Content::Object));
        }
        if header.bits.is_spilled() {
            let row = cast::<u64, [u32; 2]>(body[self.data_words])[0] as usize;
            let Spill { bytes, .. } = std::mem::take(&mut self.spills[row]);
            self.spilled -= bytes.len();
            if self.spilled < self.peak_spilled / 2 && self.peak_spilled > 4 * LARGE_SPILL {
                (self.peak_spilled, self.unmoved) = (self.spilled, self.spills.len());
            }
            self.garbage
                .extend(Some(bytes).filter(|bytes| bytes.len() >= LARGE_SPILL).map(Content::from));
            self.free_spills.push(row);
            if self.free_spills.len() == self.spills.len() && self.spills.len() > 64 {
                (self.spills, self.free_spills) = Default::default();
            }
        }
    }

    #[inline]
    fn spills(&self, Lengths { key_and_value, attributes }: Lengths) -> bool {
        attributes > 0 || key_and_value > (MAX_SLOT_WORDS - HEADER_WORDS - self.data_words) * 8
    }

    #[inline]
    fn size_for(&self, lengths: Lengths) -> Size {
        let body_len = if self.spills(lengths) { 8 } else { lengths.key_and_value };
        Size::holding((HEADER_WORDS + self.data_words) * 8 + body_len)
    }

    #[cfg(test)]
    pub(super) fn bytes_held(&self) -> usize {
        self.slots.bytes_held() + self.spills.iter().map(|spill| spill.bytes.len()).sum::<usize>()
    }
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
        self.0.due(id)
    }
}
