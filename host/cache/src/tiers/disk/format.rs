//! Format 1: three kinds of row in one ordered table. Numbers are big-endian.
//!
//! | key | value |
//! | --- | --- |
//! | `e`, position (4), key | state (1), terms (1), hits (2), created, updated, accessed, deadline, filed (8 each), value |
//! | `d`, filed (8), key | nothing |
//! | `t` | the four counts of a [`Tally`], the time of the last write, and the wall clock then (8 each) |
//!
//! Times are milliseconds on the directory's own timeline, which began as Unix time and runs on
//! through restarts by the wall clock, but never backwards.

use bytes::{Buf, BufMut, Bytes};

use super::{Row, Tally};
use crate::policy::{History, Life, Terms};
use crate::store::{Snapshot, State};
use crate::time::{Deadline, Time};

pub(super) const ENTRY: u8 = b'e';
pub(super) const DEADLINE: u8 = b'd';
pub(super) const TALLY: &[u8] = b"t";

const HEAD_LEN: usize = 44;
/// Entries that never expire are filed beyond this, by when they were written.
const UNDATED: u64 = 1 << 63;

/// Converts between this process's timeline and the directory's.
#[derive(Clone, Copy)]
pub(super) struct Times {
    pub offset: i64,
}

impl Times {
    pub fn store(self, time: u64) -> u64 {
        if time == u64::MAX { time } else { time.saturating_add_signed(self.offset) }
    }

    pub fn load(self, time: u64) -> u64 {
        if time == u64::MAX { time } else { time.saturating_sub_signed(self.offset) }
    }

    /// Where to file an entry. A place that is early but still ahead is kept, which saves two writes.
    pub fn place(self, deadline: Deadline, old: Option<Row>, now: Time) -> u64 {
        let (now, deadline) = (self.store(now.0), self.store(deadline.0));
        old.map(|row| row.filed)
            .filter(|&filed| now < filed && filed <= deadline)
            .unwrap_or(deadline.min(UNDATED + now))
    }

    pub fn encode(self, entry: &Snapshot, filed: u64) -> Vec<u8> {
        let History { created, updated, accessed, hits } = entry.history;
        let mut bytes = Vec::with_capacity(HEAD_LEN + entry.value.len());
        bytes.put_u8(entry.state as u8);
        bytes.put_u8(entry.life.terms.into_bits());
        bytes.put_u16(hits);
        [created.0, updated.0, accessed.0, entry.life.deadline.0]
            .into_iter()
            .for_each(|time| bytes.put_u64(self.store(time)));
        bytes.put_u64(filed);
        bytes.put_slice(&entry.value);
        bytes
    }

    /// `None` if the bytes are not an entry's.
    pub fn decode(self, mut bytes: Bytes) -> Option<(Snapshot, Row)> {
        if bytes.len() < HEAD_LEN {
            return None;
        }
        let state =
            *[State::Live, State::Invalidated, State::Stale].get(usize::from(bytes.get_u8()))?;
        let (terms, hits) = (Terms::from_stored(bytes.get_u8()), bytes.get_u16());
        let [created, updated, accessed, deadline] =
            [(); 4].map(|()| Time(self.load(bytes.get_u64())));
        let (life, filed) = (Life { deadline: deadline.into(), terms }, bytes.get_u64());
        let entry = Snapshot {
            value: bytes,
            history: History { created, updated, accessed, hits },
            life,
            state,
        };
        Some((entry, Row { filed, deadline: life.deadline }))
    }
}

pub(super) fn entry_key(position: u32, key: &[u8]) -> Vec<u8> {
    [&[ENTRY], &position.to_be_bytes()[..], key].concat()
}

pub(super) fn split_entry_key(row: &[u8]) -> Option<(u32, &[u8])> {
    row.get(1..)?.split_first_chunk().map(|(position, key)| (u32::from_be_bytes(*position), key))
}

pub(super) fn deadline_key(filed: u64, key: &[u8]) -> Vec<u8> {
    [&[DEADLINE], &filed.to_be_bytes()[..], key].concat()
}

pub(super) fn split_deadline_key(row: &[u8]) -> Option<(u64, &[u8])> {
    row.get(1..)?.split_first_chunk().map(|(filed, key)| (u64::from_be_bytes(*filed), key))
}

/// What one entry adds to the counts.
pub(super) fn tally_of(key: &[u8], entry: &Snapshot, deadline: Deadline) -> Tally {
    let is_live = entry.state == State::Live;
    Tally {
        live: is_live.into(),
        without_value: (!is_live).into(),
        with_deadline: (is_live && deadline != Deadline::NEVER).into(),
        bytes: (5 + HEAD_LEN + entry.value.len() + 9 + 2 * key.len()) as u64,
    }
}

pub(super) fn encode_tally(tally: Tally, time: u64, wall: i64) -> Vec<u8> {
    let numbers = [
        tally.live,
        tally.without_value,
        tally.with_deadline,
        tally.bytes,
        time,
        wall.cast_unsigned(),
    ];
    numbers.into_iter().flat_map(u64::to_be_bytes).collect()
}

pub(super) fn decode_tally(bytes: &[u8]) -> Option<(Tally, u64, i64)> {
    let numbers: [[u8; 8]; 6] = bytes.as_chunks().0.try_into().ok()?;
    let [live, without_value, with_deadline, bytes, time, wall] = numbers.map(u64::from_be_bytes);
    Some((Tally { live, without_value, with_deadline, bytes }, time, wall.cast_signed()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_row_is_refused_or_reads_back() {
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..50_000 {
            let (len, usual) = (random.usize(..64), [0, u8::MAX][random.usize(..2)]);
            let mut byte = || [usual, usual, random.u8(..4), random.u8(..)][random.usize(..4)];
            let row: Vec<u8> = (0..len).map(|_| byte()).collect();

            if let Some((position, key)) = split_entry_key(&row) {
                assert_eq!(entry_key(position, key)[1..], row[1..]);
            }
            if let Some((filed, key)) = split_deadline_key(&row) {
                assert_eq!(deadline_key(filed, key)[1..], row[1..]);
            }
            if let Some((tally, time, wall)) = decode_tally(&row) {
                assert_eq!(encode_tally(tally, time, wall), row[..48]);
            }
            let times = Times { offset: random.i64(..) >> random.u32(..64) };
            if let Some((entry, Row { filed, .. })) = times.decode(row.into()) {
                let same = Times { offset: 0 };
                let (again, row) = same.decode(same.encode(&entry, filed).into()).unwrap();
                assert_eq!((again, row.filed), (entry, filed));
                accepted += 1;
            }
        }
        assert!(accepted > 5000, "only {accepted} rows were entries");
    }
}
