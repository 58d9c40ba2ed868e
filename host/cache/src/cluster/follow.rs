//! Hearing of other nodes' commits, and making up for those that were not heard.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::exchange::Answer;
use super::feed::{Finding, PATIENCE};
use super::notice::{Change, Notice};
use super::partition::{Gaps, Visit};
use super::redis::{Follower, Order, Values};
use super::{Member, Scope};
use crate::clock::system_time;
use crate::engine::{Observation, Operation};
use crate::sync::wait;
use crate::time::Deadline;
use crate::{Event, EventKind, Result};

const BATCH: usize = 256;
const BATCH_BYTES: usize = 4 << 20;

impl Follower for Member {
    fn receive(&self, notice: Bytes) {
        // One that cannot be read counts as lost.
        let Some(notice) = Notice::decode(notice) else { return };
        let Some(partition) = self.partitions.get(notice.partition) else { return };
        self.visit(notice.partition).hear(&notice);
        partition.advanced.notify_all();
        self.make_room();
    }
}

impl Member {
    pub(super) fn check_interval(&self) -> Duration {
        (self.cluster.settings.max_staleness / 4).min(Duration::from_millis(500))
    }

    /// Asks for the head of the partition's chain, which renews trust or shows a loss.
    pub(super) fn check(&self, partition: usize) -> Result<()> {
        let answer = self.fetch(partition, &[], Values::Without)?;
        let mut visit = self.visit(partition);
        let finding = visit.local.feed.check(answer.ticket, answer.head);
        visit.act_on(&finding);
        let (bound, gaps) = (visit.local.judge.settings.bound, &mut visit.local.gaps);
        if gaps.is_over_bound && !self.total.exceeds(bound.half()) {
            *gaps = Gaps { from: Some(0), ..Gaps::default() };
        }
        drop(visit);
        self.partitions[partition].advanced.notify_all();
        Ok(())
    }

    /// Waits until this node has heard all that came before `answer`. Returns whether it has.
    pub(super) fn await_notices<T>(&self, answer: &Answer<T>) -> bool {
        let (partition, began) = (&self.partitions[answer.partition], Instant::now());
        let mut local = partition.local.lock();
        while !local.feed.has_reached(answer.ticket, answer.head) {
            let Some(left) = PATIENCE.checked_sub(began.elapsed()) else { return false };
            local = wait(&partition.advanced, local, Some(left));
        }
        true
    }

    /// Fetches a batch of what a replicated cache lacks. Returns whether to go on at once.
    pub(super) fn catch_up(&self, partition: usize) -> Result<bool> {
        if self.scope != Scope::Replicated {
            return Ok(false);
        }
        let visit = self.visit(partition);
        let (Gaps { from, keys, .. }, restarts) = (&visit.local.gaps, visit.local.feed.restarts());
        let (from, lacking) = (*from, Vec::from_iter(keys.iter().take(BATCH).cloned()));
        drop(visit);
        let Some(from) = from else {
            return Ok(self.copy(partition, &lacking)? == BATCH);
        };
        let (keys, next) = self.scan(partition, Order::From(from), BATCH)?;
        self.copy(partition, &keys)?;
        let local = &mut *self.visit(partition).local;
        if local.feed.restarts() == restarts && local.gaps.from == Some(from) {
            local.gaps.from = next;
        }
        Ok(true)
    }

    /// Returns how many of the keys are no longer lacking.
    fn copy(&self, partition: usize, mut keys: &[Bytes]) -> Result<usize> {
        let mut done = 0;
        while !keys.is_empty() {
            let answer = self.fetch(partition, keys, Values::UpTo(BATCH_BYTES))?;
            keys = &keys[answer.body.len()..];
            let mut visit = self.visit(partition);
            for fetched in &answer.body {
                let key = &fetched.key;
                if visit.admit(&answer, key) {
                    visit.follow(key, fetched.record.as_ref(), fetched.value.as_deref(), None);
                } else if visit.local.copies.find(key).is_none() {
                    visit.local.gaps.keys.insert(key.clone());
                }
                done += usize::from(!visit.local.gaps.keys.contains(key));
            }
            drop(visit);
            self.make_room();
        }
        Ok(done)
    }
}

impl Visit<'_> {
    /// Whether `answer` is the latest word on `key`, and so may become its copy.
    pub(super) fn admit<T>(&mut self, answer: &Answer<T>, key: &[u8]) -> bool {
        self.local.feed.admit(answer.ticket, answer.head, self.member.engine.hasher.hash(key))
    }

    fn hear(&mut self, notice: &Notice) {
        let Some(changes) = self.local.offset.and_then(|offset| notice.changes(offset)) else {
            return;
        };
        let finding = self.local.feed.advance(notice.position, notice.previous);
        self.act_on(&finding);
        if finding == Finding::Nothing {
            return;
        }
        let own_events = self.local.unannounced.remove(&notice.position.id).unwrap_or_default();
        for change in &changes {
            self.hear_change(change);
            if notice.sender != self.member.id {
                self.tell_of(change);
            }
            let events = own_events.iter().filter(|event| event.key == change.key);
            events.for_each(|event| self.announce(event));
        }
        if notice.cleared {
            self.member.engine.tap.record(Observation::new(b"", self.now, Operation::Clear));
            self.member.engine.supersede_all();
            self.announce(&self.event_about_all(EventKind::Cleared));
        }
    }

    fn hear_change(&mut self, Change { key, record, value, .. }: &Change) {
        let grace = self.member.cluster.settings.touch_interval;
        let due = record.as_ref().map_or(Deadline::NEVER, |record| record.due(grace));
        self.local.next_due = self.local.next_due.min(due);
        if self.member.scope != Scope::Partitioned
            && self.local.feed.note_change(self.member.engine.hasher.hash(key))
        {
            self.follow(key, record.as_ref(), value.as_deref(), None);
        }
    }

    /// Tells this node's loads, watches and subscribers of another node's change.
    fn tell_of(&mut self, change: &Change) {
        if change.is_write() || !change.happened.is_empty() {
            self.member.engine.note_change_elsewhere(&change.key, change.is_write());
        }
        for &happening in change.happened.iter().filter(|each| each.kind != EventKind::Cleared) {
            self.announce(&self.member.event(&change.key, happening, self.now));
        }
    }

    pub(super) fn act_on(&mut self, finding: &Finding) {
        let staleness = self.member.cluster.settings.max_staleness;
        let current_as_of = self.local.feed.current_as_of();
        self.local.trusted_until = current_as_of.map_or(Deadline(0), |time| time.after(staleness));
        if *finding != Finding::Restarted {
            return;
        }
        self.local.copies.clear();
        self.local.gaps = Gaps { from: Some(0), ..Gaps::default() };
        if self.local.feed.restarts() > 1 {
            self.member.engine.supersede_all();
            let missed = Event { missed: 1, ..self.event_about_all(EventKind::Missed) };
            self.member.engine.events.publish(&missed, &mut self.wakeups);
            self.member.alarm.ring_now();
        }
    }

    fn event_about_all(&self, kind: EventKind) -> Event {
        Event::new(kind, system_time(self.member.engine.timeline.unix_ms(self.now, self.now)))
    }
}
