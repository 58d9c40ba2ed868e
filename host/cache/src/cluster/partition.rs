//! This node's side of one partition, and keeping its copies in step with records.

use std::collections::{BTreeMap, HashMap, HashSet};

use bytes::Bytes;

use super::copies::{Copies, Rest, Tag};
use super::feed::{CommitId, Feed};
use super::judge::Judge;
use super::record::{Offset, Record};
use super::redis::{Place, Status};
use super::touch::Touch;
use super::{Member, Scope};
use crate::bounds::Usage;
use crate::engine::Happening;
use crate::events::Wakeups;
use crate::hash::KeyHasher;
use crate::list::Id;
use crate::policy::{Entry, History, Hook, Life, Source};
use crate::random::Random;
use crate::store::State;
use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::time::{Deadline, Time};
use crate::{Action, Error, Event, EventKind, Stats};

pub(super) struct Partition {
    pub local: Mutex<Local>,
    /// The feed has moved.
    pub advanced: Condvar,
    pub place: Place,
}

pub(super) struct Local {
    /// Copies are served until then.
    pub trusted_until: Deadline,
    pub judge: Judge,
    pub copies: Copies,
    pub random: Random,
    pub counts: Stats,
    pub feed: Feed,
    pub gaps: Gaps,
    pub offset: Option<Offset>,
    pub status: Status,
    /// Redis has nothing to sweep before this.
    pub next_due: Deadline,
    /// Set when a request fails, and cleared when one succeeds.
    pub failure: Option<Failure>,
    /// When to ask for the head of the chain.
    pub next_check: Deadline,
    /// Its last upkeep left work that need not wait.
    pub has_backlog: bool,
    /// A thread is doing its upkeep.
    pub is_tended: bool,
    pub touches: BTreeMap<Deadline, Vec<Touch>>,
    /// The events of this node's commits, which wait for their place among the notices.
    pub unannounced: HashMap<CommitId, Vec<Event>>,
    reported: Usage,
}

#[derive(Clone)]
pub(super) struct Failure {
    pub error: Error,
    /// The upkeep sends nothing before this.
    pub retry_at: Deadline,
}

/// What a replicated cache lacks, and so must ask Redis about.
#[derive(Default)]
pub(super) struct Gaps {
    /// It is catching up, and has come this far.
    pub from: Option<u32>,
    pub keys: HashSet<Bytes>,
    /// It has evicted, so any key may be missing.
    pub is_over_bound: bool,
}

impl Gaps {
    pub fn may_hide(&self, key: &[u8]) -> bool {
        self.from.is_some() || self.is_over_bound || self.keys.contains(key)
    }
}

impl Partition {
    pub fn new(place: Place, judge: Judge, hasher: KeyHasher, number: usize) -> Self {
        let local = Local {
            trusted_until: Deadline(0),
            copies: Copies::new(hasher, judge.settings.eviction),
            judge,
            random: Random::new(hasher.hash(&(!number).to_le_bytes())),
            counts: Stats::default(),
            feed: Feed::default(),
            gaps: Gaps::default(),
            offset: None,
            status: Status::default(),
            next_due: Deadline::NEVER,
            failure: None,
            next_check: Deadline(0),
            has_backlog: false,
            is_tended: false,
            touches: BTreeMap::new(),
            unannounced: HashMap::new(),
            reported: Usage::default(),
        };
        Partition { local: Mutex::new(local), advanced: Condvar::new(), place }
    }
}

/// Work on a locked partition, all of it at one instant. At the end it tells the member what changed.
pub(super) struct Visit<'a> {
    pub member: &'a Member,
    pub local: MutexGuard<'a, Local>,
    /// Declared after `local`, so that it is dropped once the lock is free.
    pub wakeups: Wakeups,
    pub now: Time,
    /// There is nothing to tell, as after most reads.
    pub is_settled: bool,
}

