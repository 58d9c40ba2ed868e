//! The steps that loads take, and stale values.

use std::time::Duration;

use bytes::Bytes;

use super::LockedEntry;
use crate::base::content::{Content, ContentRef};
use crate::base::error::Result;
use crate::events::sampler::Observed;
use crate::memory::flight::Found;
use crate::rules::change::{Operation, WriteMode};
use crate::rules::metadata::{EntryState, ExpiryState, History, Metadata, Stored};

impl LockedEntry<'_> {
    /// Stores what a load has found. It came from the external store, so it is not written to it.
    pub(crate) fn put_loaded(&mut self, value: &Content) -> Result<()> {
        self.check_content(value.as_ref())?;
        self.note_use(true);
        let change = self.apply(self.stale(), Operation::Load(value.as_ref()));
        let metadata = self.count(change, None);
        self.store(Stored { value: value.as_ref(), metadata });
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
        self.inner.shard.supersede_load(self.key);
        self.put_loaded(&value.clone().into())?;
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
            Stored {
                value: ContentRef::Bytes(&value),
                metadata: Metadata::live(History::starting(now), expiry),
            },
        );
        let result = steps(self);
        if self.inner.live().is_some_and(|entry| entry.metadata.expiry == expiry) {
            self.inner.retire(left);
        }
        result
    }

    /// The old value, marked, if it expired less than `window` ago.
    pub(crate) fn stale_within(&mut self, window: Duration) -> Option<Found> {
        self.stale()
            .filter(|stale| self.rules().serves_stale(stale.metadata, window, self.inner.now))?;
        self.inner.shard.counts.served_stale += 1;
        self.inner.snapshot().map(|stale| Found { content: stale.value, is_stale: true })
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
