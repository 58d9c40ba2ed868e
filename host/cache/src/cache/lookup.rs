//! Reads that also tell of the entry's deadline. In a cluster they are what a copy can serve.

use std::time::Duration;

use super::{Cache, Home};
use crate::{LockedEntry, Result, Value};

/// What [`Cache::lookup`] found under a key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lookup {
    /// The value, if there was one.
    pub value: Option<Value>,
    /// The time to the deadline, or [`Duration::MAX`] for never. `None` if the key has no value
    /// afterwards, as when the read itself has ended it.
    pub remaining: Option<Duration>,
    /// Whether the key is kept without a value.
    pub invalidated: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Look {
    /// It counts, and runs the access hook.
    Get,
    Peek,
}

/// A [`Lookup`] without its value, which is too large to pass around.
pub(crate) struct Seen {
    pub remaining: Option<Duration>,
    pub invalidated: bool,
}

impl Look {
    #[inline(always)]
    pub fn at(self, entry: &mut LockedEntry<'_>, value: &mut Option<Value>) -> Seen {
        entry.copy_value(value);
        if self == Look::Get {
            entry.touch();
        }
        Seen { remaining: entry.remaining(), invalidated: entry.is_invalidated() }
    }
}

impl Seen {
    #[cfg(feature = "cluster")]
    #[inline(always)]
    pub fn until(deadline: crate::time::Deadline, now: crate::time::Time) -> Self {
        let remaining = Some(deadline.remaining(now).unwrap_or(Duration::MAX));
        Seen { remaining, invalidated: false }
    }

    fn with(self, value: Option<Value>) -> Lookup {
        Lookup { value, remaining: self.remaining, invalidated: self.invalidated }
    }
}

impl Cache {
    /// Reads a value with its deadline, and runs the access hook. It loads nothing.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let cache = wane::Cache::builder().build()?;
    /// cache.put("key", "value")?;
    /// let found = cache.lookup("key")?;
    /// assert_eq!(found.value.unwrap(), "value");
    /// assert_eq!(found.remaining, Some(Duration::MAX));
    /// # Ok::<(), wane::Error>(())
    /// ```
    #[inline]
    pub fn lookup(&self, key: impl AsRef<[u8]>) -> Result<Lookup> {
        self.look(key.as_ref(), Look::Get)
    }

    /// [`Cache::lookup`], if that is a hit which waits for neither a disk nor a network. Otherwise
    /// this changes nothing. Async code can try it before it moves to a thread that may block.
    pub fn try_lookup(&self, key: impl AsRef<[u8]>) -> Option<Lookup> {
        let (key, mut value) = (key.as_ref(), None);
        let seen = match &self.home {
            Home::Memory => {
                let hit = |entry: &mut LockedEntry<'_>| {
                    Ok(entry.exists().then(|| Look::Get.at(entry, &mut value)))
                };
                self.with_cached_entry(key, hit).ok()?
            }
            Home::Tiers(_) => None,
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => {
                member.look_at_copy(key, Look::Get, self.view.as_deref(), &mut value)
            }
        };
        Some(seen?.with(value))
    }

    /// [`Cache::lookup`] without a hook, or any effect on the entry or the statistics.
    pub fn inspect(&self, key: impl AsRef<[u8]>) -> Result<Lookup> {
        self.look(key.as_ref(), Look::Peek)
    }

    /// The value, without a hook, a load, or any effect on the entry or the statistics.
    pub fn peek(&self, key: impl AsRef<[u8]>) -> Result<Option<Value>> {
        Ok(self.inspect(key)?.value)
    }

    /// Whether the key has a value. Like [`Cache::peek`], this is not a read.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.peek(key)?.is_some())
    }

    /// The time to the deadline: `None` if the key is absent, [`Duration::MAX`] for never.
    pub fn remaining(&self, key: impl AsRef<[u8]>) -> Result<Option<Duration>> {
        Ok(self.inspect(key)?.remaining)
    }

    #[inline]
    fn look(&self, key: &[u8], look: Look) -> Result<Lookup> {
        let mut value = None;
        let seen = match &self.home {
            #[cfg(feature = "cluster")]
            Home::Cluster(member) => member.look(key, look, self.view.as_deref(), &mut value),
            _ => self.with_cached_entry(key, |entry| Ok(look.at(entry, &mut value))),
        };
        Ok(seen?.with(value))
    }
}
