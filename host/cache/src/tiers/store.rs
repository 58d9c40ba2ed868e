//! The external store's part in an operation on a cache that writes through.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use bytes::Bytes;

use super::{Locked, Tiers};
use crate::events::Wakeups;
use crate::external::WriteThrough;
use crate::{Error, LockedEntry, Policy, Result};

impl Tiers {
    /// [`Tiers::apply`] for an operation that depends on the key's present value, which is the
    /// store's if the cache has none. The key stays locked from the load to the write.
    pub fn load_and_apply<T>(
        &self,
        locked: &Locked<'_>,
        key: &[u8],
        view: Option<&Policy>,
        wakeups: &mut Wakeups,
        operation: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let before = self.find(key)?;
        if let Some(damage) = before.as_ref().and_then(|kept| kept.damage.clone()) {
            return Err(damage);
        }
        let Some(WriteThrough(store)) = self.engine.settings().write_through.clone() else {
            return self.apply_to(before, key, view, wakeups, operation);
        };
        // Only the operation's own clock can say whether the entry is still live.
        let attempt = self.apply_to(before, key, view, wakeups, |entry| {
            if entry.exists() { operation(entry).map(Ok) } else { Ok(Err(operation)) }
        })?;
        attempt.or_else(|operation| {
            let loaded = self.while_in_store(key, || store.load(key));
            let loaded = loaded.map_err(|error| Error::Load(error.into()));
            self.apply(locked, key, view, wakeups, |entry| entry.with_loaded(loaded, operation))
        })
    }

    /// Passes on a value that a caller has written or, for `None`, its removal.
    pub(super) fn write_through(
        &self,
        WriteThrough(store): &WriteThrough,
        key: &[u8],
        value: Option<&Bytes>,
    ) -> Result<()> {
        let stored = self.while_in_store(key, || match value {
            Some(value) => store.write(key, value),
            None => store.delete(key),
        });
        stored.map_err(|error| Error::WriteThrough(error.into()))
    }

    fn while_in_store<T>(&self, key: &[u8], call: impl FnOnce() -> T) -> T {
        self.in_store().insert(key.to_vec());
        let result = catch_unwind(AssertUnwindSafe(call));
        self.in_store().remove(key);
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }
}
