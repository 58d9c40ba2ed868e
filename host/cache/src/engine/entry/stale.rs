//! What loads and tiers do with an entry that callers cannot.

use std::time::Duration;

use bytes::Bytes;

use super::{Found, LockedEntry, Write};
use crate::engine::Operation;
use crate::list::Id;
use crate::policy::{Entry, History, Hook, Life, Source};
use crate::store::State;
use crate::time::{Deadline, Time, millis};
use crate::{Action, EventKind, Result, Value};

impl LockedEntry<'_> {
    /// The old value, marked, if it expired less than `window` ago.
    pub(crate) fn stale_within(&mut self, window: Duration) -> Option<Value> {
        let (id, expired_at) = self.stale()?;
        let record = self.visit.shard.store.record(id);
        let end = self
            .settings()
            .rules
            .cap(Time(expired_at.0).after(window), record.header.history().updated);
        let value =
            (!end.has_passed(self.visit.now)).then(|| Value::stale(record.value_bytes()))?;
        self.counts().served_stale += 1;
        Some(value)
    }

    /// Stores what a load has found. It came from the external store, so it is not written to it.
    pub(crate) fn put_loaded(&mut self, value: &[u8]) -> Result<()> {
        self.check_size(value)?;
        self.visit.note_use(true);
        match self.judge_refresh(value) {
            Some((history, life)) if !life.deadline.has_passed(self.visit.now) => {
                self.insert(value, history, life)
            }
            Some(_) => self.decline(),
            None => _ = self.create(value, None),
        }
        let how = Write::Whole { ttl: None };
        self.observe(|| Operation::Write {
            value: Bytes::copy_from_slice(value),
            how,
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
        self.counts().loads += 1;
        self.counts().load_failures += u64::from(loaded.is_err());
        let Some(value) = loaded? else {
            self.drop_stale();
            return steps(self);
        };
        self.supersede_load();
        self.put_loaded(&value)?;
        if self.exists() {
            return steps(self);
        }
        let (now, left) = (self.visit.now, self.id());
        let brief = Life::new(now.after(Duration::from_millis(1)), Action::Destroy, Source::Hook);
        let store = &mut self.visit.shard.store;
        left.inspect(|&id| store.remove(id));
        self.found = Found::Live(store.insert(
            self.hash,
            self.key,
            &value,
            History::starting(now),
            brief,
            now,
        ));
        let result = steps(self);
        if let Some(id) =
            self.live().filter(|&id| self.visit.shard.store.header(id).life() == brief)
        {
            self.visit.shard.store.remove(id);
            self.found = Found::Absent;
        }
        result
    }

    /// Drops a stale value that is known to be wrong.
    pub(crate) fn drop_stale(&mut self) {
        if let Found::Invalidated(id) = self.found
            && self.visit.shard.store.header(id).state() == State::Stale
        {
            self.found =
                self.visit.end_value(id, self.visit.now).map_or(Found::Absent, Found::Invalidated);
        }
    }

    pub(crate) fn evict(&mut self) {
        if let Some(id) = self.id() {
            self.publish(EventKind::Evicted, id, None);
            self.counts().evicted += u64::from(self.exists());
            self.visit.shard.store.remove(id);
            self.found = Found::Absent;
        }
    }

    /// Asks the update hook about a value that replaces a stale one. `None` if this is no refresh,
    /// or if the hook would keep a deadline that has passed.
    fn judge_refresh(&mut self, value: &[u8]) -> Option<(History, Life)> {
        let (id, deadline) = self.stale()?;
        let (now, record) = (self.visit.now, self.visit.shard.store.record(id));
        let (history, current) =
            (record.header.history(), Life { deadline, ..record.header.life() });
        if current.source() == Source::Caller {
            return None;
        }
        let entry = Entry {
            old_value: Some(record.value),
            history,
            deadline,
            ..self.new_entry(value, None)
        };
        // A deadline that no answer gives, so that "unchanged" can be told from "now".
        let kept = Life { deadline: Deadline(0), ..current };
        let decision = self.decide(Hook::Update, &entry, Some(kept));
        let life = self.record(decision, None);
        (life.deadline != kept.deadline)
            .then_some((History { updated: now, accessed: now, ..history }, life))
    }

    /// The stale entry, and the deadline that it has passed.
    fn stale(&self) -> Option<(Id, Deadline)> {
        let Found::Invalidated(id) = self.found else { return None };
        let header = self.visit.shard.store.header(id);
        let expired_at = header.deadline().0.saturating_sub(millis(self.settings().stale_window()));
        // It lies ahead only if the windows have been shortened since.
        (header.state() == State::Stale && expired_at <= self.visit.now.0)
            .then_some((id, Deadline(expired_at)))
    }
}
