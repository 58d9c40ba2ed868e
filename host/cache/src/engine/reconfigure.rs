//! Changing a running cache's settings.
//!
//! The settings, and with them the policy, are replaced while every shard is locked.

use std::sync::Arc;

use super::session::Session;
use super::{Blocking, Engine};
use crate::backend::{Intent, Listed};
use crate::base::attributes::Selector;
use crate::base::error::Result;
use crate::base::reentry;
use crate::rules::metadata::EntryState;
use crate::settings::Settings;

const BATCH: usize = 256;

impl Engine {
    pub fn reconfigure(&self, change: impl FnOnce(&Settings) -> Result<Settings>) -> Result<()> {
        reentry::check(self.memory.timeline.locks)?;
        reentry::check(self.reconfiguring_id)?;
        let _alone = self.reconfiguring.lock();
        if self.is_overdue() {
            self.expire_cache(Blocking::Yes)?;
        }
        let old = self.memory.settings();
        let new = Arc::new(reentry::holding(self.reconfiguring_id, || change(&old))?);
        self.choice.validate(&new)?;
        let (old_windows, new_windows) = (old.rules.stale_windows, new.rules.stale_windows);
        if new_windows != old_windows {
            // What is over by the old window must not be brought back, or dated anew, by the new one.
            self.sweep()?;
        }
        // Steps in the table do not wait for sessions, so the last session must end first.
        let is_last_session =
            self.backend.is_none() && old.write_through.is_some() && new.write_through.is_none();
        let all_keys = is_last_session.then(|| self.key_locks.lock_all());
        self.memory.set_settings(&new)?;
        drop(all_keys);

        self.backend.iter().for_each(|backend| backend.follow_settings());
        self.make_room(None);
        self.memory.reshard()?;
        self.memory.alarm.ring_now();
        // Each counts, since an entry may have its own in place of the other.
        let is_window_shorter = new_windows.while_revalidate < old_windows.while_revalidate
            || new_windows.if_error < old_windows.if_error;
        if new.rules.max_ttl < old.rules.max_ttl || is_window_shorter {
            self.apply_limits(new.rules.max_ttl < old.rules.max_ttl)?;
        }
        Ok(())
    }

    /// Applies a shorter stale window to the entries that exist, and a lower `max_ttl` if there is one.
    fn apply_limits(&self, is_max_ttl_lower: bool) -> Result<()> {
        let mut next = Some(0);
        while let Some(from) = next {
            let entries;
            (entries, next) = self.list(from, Selector::ALL, BATCH)?;
            for Listed { key, metadata, .. } in entries {
                if is_max_ttl_lower || metadata.state == EntryState::Stale {
                    let applied = self.with_entry(&key, None, Intent::Write, |entry| {
                        entry.apply_limits();
                        Ok(())
                    });
                    applied
                        .or_else(|error| if self.is_damaged(&key) { Ok(()) } else { Err(error) })?;
                }
            }
        }
        Ok(())
    }

    /// Whether the key's entry is in the backend, and cannot be read.
    pub fn is_damaged(&self, key: &[u8]) -> bool {
        let session = Session::begin(self, Some(&[key]), Intent::Peek).ok().flatten();
        session.is_some_and(|session| {
            session.changes.edits.values().any(|edit| edit.location.damage.is_some())
        })
    }
}
