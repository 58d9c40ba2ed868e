//! Carrying out a read or a write: choosing the hook, asking it, and changing the store.

use std::time::Duration;

use bytes::Bytes;

use super::{Exported, Found, LockedEntry, Put, Write};
use crate::engine::Operation;
use crate::list::Id;
use crate::policy::{Entry, History, Hook, Life, Source};
use crate::{EventKind, Failure, Result};

impl LockedEntry<'_> {
    #[inline(always)]
    pub(crate) fn read(&mut self, ttl: Option<Duration>) -> bool {
        if self.is_observed() { self.read_observed(ttl) } else { self.read_unobserved(ttl) }
    }

    #[inline]
    pub(crate) fn write(&mut self, value: &[u8], how: Write) -> Result<Put> {
        if self.is_observed() {
            self.write_observed(value, how)
        } else {
            self.write_unobserved(value, how)
        }
    }

    #[inline(always)]
    pub(super) fn read_unobserved(&mut self, ttl: Option<Duration>) -> bool {
        self.visit.note_use(ttl.is_some() && self.exists());
        let Some(id) = self.live() else {
            self.visit.shard.misses += 1;
            return false;
        };
        self.visit.shard.hits += 1;
        let life = self.judge(id, Hook::Access, None, ttl);
        self.visit.shard.store.count_read(id, life, self.visit.now);
        if ttl.is_some() {
            self.publish(EventKind::Retimed, id, None);
        }
        self.expire_if_over(id, life);
        true
    }

    #[inline(always)]
    pub(super) fn write_unobserved(&mut self, value: &[u8], how: Write) -> Result<Put> {
        self.visit.shard.settings.check_size(self.key, value)?;
        self.visit.note_use(true);
        self.note_write(Some(value));
        let Some(id) = self.live() else {
            return Ok(self.create(value, if let Write::Whole { ttl } = how { ttl } else { None }));
        };
        let (now, header) = (self.visit.now, self.visit.shard.store.header(id));
        let (current, mut history) =
            (header.life(), History { updated: now, accessed: now, ..header.history() });
        let life = match how {
            Write::KeepingTtl => current,
            Write::InPlace => self.judge(id, Hook::Edit, Some(value), None),
            Write::Whole { ttl }
                if current.source() == Source::Caller
                    && self.settings().rules.pinning(ttl).is_none() =>
            {
                // No hook has been following this entry, so it starts afresh.
                history = History::starting(now);
                self.judge_new(value, ttl, Some(current.with_source(Source::Hook)))
            }
            Write::Whole { ttl } => self.judge(id, Hook::Update, Some(value), ttl),
        };
        self.overwrite(id, value, history, life);
        Ok(Put::Replaced)
    }

    pub(super) fn create(&mut self, value: &[u8], ttl: Option<Duration>) -> Put {
        let life = self.judge_new(value, ttl, None);
        if life.deadline.has_passed(self.visit.now) {
            self.decline();
            return Put::NotStored;
        }
        self.insert(value, History::starting(self.visit.now), life);
        Put::Created
    }

    pub(super) fn decline(&mut self) {
        self.visit.shard.counts.not_stored += 1;
        self.drop_stale();
    }

    #[inline(always)]
    fn overwrite(&mut self, id: Id, value: &[u8], history: History, life: Life) {
        let old_value = self.visit.value_for(EventKind::Updated, id);
        let id = self.visit.shard.store.write(id, self.key, value, history, life, self.visit.now);
        self.visit.shard.counts.updated += 1;
        self.publish(EventKind::Updated, id, old_value);
        self.expire_if_over(id, life);
    }

    pub(super) fn insert(&mut self, value: &[u8], history: History, life: Life) {
        let shard = &mut *self.visit.shard;
        if let Found::Invalidated(id) = self.found {
            shard.store.remove(id);
        }
        let id = shard.store.insert(self.hash, self.key, value, history, life, self.visit.now);
        shard.counts.created += 1;
        self.found = Found::Live(id);
        self.publish(EventKind::Created, id, None);
    }

    pub(crate) fn export(&self) -> Option<Exported> {
        let header = self.visit.shard.store.header(self.live()?);
        Some(Exported { value: self.value()?, history: header.history(), life: header.life() })
    }

    pub(crate) fn import(&mut self, entry: &Exported) {
        self.note_write(Some(&entry.value));
        match self.live() {
            Some(id) => self.overwrite(id, &entry.value, entry.history, entry.life),
            None => self.insert(&entry.value, entry.history, entry.life),
        }
        self.observe(|| Operation::Remove);
        self.observe(|| Operation::Existing(entry.clone()));
    }

    #[inline(always)]
    pub(super) fn publish(&mut self, kind: EventKind, id: Id, old_value: Option<Bytes>) {
        self.visit.publish_with(kind, id, self.cause, old_value);
    }

    /// The life of a live entry after this operation.
    #[inline(always)]
    pub(super) fn judge(
        &mut self,
        id: Id,
        hook: Hook,
        new_value: Option<&[u8]>,
        ttl: Option<Duration>,
    ) -> Life {
        let shard = &*self.visit.shard;
        let record = shard.store.record(id);
        let current = record.header.life();
        if current.source() == Source::Caller && ttl.is_none() {
            return current;
        }
        let entry = Entry {
            old_value: (hook != Hook::Access).then_some(record.value),
            history: record.header.history(),
            deadline: current.deadline,
            is_edit: hook == Hook::Edit,
            ..self.new_entry(new_value.unwrap_or(record.value), ttl)
        };
        let decision = self.decide(hook, &entry, Some(current));
        self.record(decision, ttl)
    }

    /// The life of an entry that no hook has seen.
    #[inline]
    fn judge_new(&mut self, value: &[u8], ttl: Option<Duration>, current: Option<Life>) -> Life {
        let decision = self.decide(Hook::Create, &self.new_entry(value, ttl), current);
        self.record(decision, ttl)
    }

    #[inline(always)]
    pub(super) fn decide(
        &self,
        hook: Hook,
        entry: &Entry<'_>,
        current: Option<Life>,
    ) -> (Life, Option<Failure>) {
        self.visit.shard.settings.rules.decide_or_pin(self.view, hook, entry, current)
    }

    #[inline(always)]
    pub(super) fn record(
        &mut self,
        (life, failure): (Life, Option<Failure>),
        ttl: Option<Duration>,
    ) -> Life {
        self.failure = failure;
        if let Some(cause) = failure {
            self.visit.shard.counts.count_failure(cause);
        }
        if self.settings().rules.pinning(ttl).is_some() {
            self.visit.shard.counts.pinned_writes += 1;
        }
        life
    }

    #[inline(always)]
    pub(super) fn new_entry<'e>(
        &'e self,
        value: &'e [u8],
        requested_ttl: Option<Duration>,
    ) -> Entry<'e> {
        let (timeline, random) = (&self.visit.engine.timeline, &self.visit.shard.random);
        Entry { requested_ttl, ..Entry::new(self.key, value, self.visit.now, timeline, random) }
    }

    #[inline(always)]
    pub(super) fn expire_if_over(&mut self, id: Id, life: Life) {
        let is_over = life.deadline.has_passed(self.visit.now);
        self.found =
            if is_over { Found::after_check(self.visit.reborrow(), id) } else { Found::Live(id) };
    }
}
