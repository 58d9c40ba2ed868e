//! Reads: from a copy if it can be trusted, and otherwise from Redis.

use bytes::Bytes;

use super::exchange::{Answer, Fetched};
use super::partition::{Local, Visit};
use super::redis::Values;
use super::{Member, Scope, Sight};
use crate::cache::{Look, Seen};
use crate::engine::{Exported, Observation, Operation};
use crate::events::Wakeups;
use crate::list::Id;
use crate::policy::{Entry, Hook, Source};
use crate::store::State;
use crate::{Policy, Result, Value};

/// One read of a key. `value` is where its value goes.
struct Read<'a> {
    key: &'a [u8],
    hash: u64,
    look: Look,
    view: Option<&'a Policy>,
    value: &'a mut Option<Value>,
}

impl Member {
    #[inline]
    pub fn look(
        &self,
        key: &[u8],
        look: Look,
        view: Option<&Policy>,
        value: &mut Option<Value>,
    ) -> Result<Seen> {
        match self.look_at_copy(key, look, view, value) {
            Some(seen) => Ok(seen),
            None => self.look_further(Read {
                key,
                hash: self.engine.hasher.hash(key),
                look,
                view,
                value,
            }),
        }
    }

    /// A hit that needs no I/O, or nothing.
    #[inline(always)]
    pub fn look_at_copy(
        &self,
        key: &[u8],
        look: Look,
        view: Option<&Policy>,
        value: &mut Option<Value>,
    ) -> Option<Seen> {
        let hash = self.engine.hasher.hash(key);
        let local = self.partitions[self.partition_of(key)].local.lock();
        // The copy travels from memory while the clock is read.
        let likely = local.copies.store.likely(hash)?;
        let now = self.engine.timeline.now();
        if local.trusted_until.has_passed(now) {
            return None;
        }
        let store = &local.copies.store;
        let id = if store.record(likely).key == key { likely } else { store.find(hash, key)? };
        let wakeups = Wakeups::default();
        Visit { member: self, local, wakeups, now, is_settled: true }
            .read_copy(id, &mut Read { key, hash, look, view, value })
    }

    #[inline(never)]
    fn look_further(&self, mut read: Read<'_>) -> Result<Seen> {
        self.engine.open_now()?;
        let partition = self.partition_of(read.key);
        if let Some(miss) = self.visit(partition).known_miss(&read) {
            return Ok(miss);
        }
        let answer = self.fetch(partition, &[Bytes::copy_from_slice(read.key)], Values::All)?;
        let seen = self.visit(partition).read_fetched(&answer, &mut read);
        self.make_room();
        match seen {
            Some(seen) => Ok(seen),
            None => self.with_entry(read.key, read.view, Sight::Here, |entry| {
                Ok(read.look.at(entry, read.value))
            }),
        }
    }
}

