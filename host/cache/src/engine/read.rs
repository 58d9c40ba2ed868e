//! Reads. A hit in memory is served under the shard's lock alone, in every mode.
//!
//! If the access hook only extends the deadline, a disk is told later: at an eviction, a flush, or
//! the record's old deadline. A miss in memory, or a read that the backend must hear of first,
//! takes a session as a write does.

use super::Engine;
use super::entry::LockedEntry;
use super::session::Session;
use crate::backend::{Intent, Outcome};
use crate::base::error::{Error, Result};
use crate::base::time::Deadline;
use crate::memory::entry::EntryMut;
use crate::rules::change::{Change, Operation};
use crate::rules::metadata::Snapshot;
use crate::rules::policy::Overrides;

/// What the rules have made of a read of an entry in memory. If it has to be committed after all,
/// this keeps the hook from being asked twice.
pub(super) struct DecidedRead {
    entry: Snapshot,
    change: Change,
}

impl Engine {
    /// Runs `steps`, which only peek or read once, as `intent` says. They may be run again if
    /// another node changes the entry meanwhile.
    #[inline(always)]
    pub fn read<T>(
        &self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        mut steps: impl FnMut(&mut LockedEntry<'_>) -> T,
    ) -> Result<T> {
        match &self.backend {
            None => {
                // Not as the result, which would be written in parts and copied whole. That stalls the CPU.
                let mut read = None;
                self.with_entry(
                    key,
                    overrides,
                    intent,
                    #[inline(always)]
                    |entry| {
                        read = Some(steps(entry));
                        Ok(())
                    },
                )?;
                Ok(read.expect("the steps have run"))
            }
            Some(_) => self.read_with_backend(key, overrides, intent, steps),
        }
    }

    /// [`Engine::read`], if that is a hit which waits for nothing.
    pub fn try_read<T>(
        &self,
        key: &[u8],
        overrides: Option<&Overrides>,
        mut steps: impl FnMut(&mut LockedEntry<'_>) -> T,
    ) -> Option<T> {
        self.hit(key, overrides, Intent::Read, &mut steps, &mut None)
    }

    #[inline(never)]
    fn read_with_backend<T>(
        &self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        mut steps: impl FnMut(&mut LockedEntry<'_>) -> T,
    ) -> Result<T> {
        let mut decided = None;
        match self.hit(key, overrides, intent, &mut steps, &mut decided) {
            Some(result) => Ok(result),
            None => self.read_in_session(key, overrides, intent, &mut steps, decided),
        }
    }

    #[inline(always)]
    fn hit<T>(
        &self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        steps: &mut impl FnMut(&mut LockedEntry<'_>) -> T,
        decided: &mut Option<Box<DecidedRead>>,
    ) -> Option<T> {
        let hash = self.memory.hasher.hash(key);
        let (mut shard, likely) = self.memory.lock_and_guess(hash).ok()?;
        let id = likely
            .filter(|&id| shard.table.entry(id).has_key(key))
            .or_else(|| shard.table.find(hash, key))?;
        let header = shard.table.header(id);
        if !header.is_live(shard.now)
            || header.bits.locked()
            || self.memory.activity.is_overdue(&shard.settings, shard.now)
        {
            return None;
        }
        let backend = self.backend.as_deref();
        let cutoff = backend
            .map_or(Some(Deadline::NEVER), |backend| backend.check_copy(&shard, id, intent))?;
        let mut change = None;
        if intent == Intent::Read {
            let entry = LockedEntry::new(EntryMut::at(&mut shard, id), key, hash, overrides);
            let Change { metadata, attributes, .. } =
                change.insert(entry.preview(Operation::Read(None)));
            if attributes.is_some()
                || backend.is_some_and(|backend| !backend.defer_read(&mut shard, id, metadata))
            {
                let entry = shard.table.entry(id).snapshot();
                *decided = change.map(|change| Box::new(DecidedRead { entry, change }));
                return None;
            }
        }
        let mut entry = LockedEntry::new(EntryMut::at(&mut shard, id), key, hash, overrides);
        (entry.decided_read, entry.cutoff) = (change.as_ref(), cutoff);
        Some(steps(&mut entry))
    }

    #[inline(never)]
    fn read_in_session<T>(
        &self,
        key: &[u8],
        overrides: Option<&Overrides>,
        intent: Intent,
        steps: &mut dyn FnMut(&mut LockedEntry<'_>) -> T,
        decided: Option<Box<DecidedRead>>,
    ) -> Result<T> {
        let mut session = Session::begin(self, Some(&[key]), intent)?.ok_or(Error::Closed)?;
        let is_unchanged = |decided: &DecidedRead| {
            let Snapshot { value, attributes, metadata } = &decided.entry;
            session.entry(key).is_some_and(|found| {
                found.value == *value
                    && found.attributes == *attributes
                    && found.metadata.expiry == metadata.expiry
                    && found.metadata.history.hits == metadata.history.hits
            })
        };
        let change = decided.filter(|decided| is_unchanged(decided)).map(|decided| decided.change);
        let result = session.step(key, overrides, change.as_ref(), |entry| Ok(steps(entry)));
        match session.commit()? {
            Outcome::Committed => result,
            Outcome::Conflict => {
                self.with_entry(key, overrides, Intent::Load, |entry| Ok(steps(entry)))
            }
        }
    }
}
