//! libCacheSim's oracleGeneral: records of a time in seconds (`u32`), an object's id (`u64`), its
//! size (`u32`) and the number of its next request (`i64`), little-endian and with no header.
//!
//! Each record is a get of its id, and a miss loads an empty value.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, ensure};

use super::input::DAMAGED;
use super::{Sink, TimeUnit, TraceSummary};
use crate::replay::Request;

const RECORD_LEN: usize = 24;

struct Record {
    time: u32,
    id: u64,
    next: i64,
}

impl Record {
    fn parse(bytes: &[u8; RECORD_LEN]) -> Self {
        fn at<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
            std::array::from_fn(|index| bytes[start + index])
        }
        Record {
            time: u32::from_le_bytes(at(bytes, 0)),
            id: u64::from_le_bytes(at(bytes, 4)),
            next: i64::from_le_bytes(at(bytes, 16)),
        }
    }

    /// The format has no magic number, but text and other data soon have a larger number here.
    fn is_plausible(&self) -> bool {
        (-2..1 << 44).contains(&self.next) || self.next == i64::MAX
    }
}

pub fn is_start(head: &[u8]) -> bool {
    let (records, _) = head.as_chunks();
    records.first().is_some_and(|first| *first != [0; RECORD_LEN])
        && records.iter().all(|bytes| Record::parse(bytes).is_plausible())
}

pub fn read(input: impl Read, unit: Option<TimeUnit>, sink: Sink<'_>) -> Result<TraceSummary> {
    let (mut input, mut bytes, mut number) = (BufReader::new(input), [0; RECORD_LEN], 0_u64);
    while !input.fill_buf().context(DAMAGED)?.is_empty() {
        number += 1;
        input.read_exact(&mut bytes).with_context(|| format!("record {number}: {DAMAGED}"))?;
        let record = Record::parse(&bytes);
        ensure!(
            record.is_plausible(),
            "record {number} is not of oracleGeneral, whose records have {RECORD_LEN} bytes"
        );
        let at = unit.unwrap_or(TimeUnit::Seconds).times(record.time.into());
        sink(Request::load(at, itoa::Buffer::new().format(record.id).as_bytes()))
            .with_context(|| format!("record {number}"))?;
    }
    Ok(TraceSummary::default())
}
