//! fjall's journals: the latest writes, in batches. Numbers are little-endian.
//!
//! | tag | is followed by |
//! | --- | --- |
//! | 1, a batch | its count of items (4) and its sequence number (8) |
//! | 2, a row | 0 or a tombstone's type (1), compression (1), keyspace (8), the lengths of the key (2) and of the value (4, twice), key, value |
//! | 4, a clear | keyspace (8) |
//! | 3, the batch's end | the checksum of its items (8), and a magic word |
//!
//! Format 1 does not record how long a journal is, so one that has been cut short looks like a
//! crash.

use std::collections::HashMap;
use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use bytes::{Buf, Bytes};
use xxhash_rust::xxh3::xxh3_64;

use super::{DEADLINE, Row};
use crate::folder::names_in;
use crate::{Error, Result};

const MAGIC: &[u8] = b"FJL\x03";

#[derive(Default)]
pub(super) struct Journals {
    /// Each key's latest value or removal, and the number of gaps before it.
    pub rows: HashMap<Bytes, (Option<Bytes>, usize)>,
    gaps: usize,
    pub has_gap: bool,
    pub has_clear: bool,
    pub last_seqno: Option<u64>,
}

enum Item<'a> {
    Row(&'a [u8], Option<&'a [u8]>),
    Clear,
}

struct Batch<'a> {
    seqno: u64,
    items: Vec<Item<'a>>,
    len: usize,
}

impl Journals {
    pub fn read(directory: &Path, damage: &mut Vec<Error>) -> Result<Self> {
        let names = names_in(directory).map_err(|error| Error::unusable(directory, error))?;
        let numbers =
            names.iter().filter_map(|name| name.strip_suffix(".jnl")?.parse::<u32>().ok());
        let (Some(first), Some(last)) = (numbers.clone().min(), numbers.max()) else {
            damage.push(Error::unreadable(&directory.join("*.jnl"), ErrorKind::NotFound.into()));
            return Ok(Journals { has_gap: true, ..Journals::default() });
        };
        let mut journals = Journals::default();
        for number in first..=last {
            let path = directory.join(format!("{number}.jnl"));
            match fs::read(&path).map_err(|error| Error::unreadable(&path, error)) {
                Ok(bytes) => damage.extend(
                    journals.take_in(&bytes, number == last).into_iter().map(|offset| {
                        Error::damaged(
                            &path,
                            format!("the batch at byte {offset} is altered or cut short"),
                        )
                    }),
                ),
                Err(error @ Error::Damaged(_)) => {
                    damage.push(error);
                    journals.note_gap();
                }
                Err(error) => return Err(error),
            }
        }
        Ok(journals)
    }

    pub fn live_rows(&self) -> impl Iterator<Item = Row> {
        self.rows.iter().filter_map(|(key, (value, gaps))| {
            Some(Row { key: key.clone(), value: value.clone()?, is_verified: *gaps == self.gaps })
        })
    }

    /// Returns the offsets of the damaged batches.
    fn take_in(&mut self, bytes: &[u8], is_last: bool) -> Vec<usize> {
        // A journal is created at its full size.
        let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        let (mut offset, mut damaged) = (0, Vec::new());
        while offset < used {
            if let Some(batch) = parse(&bytes[offset..]) {
                offset += batch.len;
                self.apply(batch);
                continue;
            }
            let end = bytes[offset..used].windows(MAGIC.len()).position(|word| word == MAGIC);
            if end.is_none() && is_last {
                // A crash has cut the last write short.
                break;
            }
            damaged.push(offset);
            self.note_gap();
            offset = (offset + 1..used).find(|&at| parse(&bytes[at..]).is_some()).unwrap_or(used);
        }
        damaged
    }

    fn apply(&mut self, batch: Batch<'_>) {
        self.last_seqno = self.last_seqno.max(Some(batch.seqno));
        for item in batch.items {
            match item {
                Item::Row([DEADLINE, ..], _) => {}
                Item::Row(key, value) => {
                    let value = value.map(Bytes::copy_from_slice);
                    self.rows.insert(Bytes::copy_from_slice(key), (value, self.gaps));
                }
                Item::Clear => {
                    self.rows.clear();
                    self.has_clear = true;
                }
            }
        }
    }

    fn note_gap(&mut self) {
        (self.gaps, self.has_gap) = (self.gaps + 1, true);
    }
}

/// `None` unless `bytes` begin with a batch whose checksum is right.
fn parse(bytes: &[u8]) -> Option<Batch<'_>> {
    let mut rest = bytes.strip_prefix(&[1])?;
    let (count, seqno) = (rest.try_get_u32_le().ok()?, rest.try_get_u64_le().ok()?);
    let (start, mut items) = (rest, Vec::new());
    for _ in 0..count {
        items.push(match rest.try_get_u8().ok()? {
            2 => {
                let mut fixed = rest.split_off(..20)?;
                let (is_removal, _, _) = (fixed.get_u8() != 0, fixed.get_u8(), fixed.get_u64_le());
                let key = rest.split_off(..usize::from(fixed.get_u16_le()))?;
                let value = rest.split_off(..fixed.get_u32_le() as usize)?;
                Item::Row(key, (!is_removal).then_some(value))
            }
            4 => rest.split_off(..8).map(|_| Item::Clear)?,
            _ => return None,
        });
    }
    let covered = &start[..start.len() - rest.len()];
    rest = rest.strip_prefix(&[3])?;
    // The checksum vouches for the items, whatever has become of the magic word.
    (rest.try_get_u64_le().ok()? == xxh3_64(covered)).then(|| Batch {
        seqno,
        items,
        len: bytes.len() - rest.len() + MAGIC.len(),
    })
}