impl Visit<'_> {
    /// Makes the key's copy what `record` says. A new copy needs `value`, and in a shared cache
    /// also `own`, the life that this node's policy has given it.
    pub fn follow(
        &mut self,
        key: &[u8],
        record: Option<&Record>,
        value: Option<&[u8]>,
        own: Option<Life>,
    ) -> Option<Id> {
        let id = record.and_then(|record| self.keep(key, record, value, own));
        if id.is_none() {
            self.drop_copy(key);
        }
        if self.member.scope == Scope::Replicated {
            let gaps = &mut self.local.gaps;
            if record.is_some() && id.is_none() && !gaps.is_over_bound {
                gaps.keys.insert(Bytes::copy_from_slice(key));
            } else {
                gaps.keys.remove(key);
            }
        }
        id
    }

    fn keep(
        &mut self,
        key: &[u8],
        record: &Record,
        value: Option<&[u8]>,
        own: Option<Life>,
    ) -> Option<Id> {
        let (now, Local { judge, copies, .. }) = (self.now, &mut *self.local);
        let tag = Tag::of(record, judge.owner);
        let is_alive = |life: &Life| !life.deadline.min(tag.deadline()).has_passed(now);
        if let Some(id) = copies.find_of(key, record) {
            let header = copies.store.header(id);
            let life = judge.life_here(record, own.unwrap_or(header.life()));
            let has_later_read = own.is_none()
                && header.marks.unsaved()
                && header.history().accessed >= record.decided
                && !record.is_pinned();
            let life = if has_later_read { header.life() } else { life };
            return is_alive(&life).then(|| copies.retime(id, key, tag, life, now));
        }
        let (own, value, history) = match (judge.scope, record.state) {
            (Scope::Shared, State::Live) => {
                (own?, value?, History { accessed: now, ..record.history })
            }
            (Scope::Shared, _) => return None,
            (_, State::Live) => (ENDLESS, value?, record.history),
            (_, _) => (ENDLESS, &[][..], record.history),
        };
        let life = Some(judge.life_here(record, own)).filter(is_alive)?;
        self.drop_copy(key);
        Some(self.local.copies.insert(
            key,
            value,
            tag,
            Rest { history, life, state: record.state },
            now,
        ))
    }

    pub fn drop_copy(&mut self, key: &[u8]) {
        if let Some(id) = self.local.copies.find(key) {
            self.save_reads(id);
            self.local.copies.store.remove(id);
        }
    }

    /// The life that a fetched entry has under this node's policy. `None` if it is passed over.
    pub fn own_life(&mut self, key: &[u8], record: &Record, value: &[u8]) -> Option<Life> {
        let copy = self.local.copies.find_of(key, record);
        let held = copy.map(|id| self.local.copies.store.header(id).life());
        let own = match held.filter(|life| !life.deadline.has_passed(self.now)) {
            Some(life) => life,
            None if self.member.scope != Scope::Shared || record.is_pinned() => ENDLESS,
            None => {
                copy.inspect(|&id| self.end_copy(id));
                self.judge_as_of_write(key, record, value)
            }
        };
        let life = self.local.judge.life_here(record, own);
        (!life.deadline.has_passed(self.now)).then_some(life)
    }

    fn judge_as_of_write(&mut self, key: &[u8], record: &Record, value: &[u8]) -> Life {
        let Local { judge, random, counts, .. } = &mut *self.local;
        let written = record.history.updated.min(self.now);
        let history = History { accessed: self.now, ..History::starting(written) };
        let entry = Entry {
            history,
            ..Entry::new(key, value, written, &self.member.engine.timeline, random)
        };
        let (life, failure) = judge.settings.rules.decide(None, Hook::Create, &entry, None);
        failure.inspect(|&cause| counts.count_failure(cause));
        life
    }

    /// Drops a copy whose life is over. If that life was cluster-wide, Redis has the last word.
    pub fn end_copy(&mut self, id: Id) {
        let (copy, _) = self.local.copies.get(id);
        let (key, life) = (self.local.copies.key(id), copy.header.life());
        if self.local.judge.is_local(life) {
            let expiry = Happening { kind: EventKind::Expired, life, was_invalidated: false };
            let events = &self.member.engine.events;
            let value = events.wants_values(expiry.kind).then(|| copy.value_bytes());
            self.announce(&Event { value, ..self.member.event(&key, expiry, self.now) });
            self.local.counts.count_expiry(life.action());
        } else if self.member.scope == Scope::Replicated && !self.local.gaps.is_over_bound {
            self.local.gaps.keys.insert(key);
        }
        self.save_reads(id);
        self.local.copies.store.remove(id);
    }

    /// Returns whether there was a copy to evict. The entry stays in Redis, so there is no event.
    pub fn evict(&mut self) -> bool {
        let Some(victim) = self.local.copies.store.victim(None) else { return false };
        self.save_reads(victim);
        let Local { copies, gaps, counts, .. } = &mut *self.local;
        copies.store.evict(victim);
        counts.evicted += 1;
        *gaps = Gaps { is_over_bound: true, ..Gaps::default() };
        true
    }

    pub fn announce(&mut self, event: &Event) {
        let events = &self.member.engine.events;
        if events.wants(event.kind) {
            events.publish(event, &mut self.wakeups);
        }
    }

    /// When the background thread next has work here, besides its regular check.
    pub fn next_work(&self) -> Deadline {
        let Local { judge, copies, touches, next_due, .. } = &*self.local;
        let sweep_time = |due| self.member.alarm.sweep_time(due, &judge.settings);
        let touch = touches.first_key_value().map_or(Deadline::NEVER, |(due, _)| *due);
        let in_redis = sweep_time(*next_due).min(touch).max(self.retry_at());
        sweep_time(copies.store.next_work()).min(in_redis)
    }

    pub fn retry_at(&self) -> Deadline {
        self.local.failure.as_ref().map_or(Deadline(0), |failure| failure.retry_at)
    }

    #[inline(never)]
    fn settle(&mut self) {
        let Local { copies, reported, .. } = &mut *self.local;
        copies.store.compact();
        self.member.total.report(std::mem::replace(reported, copies.store.usage()), *reported);
        // Whoever is tending it looks again afterwards.
        if !self.local.is_tended {
            self.member.alarm.ring_by(self.next_work());
        }
    }
}

impl Drop for Visit<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.is_settled {
            self.settle();
        }
    }
}

/// The life of an entry about which no policy has spoken.
pub(super) const ENDLESS: Life = Life::new(Deadline::NEVER, Action::Destroy, Source::Hook);
