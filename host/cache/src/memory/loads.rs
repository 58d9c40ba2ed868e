//! A shard's loads: those under way, and recent ones that found nothing or failed.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;

use super::flight::{Flight, LoadOutcome};
use super::shard::{Shard, ShardGuard};
use super::shards::Shards;
use crate::base::error::Error;
use crate::base::hash::KeyHasher;
use crate::base::time::{Deadline, Time};
use crate::events::hub::Wakeups;

/// What a cache may spend on setbacks: an eighth of `max_memory`, within these.
const SETBACK_BYTES: (u64, u64) = (256 << 10, 16 << 20);
/// Beside its key.
const BYTES_PER_SETBACK: usize = 160;

#[derive(Default)]
pub(crate) struct Loads {
    /// Only a key's last flight can be current. The others stay until they end, so that they too
    /// are given up in time.
    flights: HashMap<Bytes, Vec<Arc<Flight>>>,
    setbacks: HashMap<Bytes, Setback>,
    /// What `setbacks` takes at most, and what it took after it was last thinned.
    setback_bytes: usize,
    thinned_bytes: usize,
}

/// A load that gave no value.
pub(crate) struct Setback {
    /// `None` if there is no such key.
    pub error: Option<Error>,
    /// The key is not loaded before this.
    pub until: Deadline,
    /// The failures in a row, which count until `forgotten`.
    failures: u32,
    forgotten: Deadline,
}

impl Loads {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.flights.is_empty() && self.setbacks.is_empty()
    }

    pub fn current(&self, key: &[u8]) -> Option<&Arc<Flight>> {
        self.flights.get(key)?.last().filter(|flight| flight.is_current())
    }

    pub fn setback(&self, key: &[u8], now: Time) -> Option<&Setback> {
        self.setbacks.get(key).filter(|setback| !setback.until.has_passed(now))
    }

    pub fn start(&mut self, flight: Arc<Flight>) {
        self.flights.entry(flight.key.clone()).or_default().push(flight);
    }

    /// Returns whether it was here.
    pub fn withdraw(&mut self, flight: &Arc<Flight>) -> bool {
        let Some(flights) = self.flights.get_mut(&flight.key) else { return false };
        let was_here = flights.extract_if(.., |other| Arc::ptr_eq(other, flight)).count() > 0;
        if flights.is_empty() {
            self.flights.remove(&flight.key);
        }
        was_here
    }

    pub fn flights(&self) -> impl Iterator<Item = &Arc<Flight>> {
        self.flights.values().flatten()
    }

    pub fn forget_setback(&mut self, key: &[u8]) {
        self.setbacks.remove(key);
    }

    pub fn forget_setbacks(&mut self, prefix: &[u8]) {
        self.setbacks.retain(|key, _| !key.starts_with(prefix));
    }

    /// Gives each key's part to its shard among `shards`.
    pub fn move_to(&mut self, shards: &mut Shards<'_>, hasher: KeyHasher) {
        for (key, flights) in self.flights.drain() {
            shards.of(hasher.hash(&key)).loads.flights.insert(key, flights);
        }
        for (key, setback) in self.setbacks.drain() {
            shards.of(hasher.hash(&key)).loads.add(key, setback);
        }
    }

    pub fn end_all(&mut self, outcome: &LoadOutcome, wakeups: &mut Wakeups) {
        self.flights
            .drain()
            .flat_map(|(_, flights)| flights)
            .for_each(|flight| flight.finish(outcome, wakeups));
    }

    fn add(&mut self, key: Bytes, setback: Setback) {
        self.setback_bytes += key.len() + BYTES_PER_SETBACK;
        self.setbacks.insert(key, setback);
    }

    /// Drops the setbacks that are over and then, down to half of `limit`, those that end soonest.
    fn thin(&mut self, now: Time, limit: usize) {
        let mut kept = Vec::from_iter(
            std::mem::take(&mut self.setbacks)
                .into_iter()
                .filter(|(_, it)| !it.forgotten.has_passed(now)),
        );
        kept.sort_unstable_by_key(|(_, setback)| setback.forgotten);
        self.setback_bytes = 0;
        while self.setback_bytes < limit / 2
            && let Some((key, setback)) = kept.pop()
        {
            self.add(key, setback);
        }
        self.thinned_bytes = self.setback_bytes;
    }
}

/// A load that runs in the background ends with its cache.
impl Drop for Loads {
    fn drop(&mut self) {
        self.end_all(&LoadOutcome::Cancelled, &mut Wakeups::default());
    }
}

impl Shard {
    /// The key is being written or removed, which wins over all that loads have found or will find.
    #[inline(always)]
    pub fn supersede_load(&mut self, key: &[u8]) {
        if !self.loads.is_empty() {
            self.loads.forget_setback(key);
            let flights = self.loads.flights.get(key).into_iter().flatten();
            flights.for_each(|flight| flight.note_write(&mut self.wakeups));
        }
    }

    /// The same for every key with `prefix`.
    pub fn supersede_loads(&mut self, prefix: &[u8]) {
        self.loads.forget_setbacks(prefix);
        self.supersede_flights(prefix);
    }

    pub fn supersede_flights(&mut self, prefix: &[u8]) {
        let flights = self.loads.flights().filter(|flight| flight.key.starts_with(prefix));
        flights.for_each(|flight| flight.note_write(&mut self.wakeups));
    }

    /// Remembers that a load has failed or found nothing, if the settings ask for that.
    pub fn note_setback(&mut self, key: &Bytes, error: Option<Error>, now: Time) {
        let (loading, loads) = (&self.settings.loading, &mut self.loads);
        let earlier = loads.setbacks.remove(key).filter(|it| !it.forgotten.has_passed(now));
        let failures =
            error.as_ref().map_or(0, |_| earlier.map_or(0, |it| it.failures).saturating_add(1));
        let pause =
            if failures == 0 { loading.negative_ttl } else { loading.pause_after(failures) };
        if pause.is_zero() {
            return;
        }
        let kept_for = if failures == 0 { pause } else { pause.saturating_add(loading.backoff.1) };
        let whole = (self.settings.bound.bytes / 8).clamp(SETBACK_BYTES.0, SETBACK_BYTES.1);
        let limit = (whole >> self.table.shard_bits()) as usize;
        if loads.setback_bytes > limit.min(2 * loads.thinned_bytes + 4096) {
            loads.thin(now, limit);
        }
        loads.add(
            key.clone(),
            Setback { error, until: now.after(pause), failures, forgotten: now.after(kept_for) },
        );
    }

    /// Fails a load that has outlasted `load_timeout`, unless it has ended.
    pub fn give_up_load(&mut self, flight: &Arc<Flight>, now: Time) {
        let (error, is_current) = (
            Error::LoadTimedOut(self.settings.loading.timeout.unwrap_or_default()),
            flight.is_current(),
        );
        if !self.loads.withdraw(flight) {
            return;
        }
        self.counts.load_failures += 1;
        if is_current {
            self.note_setback(&flight.key, Some(error.clone()), now);
        }
        flight.finish(&LoadOutcome::GivenUp(error), &mut self.wakeups);
    }
}

impl ShardGuard<'_> {
    /// Gives up the loads whose time has run out, and returns when the next one's will.
    pub fn give_up_overdue_loads(&mut self) -> Deadline {
        let now = self.now;
        let overdue = self.loads.flights().filter(|flight| flight.deadline.has_passed(now));
        Vec::from_iter(overdue.cloned()).iter().for_each(|flight| self.give_up_load(flight, now));
        self.loads.flights().map(|flight| flight.deadline).min().unwrap_or(Deadline::NEVER)
    }
}