impl Visit<'_> {
    /// A replicated cache knows what it does not have.
    fn known_miss(&mut self, read: &Read<'_>) -> Option<Seen> {
        let Local { trusted_until, copies, gaps, .. } = &*self.local;
        if self.member.scope != Scope::Replicated || trusted_until.has_passed(self.now) {
            return None;
        }
        let invalidated = match copies.find(read.key).map(|id| copies.store.header(id)) {
            None if !gaps.may_hide(read.key) => false,
            Some(key) if key.state() != State::Live && !key.deadline().has_passed(self.now) => true,
            _ => return None,
        };
        Some(self.miss(read, invalidated))
    }

    /// `None` if the read must be done under the key's lock.
    fn read_fetched(&mut self, answer: &Answer<Vec<Fetched>>, read: &mut Read<'_>) -> Option<Seen> {
        let (fetched, key, scope) = (answer.body.first()?, read.key, self.member.scope);
        self.local.counts.fetches += 1;
        // Whoever finds an entry expired must end it, or a late touch could bring it back.
        let is_overdue =
            fetched.record.as_ref().is_some_and(|it| it.deadline().has_passed(self.now));
        if is_overdue || (scope != Scope::Partitioned && !self.admit(answer, key)) {
            return None;
        }
        let Some((record, value)) = fetched.live() else {
            if scope != Scope::Partitioned {
                self.follow(key, fetched.record.as_ref(), None, None);
            }
            return Some(self.miss(read, fetched.record.is_some()));
        };
        let Some(own) = self.own_life(key, record, value) else {
            self.drop_copy(key);
            return Some(self.miss(read, false));
        };
        let is_new = self.local.copies.find_of(key, record).is_none();
        let id = self.follow(key, Some(record), Some(value), is_new.then_some(own))?;
        let is_kept = match scope {
            Scope::Shared => !is_new || read.look == Look::Get,
            Scope::Replicated => true,
            Scope::Partitioned => false,
        };
        if let Some(deadline) =
            self.local.judge.missing_deadline(record, own).filter(|_| is_new && is_kept)
        {
            self.leave_touch(id);
            // The other nodes must know of an earlier end before it comes.
            if deadline < record.deadline() {
                return None;
            }
        }
        let seen = self.read_copy(id, read);
        if !is_kept {
            self.drop_copy(key);
        }
        seen
    }

    fn miss(&mut self, read: &Read<'_>, invalidated: bool) -> Seen {
        self.local.counts.misses += u64::from(read.look == Look::Get);
        if read.look == Look::Get && self.member.engine.tap.includes(read.hash) {
            self.member.engine.tap.record(Observation::new(read.key, self.now, Operation::Miss));
        }
        Seen { remaining: None, invalidated }
    }

    /// `None`, with nothing changed, if the copy will not do.
    #[inline(always)]
    fn read_copy(&mut self, id: Id, read: &mut Read<'_>) -> Option<Seen> {
        let (now, Local { judge, copies, random, counts, .. }) = (self.now, &mut *self.local);
        let (copy, tag) = copies.get(id);
        if !copy.header.is_live(now) || tag.deadline().has_passed(now) {
            return None;
        }
        let (current, history) = (copy.header.life(), copy.header.history());
        if read.look == Look::Peek {
            copy.share_value(read.value);
            return Some(Seen::until(tag.expected_end(current, history.accessed), now));
        }
        let (life, failure) = if current.source() == Source::Caller {
            (current, None)
        } else {
            let new = Entry::new(read.key, copy.value, now, &self.member.engine.timeline, random);
            let entry = Entry { history, deadline: current.deadline, ..new };
            judge.settings.rules.decide(read.view, Hook::Access, &entry, Some(current))
        };
        let moves_deadline = life != current && !judge.is_local(life);
        let is_news = moves_deadline || tag.has_idle_timer();
        // Other nodes must not go on reading what this read ends, nor end what it extends.
        if is_news
            && ((moves_deadline && life.deadline < tag.deadline())
                || tag.deadline() < now.after(2 * self.member.cluster.settings.touch_interval))
        {
            return None;
        }
        copy.share_value(read.value);
        if self.member.engine.tap.includes(read.hash) {
            let entry = Exported { value: copy.value_bytes().into(), history, life: current };
            let hit = Observation::new(read.key, now, Operation::Hit { entry, ttl: None });
            let (life, is_under_view) = (Some(life), read.view.is_some());
            self.member.engine.tap.record(Observation { life, is_under_view, ..hit });
        }
        // With no copy to count them in, hooks would never see any hits.
        let counts_hits =
            judge.scope == Scope::Partitioned && judge.settings.rules.policy.hooks.is_some();
        let is_touched = (is_news || counts_hits) && !copy.header.marks.unsaved();
        counts.hits += 1;
        failure.inspect(|&cause| counts.count_failure(cause));
        copies.store.count_read(id, life, now);
        if is_touched {
            self.leave_touch(id);
        }
        if life.deadline < current.deadline {
            self.is_settled = false;
            if life.deadline.has_passed(now) {
                self.end_copy(id);
                return Some(Seen { remaining: None, invalidated: false });
            }
        }
        Some(Seen::until(tag.expected_end(life, now), now))
    }
}
