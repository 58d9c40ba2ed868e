//! Expiring a locked shard's entries, and telling of what happens to them.

use std::time::SystemTime;

use bytes::Bytes;

use super::Engine;
use super::shard::{Shard, Status};
use crate::clock::system_time;
use crate::list::Id;
use crate::policy::Life;
use crate::store::State;
use crate::time::{Deadline, Time};
use crate::wheel::Step;
use crate::{Event, EventKind};

/// Work on a locked shard, all of it at one instant.
pub(super) struct Visit<'a> {
    pub engine: &'a Engine,
    pub shard: &'a mut Shard,
    pub now: Time,
}

impl Visit<'_> {
    /// A copy to hand to a rare path, which lets the usual one keep its own in registers.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Visit<'_> {
        Visit { engine: self.engine, shard: self.shard, now: self.now }
    }

    /// Expires the entry if its time has come. Returns its id from now on, if its key remains.
    #[inline]
    pub fn check(&mut self, id: Id) -> Option<Id> {
        if self.shard.store.header(id).deadline().has_passed(self.now) {
            self.expire(id)
        } else {
            Some(id)
        }
    }

    /// Does one step of the wheel's work, and returns the deadline of what expired in it.
    pub fn step(&mut self) -> Option<Option<Deadline>> {
        match self.shard.store.step(self.now) {
            Step::Idle => None,
            Step::Refiled => Some(None),
            Step::Due(id) => {
                let deadline = self.shard.store.header(id).deadline();
                self.expire(id);
                Some(Some(deadline))
            }
        }
    }

    /// Drops the values that a whole-cache invalidation has left in this shard.
    pub fn finish_invalidation(&mut self) {
        let Status::Invalidated(since) = self.shard.status else { return };
        self.shard.status = Status::Open;
        for id in self.shard.store.ids() {
            match self.shard.store.header(id).state() {
                State::Live => _ = self.invalidate(id, since),
                State::Stale => _ = self.end_value(id, since),
                State::Invalidated => {}
            }
        }
    }

    /// Tells watches and subscribers of a change to the entry, as it is now.
    #[inline]
    pub fn publish(&mut self, kind: EventKind, id: Id) {
        self.publish_with(kind, id, None, None);
    }

    #[inline]
    pub fn publish_with(
        &mut self,
        kind: EventKind,
        id: Id,
        cause: Option<&'static str>,
        old_value: Option<Bytes>,
    ) {
        if !self.shard.watches.is_empty() {
            self.shard.watches.note_change(self.shard.store.record(id).key);
        }
        if let Some(effects) = &mut self.shard.rehearsing {
            effects.note(kind, &self.shard.store, id);
        }
        if self.engine.events.wants(kind) && self.shard.store.header(id).is_listed() {
            self.send(Event { cause, old_value, ..self.event(kind, id) });
        }
    }

    pub fn send(&mut self, event: Event) {
        match &mut self.shard.rehearsing {
            Some(effects) => effects.events.push(event),
            None => self.engine.events.publish(&event, &mut self.shard.wakeups),
        }
    }

    #[inline(never)]
    fn event(&self, kind: EventKind, id: Id) -> Event {
        let record = self.shard.store.record(id);
        let life = record.header.life();
        let has_deadline = life.deadline != Deadline::NEVER
            && !matches!(kind, EventKind::Removed | EventKind::Evicted);
        Event {
            key: Bytes::copy_from_slice(record.key),
            value: self.value_for(kind, id),
            was_invalidated: record.header.marks.invalidated(),
            deadline: has_deadline.then(|| self.system_time(Time(life.deadline.0))),
            action: has_deadline.then_some(life.action()),
            ..Event::new(kind, self.system_time(self.now))
        }
    }

    /// The entry's value, if it has one and a subscriber to `kind` wants it.
    #[inline]
    pub fn value_for(&self, kind: EventKind, id: Id) -> Option<Bytes> {
        let record = self.engine.events.wants_values(kind).then(|| self.shard.store.record(id))?;
        (!record.header.marks.invalidated()).then(|| record.value_bytes())
    }

    pub fn system_time(&self, time: Time) -> SystemTime {
        system_time(self.engine.timeline.unix_ms(time, self.now))
    }

    #[inline(never)]
    fn expire(&mut self, id: Id) -> Option<Id> {
        let header = self.shard.store.header(id);
        let (state, life, window) =
            (header.state(), header.life(), self.shard.settings.stale_window());
        let deadline = Time(life.deadline.0);
        if state != State::Stale {
            self.publish(EventKind::Expired, id);
        }
        if state == State::Live {
            self.shard.counts.count_expiry(life.action());
            if !window.is_zero() && !life.terms.no_stale() {
                self.shard.store.retire(
                    id,
                    State::Stale,
                    Life { deadline: deadline.after(window), ..life },
                    self.now,
                );
                return self.check(id);
            }
        }
        self.end_value(id, deadline)
    }

    /// Carries out the entry's action, as of `since`.
    pub fn end_value(&mut self, id: Id, since: Time) -> Option<Id> {
        if self.shard.store.header(id).life().action().keeps_key() {
            let id = self.invalidate(id, since);
            return self.check(id);
        }
        self.shard.store.remove(id);
        None
    }

    fn invalidate(&mut self, id: Id, since: Time) -> Id {
        let last_write = self.shard.store.header(id).history().updated;
        let life = self.shard.settings.rules.invalidated_life(since, last_write);
        self.shard.store.invalidate(id, life, self.now)
    }
}
