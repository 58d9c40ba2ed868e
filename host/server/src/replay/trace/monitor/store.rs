//! What the recorded server held, as far as the trace shows, in bounded memory.

use std::collections::HashMap;
use std::time::{Duration, UNIX_EPOCH};

use wane::{Cache, Eviction, ExpiryMode, ManualClock, Result, Value};

use crate::replay::millis;
use crate::settings::{Limits, Size};

pub const MAX_VALUES: Size = Size::mib(512);
const MAX_MISSES: Size = Size::mib(32);
/// How long after a miss a write of the same key is taken for its refill.
const REFILL_WINDOW: Duration = Duration::from_secs(10);
const PREFIX: usize = size_of::<u64>();

pub struct Store {
    pub clock: ManualClock,
    /// Each key follows its database's era, and each value the TTL last asked for it.
    values: Cache,
    /// Keys that were read in vain and not written since, with the number of those reads.
    misses: Cache,
    /// A flush starts a new era for its database, which leaves the old keys out of reach.
    eras: HashMap<u32, u64>,
    next_era: u64,
}

/// A key together with its database.
pub struct Place(Vec<u8>);

pub struct Held {
    record: Value,
    pub remaining: Duration,
}

impl Held {
    pub fn value(&self) -> &[u8] {
        self.record.get(PREFIX..).unwrap_or_default()
    }

    /// The TTL that the application would ask for if it had to load the value again.
    pub fn ttl(&self) -> Option<Duration> {
        let ttl = u64::from_le_bytes(*self.record.first_chunk()?);
        (ttl != u64::MAX).then(|| Duration::from_millis(ttl))
    }
}

impl Store {
    pub fn new() -> Result<Self> {
        let (clock, limits) = (ManualClock::starting_at(UNIX_EPOCH), Limits::default());
        let builder = Cache::builder()
            .clock(clock.clone())
            .seed(0)
            .expiry(ExpiryMode::Lazy)
            .eviction(Eviction::Lru)
            .max_key_size(PREFIX + limits.max_key_size.as_usize())
            .max_value_size(PREFIX + limits.max_value_size.as_usize());
        Ok(Store {
            clock,
            values: builder.clone().max_memory(MAX_VALUES.0).build()?,
            misses: builder.max_memory(MAX_MISSES.0).ttl(REFILL_WINDOW).build()?,
            eras: HashMap::new(),
            next_era: 0,
        })
    }

    pub fn sweep(&self) -> Result<()> {
        self.values.sweep().and(self.misses.sweep()).map(drop)
    }

    pub fn place(&self, db: u32, key: &[u8]) -> Place {
        // Eras count down from the top, so they never meet a database's number.
        let era = self.eras.get(&db).map_or(db.into(), |era| !era);
        Place([&era.to_le_bytes(), key].concat())
    }

    pub fn get(&self, place: &Place) -> Result<Option<Held>> {
        let found = self.values.lookup(&place.0)?;
        Ok(found.value.zip(found.remaining).map(|(record, remaining)| Held { record, remaining }))
    }

    pub fn put(
        &self,
        place: &Place,
        value: &[u8],
        ttl: Option<Duration>,
        remaining: Duration,
    ) -> Result<()> {
        let record = [&ttl.map_or(u64::MAX, millis).to_le_bytes(), value].concat();
        self.values.put_with_ttl(&place.0, record, remaining).map(drop)
    }

    pub fn remove(&self, place: &Place) -> Result<()> {
        self.values.remove(&place.0).map(drop)
    }

    pub fn flush(&mut self, db: u32) {
        self.eras.insert(db, self.next_era);
        self.next_era += 1;
    }

    pub fn flush_all(&self) -> Result<()> {
        self.values.clear().and(self.misses.clear())
    }

    pub fn note_miss(&self, place: &Place) -> Result<()> {
        let count = self.take_misses(place)? + 1;
        self.misses.put(&place.0, count.to_le_bytes()).map(drop)
    }

    /// How often the key was missed a moment ago. That is then forgotten.
    pub fn take_misses(&self, place: &Place) -> Result<u64> {
        let count = self.misses.get_and_remove(&place.0)?;
        Ok(count.and_then(|count| count.first_chunk().copied()).map_or(0, u64::from_le_bytes))
    }

    pub fn forgotten(&self) -> u64 {
        self.values.stats().evicted
    }
}
