//! The `head` file, which says what the log consists of. It fits one sector and is overwritten in
//! place, so changing it is atomic and needs no free space.

use std::hash::{BuildHasher, RandomState};

use crate::folder::{Access, Folder};
use crate::record::{Metadata, seal, unseal};
use crate::{Error, Result};

pub(crate) const NAME: &str = "head";
pub(crate) const LEN: usize = 88;
const MAGIC: &[u8; 8] = b"wanehead";

/// A moment by two clocks, in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Clock {
    /// On the directory's own timeline, which began as Unix time and runs on through restarts by the
    /// wall clock, but never backwards.
    pub time: u64,
    /// Unix time.
    pub wall: i64,
    /// When the cache was last written, and last used at all.
    pub last_uses: [LastUse; 2],
}

/// What a timeout of the whole cache counts from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LastUse {
    /// The cache has no such timeout.
    #[default]
    Unknown,
    /// This time on the directory's timeline.
    At(u64),
    /// The timeout has fired, and there has been no use since.
    Expired,
}

impl LastUse {
    fn encode(self) -> u64 {
        match self {
            LastUse::Unknown => 0,
            LastUse::Expired => 1,
            LastUse::At(time) => time.saturating_add(2),
        }
    }

    fn decode(number: u64) -> Self {
        match number {
            0 => LastUse::Unknown,
            1 => LastUse::Expired,
            _ => LastUse::At(number - 2),
        }
    }
}

impl Clock {
    pub(crate) fn resumed_at(self, wall: i64) -> Clock {
        let time = self.time.saturating_add_signed(wall.saturating_sub(self.wall).max(0));
        Clock { time, wall, ..self }
    }

    /// Takes in a record, which may have been written after the head, at `head_time`, was.
    pub(crate) fn catch_up(&mut self, record: &Metadata, head_time: u64) {
        self.time = self.time.max(record.accessed);
        for (last, used) in self.last_uses.iter_mut().zip([record.updated, record.accessed]) {
            *last = match *last {
                LastUse::At(time) => LastUse::At(time.max(used)),
                LastUse::Expired if used >= head_time => LastUse::At(used),
                other => other,
            };
        }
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
        let [seed, first, end, len, replacements, time, wall, written, used] =
            unseal(MAGIC, &bytes).ok_or_else(|| Error::damaged(&path, "its checksum is wrong"))?;
        let synced = Extent { len, replacements: replacements as u32 };
        let clock = Clock {
            time,
            wall: wall.cast_signed(),
            last_uses: [written, used].map(LastUse::decode),
        };
        Ok(Head { seed, first, end, synced, clock })
    }

    pub fn encode(&self) -> Vec<u8> {
        let Head { seed, first, end, synced, clock } = *self;
        let (replacements, wall) = (synced.replacements.into(), clock.wall.cast_unsigned());
        let [written, used] = clock.last_uses.map(LastUse::encode);
        seal(MAGIC, [seed, first, end, synced.len, replacements, clock.time, wall, written, used])
    }
}
