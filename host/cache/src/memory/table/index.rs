//! Finds an entry by its key's hash.
//!
//! The table is an array of `(hash, id)` cells, sorted by hash, with gaps. A cell sits at or just
//! after its home, which is its hash scaled to the table's size. So a lookup reads one cache line,
//! growing reads no entry, and "every hash from here on" is a cursor that survives any change.

use super::list::Id;
use super::prefetch::prefetch;

/// Above every real cell, so that a search stops at a gap as it does at a greater hash.
const GAP: u64 = u64::MAX;

/// Cells beyond the last home.
const SPARE: usize = 8;
/// A page of slots, with the allocator's two words.
const PAGE_CELLS: usize = 1026;

#[derive(Default)]
pub(super) struct Index {
    /// `homes` cells, and after them any that were pushed off the end.
    cells: Vec<u64>,
    homes: usize,
    len: usize,
}

impl Index {
    /// What an entry costs here at the mean load.
    pub const BYTES_PER_ENTRY: u64 = 11;

    #[inline]
    pub fn prefetch(&self, hash: u32) {
        prefetch(self.cells.as_ptr().wrapping_add(self.home(hash)));
    }

    /// The entries with this hash.
    #[inline(always)]
    pub fn candidates(&self, hash: u32) -> impl Iterator<Item = Id> {
        let cells = self.cells.get(self.home(hash)..).unwrap_or_default();
        // How far a cell is from its home cannot be predicted, so the first few are counted without a branch.
        let is_less = |&cell: &u64| usize::from(hash_of(cell) < hash);
        let less = cells.first_chunk::<4>().map_or(0, |first| first.iter().map(is_less).sum());
        let from_hash = cells[less..].iter().skip_while(move |&&cell| hash_of(cell) < hash);
        from_hash
            .take_while(move |&&cell| hash_of(cell) == hash && cell != GAP)
            .map(|&cell| id_of(cell))
    }

    pub fn insert(&mut self, hash: u32, id: Id) {
        self.len += 1;
        if self.len * 20 > self.homes * 17 {
            self.resize();
        }
        let mut carried = cell(hash, id);
        let home = self.home(hash);
        for cell in &mut self.cells[home..] {
            (*cell, carried) = (carried.min(*cell), carried.max(*cell));
            if carried == GAP {
                return;
            }
        }
        self.overflow(carried);
    }

    pub fn remove(&mut self, hash: u32, id: Id) {
        let mut at = self.position(hash, id);
        while let Some(&next) =
            self.cells.get(at + 1).filter(|&&next| next != GAP && self.home(hash_of(next)) <= at)
        {
            self.cells[at] = next;
            at += 1;
        }
        self.cells[at] = GAP;
        self.len -= 1;
        if self.len * 4 < self.homes && homes_for(2 * self.len) < self.homes {
            self.resize();
        }
    }

    /// Follows an entry that has moved.
    pub fn replace(&mut self, hash: u32, old: Id, new: Id) {
        let at = self.position(hash, old);
        self.cells[at] = cell(hash, new);
    }

    /// The entries whose hash is at least `hash`, in order of hash.
    pub fn from(&self, hash: u32) -> impl Iterator<Item = (u32, Id)> {
        let cells = self.cells.get(self.home(hash)..).unwrap_or_default();
        cells
            .iter()
            .filter(move |&&cell| cell != GAP && hash_of(cell) >= hash)
            .map(|&cell| (hash_of(cell), id_of(cell)))
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.homes as u64) >> 32) as usize
    }

    fn position(&self, hash: u32, id: Id) -> usize {
        let (home, wanted) = (self.home(hash), cell(hash, id));
        home + self.cells[home..]
            .iter()
            .position(|&cell| cell == wanted)
            .expect("every entry is indexed")
    }

    /// The table grows at a load of 85%.
    #[cold]
    fn resize(&mut self) {
        self.homes = homes_for(self.len);
        let old = std::mem::replace(&mut self.cells, vec![GAP; self.homes + SPARE]);
        let mut free = 0;
        for cell in old.into_iter().filter(|&cell| cell != GAP) {
            let at = self.home(hash_of(cell)).max(free);
            match self.cells.get_mut(at) {
                Some(gap) => *gap = cell,
                None => self.overflow(cell),
            }
            free = at + 1;
        }
    }

    #[cold]
    fn overflow(&mut self, cell: u64) {
        self.cells.reserve_exact(SPARE);
        self.cells.push(cell);
    }
}

/// A load of 70% or less. A large table takes the room of whole pages, and the smaller ones are few,
/// so that slots can use the memory that a table leaves when it grows.
fn homes_for(len: usize) -> usize {
    match len * 10 / 7 + SPARE {
        ..=32 => 32 - SPARE,
        33..=192 => 192 - SPARE,
        cells => (cells + 2).next_multiple_of(PAGE_CELLS) - 2 - SPARE,
    }
}

#[inline]
fn cell(hash: u32, id: Id) -> u64 {
    u64::from(hash) << 32 | u64::from(id.0)
}

#[inline]
fn hash_of(cell: u64) -> u32 {
    (cell >> 32) as u32
}

#[inline]
fn id_of(cell: u64) -> Id {
    Id(cell as u32)
}
