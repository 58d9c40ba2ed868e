//! An entry's four times in 18 bytes, to the millisecond.
//!
//! Its creation counts from the table's epoch, and the other three from its creation. That covers
//! 17 years of creations and 397 days of life. Times that do not fit go to a row of their own.

use bytemuck::{Pod, Zeroable};
use slab::Slab;

use crate::base::time::{Deadline, Time};

const CREATED_BITS: u32 = 39;
const OFFSET_BITS: u32 = 35;
/// The offset of a deadline that never comes.
const NEVER: u64 = (1 << OFFSET_BITS) - 1;
/// In place of the creation, when the times are in a row.
const IN_ROW: u64 = (1 << CREATED_BITS) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Times {
    pub created: Time,
    pub updated: Time,
    pub accessed: Time,
    pub deadline: Deadline,
}

/// Zeroed, it has no row.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed(2))]
pub(super) struct PackedTimes {
    /// The low 32 bits of each of the four numbers.
    low: [u32; 4],
    /// The other 7 of the first, and 3 of each of the rest.
    high: u16,
}

impl PackedTimes {
    #[inline(always)]
    fn new([created, updated, accessed, deadline]: [u64; 4]) -> Self {
        let high = created >> 32 << 9 | updated >> 32 << 6 | accessed >> 32 << 3 | deadline >> 32;
        PackedTimes {
            low: [created, updated, accessed, deadline].map(|n| n as u32),
            high: high as u16,
        }
    }

    #[inline(always)]
    fn numbers(self) -> [u64; 4] {
        let (low, high) = (self.low, u64::from(self.high));
        let number = |at: usize, high: u64| high << 32 | u64::from(low[at]);
        [
            number(0, high >> 9),
            number(1, high >> 6 & 7),
            number(2, high >> 3 & 7),
            number(3, high & 7),
        ]
    }

    pub fn rows(self) -> u64 {
        self.row().is_some().into()
    }

    #[inline(always)]
    fn row(self) -> Option<usize> {
        let [created, row, ..] = self.numbers();
        (created == IN_ROW).then_some(row as usize)
    }
}

#[derive(Default)]
pub(super) struct TimeTable {
    epoch: u64,
    rows: Slab<Times>,
}

impl TimeTable {
    pub const BYTES_PER_ROW: u64 = 40;

    /// Puts `time` in the middle of what can be packed. No entry may exist.
    pub fn center_on(&mut self, time: Time) {
        self.epoch = time.0.saturating_sub(1 << (CREATED_BITS - 1));
    }

    #[inline(always)]
    pub fn rows(&self) -> u64 {
        self.rows.len() as u64
    }

    #[inline(always)]
    pub fn get(&self, packed: PackedTimes) -> Times {
        if let Some(row) = packed.row() {
            std::hint::cold_path();
            return self.rows[row];
        }
        let [created, updated, accessed, deadline] = packed.numbers();
        let created = self.epoch + created;
        Times {
            created: Time(created),
            updated: Time(created + updated),
            accessed: Time(created + accessed),
            deadline: if deadline == NEVER {
                Deadline::NEVER
            } else {
                Deadline(created + deadline)
            },
        }
    }

    #[inline(always)]
    pub fn set(&mut self, packed: &mut PackedTimes, times: Times) {
        self.release(*packed);
        let offset = |time: u64| time.wrapping_sub(times.created.0);
        let (created, is_never) =
            (times.created.0.wrapping_sub(self.epoch), times.deadline == Deadline::NEVER);
        let (updated, accessed) = (offset(times.updated.0), offset(times.accessed.0));
        let deadline = if is_never { 0 } else { offset(times.deadline.0) };
        *packed = PackedTimes::new(if created < IN_ROW && updated | accessed | deadline < NEVER {
            [created, updated, accessed, if is_never { NEVER } else { deadline }]
        } else {
            std::hint::cold_path();
            [IN_ROW, self.rows.insert(times) as u64, 0, 0]
        });
    }

    #[inline(always)]
    pub fn release(&mut self, packed: PackedTimes) {
        if let Some(row) = packed.row() {
            std::hint::cold_path();
            self.rows.remove(row);
            if self.rows.is_empty() && self.rows.capacity() > 64 {
                self.rows = Slab::new();
            }
        }
    }
}
