//! The `head` file, which says what the log consists of. It fits one sector and is overwritten in
//! place, so changing it is atomic and needs no free space.

use std::hash::{BuildHasher, RandomState};

use crate::folder::{Access, Folder};
use crate::record::{seal, unseal};
use crate::{Error, Result};

pub(crate) const NAME: &str = "head";
pub(crate) const LEN: usize = 72;
const MAGIC: &[u8; 8] = b"wanehead";

/// A moment by two clocks, in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Clock {
    /// On the directory's own timeline, which began as Unix time and runs on through restarts by the
    /// wall clock, but never backwards.
    pub time: u64,
    /// Unix time.
    pub wall: i64,
}

impl Clock {
    pub(crate) fn resumed_at(self, wall: i64) -> Clock {
        Clock { time: self.time.saturating_add_signed(wall.saturating_sub(self.wall).max(0)), wall }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    /// Of the checksums and the keys' hashes.
    pub seed: u64,
    /// The segments are numbered `first..end`.
    pub first: u64,
    pub end: u64,
    pub synced: Extent,
    pub clock: Clock,
}

/// How far the last segment goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent {
    pub len: u64,
    /// How many of the log's records up to there have replaced another. It wraps.
    pub replacements: u32,
}

impl Head {
    pub fn new(clock: Clock) -> Self {
        let seed = RandomState::new().hash_one(());
        Head { seed, first: 0, end: 0, synced: Extent::default(), clock }
    }

    pub fn read(folder: &dyn Folder) -> Result<Self> {
        let path = folder.path().join(NAME);
        let bytes = folder.open(NAME, Access::Read).and_then(|file| file.read(0, LEN));
        let bytes = bytes.map_err(|error| Error::unreadable(&path, error))?;
        let [seed, first, end, len, replacements, time, wall] =
            unseal(MAGIC, &bytes).ok_or_else(|| Error::damaged(&path, "its checksum is wrong"))?;
        let synced = Extent { len, replacements: replacements as u32 };
        Ok(Head { seed, first, end, synced, clock: Clock { time, wall: wall.cast_signed() } })
    }

    pub fn encode(&self) -> Vec<u8> {
        let Head { seed, first, end, synced, clock } = *self;
        let (replacements, wall) = (synced.replacements.into(), clock.wall.cast_unsigned());
        seal(MAGIC, [seed, first, end, synced.len, replacements, clock.time, wall])
    }
}
