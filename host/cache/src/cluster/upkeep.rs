//! The background work: touches, expiry, checks on the feed, and catching up.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::edit::Edit;
use super::exchange::Fetched;
use super::record::Record;
use super::redis::{Order, Values, Verb};
use super::{Member, Scope};
use crate::engine::Happening;
use crate::store::State;
use crate::sweepers::Sweep;
use crate::time::{Deadline, Time};
use crate::wheel::Step;
use crate::{Event, EventKind, Result};

const BATCH: usize = 128;
const BATCH_BYTES: usize = 4 << 20;
/// How long to leave a due key that is locked, or that Redis's clock has not quite reached.
const PAUSE: Duration = Duration::from_millis(3);

impl Member {
    /// Expires all that is due, and returns how many entries this node decided.
    pub fn sweep(&self) -> Result<u64> {
        let (now, mut expired) = (self.engine.open_now()?, 0);
        for partition in self.numbers() {
            while self.end_due_copies(partition) {}
            loop {
                let (decided, looked_at) = self.expire_due(partition)?;
                expired += decided;
                if looked_at < BATCH || !self.visit(partition).local.next_due.has_passed(now) {
                    break;
                }
            }
        }
        Ok(expired)
    }

    /// Returns whether there may be more.
    fn end_due_copies(&self, partition: usize) -> bool {
        let mut visit = self.visit(partition);
        let now = visit.now;
        (0..BATCH).all(|_| match visit.local.copies.store.step(now) {
            Step::Idle => false,
            Step::Refiled => true,
            Step::Due(id) => {
                visit.end_copy(id);
                true
            }
        })
    }

    /// Tries to end a batch of records. Every node does, and for each record one of them succeeds.
    /// Returns how many this one ended, and how many it looked at.
    fn expire_due(&self, partition: usize) -> Result<(u64, usize)> {
        self.visit(partition).local.next_due = Deadline::NEVER;
        let (keys, _) = self.scan(partition, Order::Due, BATCH)?;
        let (mut decided, mut has_progressed) = (0, false);
        if !keys.is_empty() {
            let wants_values = self.engine.events.wants_values(EventKind::Expired);
            let values = if wants_values { Values::UpTo(BATCH_BYTES) } else { Values::Without };
            let answer = self.fetch(partition, &keys, values)?;
            let edits = Vec::from_iter(
                answer.body.into_iter().filter_map(|it| self.expiry(it, answer.now)),
            );
            self.visit(partition).local.next_due = Deadline::NEVER;
            let made = self.commit(partition, answer.offset, None, &edits)?;
            for (edit, _) in edits.iter().zip(made).filter(|(_, is_made)| *is_made) {
                decided += self.count_expiry(partition, edit, answer.now);
                has_progressed = true;
            }
        }
        if !has_progressed {
            let mut visit = self.visit(partition);
            visit.local.next_due = visit.local.next_due.max(visit.now.after(PAUSE));
        }
        Ok((decided, keys.len()))
    }

    /// What becomes of a record that was due. `None` if it has been renewed since.
    fn expiry(&self, fetched: Fetched, now: Time) -> Option<Edit> {
        // Another node was quicker, or Redis has removed it and left it in the indexes.
        let Some(record) = &fetched.record else { return Some(Edit::new(Verb::Tidy, fetched)) };
        let life = record.life().filter(|life| life.deadline.has_passed(now))?;
        let was_invalidated = record.state != State::Live;
        let happening = Happening { kind: EventKind::Expired, life, was_invalidated };
        let event = self.engine.events.wants(happening.kind).then(|| Event {
            value: fetched.live().map(|(_, value)| value.clone()),
            ..self.event(&fetched.key, happening, self.engine.timeline.now())
        });
        let key_left = (!was_invalidated && life.action().keeps_key()).then(|| {
            let (rules, history) = (&self.engine.settings().rules, record.history);
            let life = rules.invalidated_life(Time(life.deadline.0), history.updated);
            Record::invalidated(history, life, now)
        });
        let verb = if key_left.is_some() { Verb::Invalidate } else { Verb::Delete };
        let mut edit = Edit::new(verb, Fetched { record: key_left, value: None, ..fetched });
        edit.change.happened.push(happening);
        edit.events.extend(event);
        Some(edit)
    }

    fn count_expiry(&self, partition: usize, edit: &Edit, now: Time) -> u64 {
        let Some(&Happening { life, was_invalidated, .. }) = edit.change.happened.first() else {
            return 0;
        };
        self.engine.note_change_elsewhere(&edit.change.key, false);
        self.alarm.note_lag(now.0.saturating_sub(life.deadline.0));
        if !was_invalidated {
            self.visit(partition).local.counts.count_expiry(life.action());
        }
        1
    }

    /// Does a bounded amount of the partition's work. Returns whether more is waiting.
    fn tend(&self, partition: usize, is_check_due: bool) -> Result<bool> {
        let visit = self.visit(partition);
        let (now, local) = (visit.now, &*visit.local);
        let is_due = |due| self.alarm.sweep_time(due, &local.judge.settings).has_passed(now);
        let (has_due_copies, has_due_records) =
            (is_due(local.copies.store.next_work()), is_due(local.next_due));
        let (resting_until, gaps) = (local.resting_until, &local.gaps);
        let is_behind =
            self.scope == Scope::Replicated && (gaps.from.is_some() || gaps.keys.len() > 4 * BATCH);
        drop(visit);

        if has_due_copies {
            self.end_due_copies(partition);
        }
        if resting_until.is_some_and(|until| !until.has_passed(now)) {
            return Ok(false);
        }
        if is_check_due || resting_until.is_some() {
            self.check(partition)?;
        }
        self.send_touches(partition, now.into())?;
        if has_due_records {
            self.expire_due(partition)?;
        }
        Ok((is_check_due || is_behind) && self.catch_up(partition)?)
    }

    fn is_reachable(&self) -> bool {
        self.partitions.iter().all(|each| each.local.lock().resting_until.is_none())
    }

    fn log_state(&self, failure: Option<crate::Error>) {
        let channel = &self.channel;
        match failure {
            Some(error) if !self.is_cut_off.swap(true, Relaxed) => {
                tracing::error!(channel, "{error}")
            }
            None if self.is_reachable() && self.is_cut_off.swap(false, Relaxed) => {
                tracing::info!(channel, "Redis is back");
            }
            _ => {}
        }
    }
}

impl Sweep for Member {
    fn sweep_in_background(&self) -> Option<Duration> {
        let now = self.engine.open_now().ok()?;
        let is_check_due = self.next_check.lock().has_passed(now);
        if is_check_due {
            *self.next_check.lock() = now.after(self.check_interval());
        }
        let (mut next, mut failure) = (*self.next_check.lock(), None);
        for partition in self.numbers() {
            match self.tend(partition, is_check_due) {
                Ok(true) => next = now.into(),
                Ok(false) => {}
                Err(error) => failure = Some(error),
            }
        }
        if is_check_due && self.is_reachable() {
            // Redis may have lost it, and the next node to join must still be checked against it.
            _ = self.cluster.names.claim(&self.cluster.link);
        }
        self.log_state(failure);
        // Not before the work, whose own visits would ring the alarm again.
        self.alarm.reset();
        for partition in self.numbers() {
            let mut visit = self.visit(partition);
            visit.is_settled = true;
            next = next.min(visit.next_work());
        }
        self.alarm.set(next, &self.engine.timeline)
    }
}
