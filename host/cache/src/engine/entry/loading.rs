//! The steps that loads take, and stale values.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::LockedEntry;
use crate::base::error::Result;
use crate::base::value::Value;
use crate::events::sampler::Observed;
use crate::memory::flight::Flight;
use crate::rules::change::{Operation, WriteMode};
use crate::rules::metadata::{EntryState, ExpiryState, History, Metadata, Stored};

impl LockedEntry<'_> {
    pub(crate) fn flight(&self) -> Option<&Arc<Flight>> {
        self.inner.shard.flights.get(self.key)
    }

    pub(crate) fn start_flight(&mut self) -> Arc<Flight> {
        let flight = Arc::<Flight>::default();
        self.inner.shard.flights.insert(Bytes::copy_from_slice(self.key), Arc::clone(&flight));
        self.inner.shard.counts.loads += 1;
        flight
    }

    /// Keeps a load that is under way from being stored.
    #[inline(always)]
    pub(crate) fn cancel_load(&mut self) {
        if !self.inner.shard.flights.is_empty() {
            self.inner.shard.flights.remove(self.key);
        }
    }

    /// Stores what a load has found. It came from the external store, so it is not written to it.
    pub(crate) fn put_loaded(&mut self, value: &Bytes) -> Result<()> {
        self.check_size(value)?;
        self.note_use(true);
        let change = self.rules().apply(self.stale(), Operation::Load(value), self.context());
        let metadata = self.count(change, None);
        self.store(Stored { value, metadata });
        self.observe(|| Observed::Write {
            value: value.clone(),
            mode: WriteMode::Whole { ttl: None },
            was_absent: true,
        });
        Ok(())
    }

    /// Runs `steps` on what the external store has under this absent key, also if the policy does not keep it.
    pub(crate) fn with_loaded<T>(
        &mut self,
        loaded: Result<Option<Bytes>>,
        steps: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.inner.shard.counts.loads += 1;
        self.inner.shard.counts.load_failures += u64::from(loaded.is_err());
        let Some(value) = loaded? else {
            self.drop_stale();
            return steps(self);
        };
        self.cancel_load();
        self.put_loaded(&value)?;
        if self.exists() {
            return steps(self);
        }
        // It stands in for as long as the steps last.
        let (now, left) = (self.inner.now, self.inner.metadata());
        let expiry =
            ExpiryState { deadline: now.after(Duration::from_millis(1)), ..ExpiryState::NEVER };
        self.inner.store(
            self.key,
            self.hash,
            Stored { value: &value, metadata: Metadata::live(History::starting(now), expiry) },
        );
        let result = steps(self);
        if self.inner.live().is_some_and(|entry| entry.metadata.expiry == expiry) {
            self.inner.retire(left);
        }
        result
    }

    /// The old value, marked, if it expired less than `window` ago.
    pub(crate) fn stale_within(&mut self, window: Duration) -> Option<Value> {
        self.stale()
            .filter(|stale| self.rules().serves_stale(stale.metadata, window, self.inner.now))?;
        self.inner.shard.counts.served_stale += 1;
        self.inner.snapshot().map(|stale| Value::stale(stale.value))
    }

    /// Drops a stale value that is known to be wrong.
    pub(crate) fn drop_stale(&mut self) {
        if let Some(stale) = self.stale().map(|stale| stale.metadata) {
            self.inner.retire(self.rules().carry_out_action(stale, self.inner.now));
            self.inner.expire();
        }
    }

    fn stale(&self) -> Option<Stored<'_>> {
        self.inner.stored().filter(|entry| entry.metadata.state == EntryState::Stale)
    }
}
