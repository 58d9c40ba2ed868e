//! The steps that loads take, and stale values.

use std::time::Duration;

use super::LockedEntry;
use crate::base::attributes::{Attributes, AttributesRef, StaleWindows};
use crate::base::error::Result;
use crate::engine::fetched::Fetched;
use crate::events::sampler::Observed;
use crate::memory::flight::Found;
use crate::rules::change::{Change, Operation, WriteMode};
use crate::rules::metadata::{EntryState, ExpiryState, History, Metadata, Stored};
use crate::rules::requests::{kept_by_edit, kept_by_load};

impl LockedEntry<'_> {
    /// Asks the rules about what a load has found, and changes nothing. The result has all its attributes.
    pub(crate) fn preview_loaded(&self, fetched: &Fetched) -> Result<Change> {
        self.check_content(fetched.content.as_ref())?;
        let old = self.with_value();
        let callers = [old.map(|old| old.attributes).unwrap_or_default(), self.given_tags()];
        let base = kept_by_load(fetched.attributes.clone()?.as_ref(), callers)?;
        let change = self.apply(old, Operation::Load(fetched.content.as_ref()), base.as_ref());
        let after_failure =
            || kept_by_edit(change.failure.and(old)?.attributes, base.as_ref()).ok();
        Ok(Change { attributes: change.attributes.or_else(after_failure).or(Some(base)), ..change })
    }

    /// Stores it. It came from the external store, so it is not written to it.
    pub(crate) fn put_loaded(&mut self, Fetched { content, .. }: &Fetched, change: &Change) {
        self.note_use(true);
        self.count(change, None);
        self.inner.edit.iter_mut().for_each(|edit| edit.effects.is_loaded = true);
        let (was_absent, attributes) = (!self.exists(), change.attributes.as_ref());
        let attributes = attributes.map(Attributes::as_ref).unwrap_or_default();
        self.inner.note_end(None);
        self.store(Stored { value: content.as_ref(), attributes, metadata: change.metadata });
        self.inner.memory.note_value(self.hash, Some(content.as_ref()), self.inner.now);
        let mode = WriteMode::Whole { ttl: None };
        self.observe(|| Observed::Write {
            value: content.clone(),
            mode,
            was_absent,
            is_reload: true,
        });
    }

    /// Runs `steps` on what the external store has under this absent key, also if the policy does not keep it.
    pub(crate) fn with_loaded<T>(
        &mut self,
        loaded: Result<Option<Fetched>>,
        steps: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.inner.shard.counts.loads += 1;
        self.inner.shard.counts.load_failures += u64::from(loaded.is_err());
        let Some(fetched) = loaded? else {
            self.drop_stale();
            return steps(self);
        };
        self.inner.shard.supersede_load(self.key);
        self.check_content(fetched.content.as_ref())?;
        match self.preview_loaded(&fetched) {
            Ok(change) => self.put_loaded(&fetched, &change),
            Err(_) => self.drop_stale(),
        }
        if self.exists() {
            return steps(self);
        }
        // It stands in for as long as the steps last.
        let (now, left) = (self.inner.now, self.inner.metadata());
        let expiry =
            ExpiryState { deadline: now.after(Duration::from_millis(1)), ..ExpiryState::NEVER };
        let (value, metadata) =
            (fetched.content.as_ref(), Metadata::live(History::starting(now), expiry));
        let attributes = AttributesRef::default();
        self.inner.store(self.key, self.hash, Stored { value, attributes, metadata });
        let result = steps(self);
        if self.inner.live().is_some_and(|entry| entry.metadata.expiry == expiry) {
            self.inner.retire(left);
        }
        result
    }

    /// The old value, marked, if it is within the one of its windows that `pick` chooses.
    pub(crate) fn stale_within(&mut self, pick: fn(StaleWindows) -> Duration) -> Option<Found> {
        let (stale, rules) = (self.stale()?, self.rules());
        let window = pick(rules.stale_windows.with(stale.attributes));
        if !rules.serves_stale(stale.metadata, window, self.inner.now) {
            return None;
        }
        self.inner.shard.counts.served_stale += 1;
        self.inner.snapshot().map(|stale| Found { content: stale.value, is_stale: true })
    }

    /// The entry, if it is live or stale.
    pub(crate) fn with_value(&self) -> Option<Stored<'_>> {
        self.inner.stored().filter(|entry| entry.metadata.state != EntryState::Invalidated)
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
