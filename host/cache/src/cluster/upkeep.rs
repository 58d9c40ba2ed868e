//! The background work: touches, expiry, checks on the feed, and catching up.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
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
use crate::time::{Deadline, Time, millis};
use crate::wheel::Step;
use crate::{Error, Event, EventKind, Result};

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
    fn tend(&self, partition: usize) -> Result<bool> {
        let mut visit = self.visit(partition);
        let (now, retry_at, local) = (visit.now, visit.retry_at(), &mut *visit.local);
        let is_due = |due| self.alarm.sweep_time(due, &local.judge.settings).has_passed(now);
        let (has_due_copies, has_due_records) =
            (is_due(local.copies.store.next_work()), is_due(local.next_due));
        let gaps = &local.gaps;
        let is_behind =
            self.scope == Scope::Replicated && (gaps.from.is_some() || gaps.keys.len() > 4 * BATCH);
        let is_check_due = retry_at.has_passed(now)
            && (local.next_check.has_passed(now) || local.failure.is_some());
        if is_check_due {
            // On one beat for all partitions, so that they share a wake-up.
            let interval = millis(self.check_interval());
            local.next_check = Deadline((now.0 + 1).next_multiple_of(interval));
        }
        drop(visit);

        if has_due_copies {
            self.end_due_copies(partition);
        }
        if !retry_at.has_passed(now) {
            return Ok(false);
        }
        if is_check_due {
            self.check(partition)?;
        }
        self.send_touches(partition, now.into())?;
        if has_due_records {
            self.expire_due(partition)?;
        }
        Ok((is_check_due || is_behind) && self.catch_up(partition)?)
    }

    /// Tends partitions that have been marked for that, and unmarks them.
    fn tend_all(&self, partitions: Vec<usize>) {
        let _marked = Marked(self, &partitions);
        for &partition in &partitions {
            let tended = self.tend(partition);
            self.partitions[partition].local.lock().has_backlog = matches!(tended, Ok(true));
            self.log_state(tended.err());
        }
    }

    /// When the partition is to be tended next.
    fn next_upkeep(&self, partition: usize) -> Deadline {
        let mut visit = self.visit(partition);
        visit.is_settled = true;
        let local = &*visit.local;
        let is_behind =
            local.has_backlog || (self.scope == Scope::Replicated && local.gaps.from.is_some());
        let check =
            if is_behind || local.failure.is_some() { Deadline(0) } else { local.next_check };
        if local.is_tended {
            Deadline::NEVER
        } else {
            visit.next_work().min(check.max(visit.retry_at()))
        }
    }

    fn log_state(&self, failure: Option<Error>) {
        let channel = &self.channel;
        match failure {
            // The connection logs what concerns every cache.
            Some(error)
                if self.cluster.health().is_ok() && !self.is_cut_off.swap(true, Relaxed) =>
            {
                tracing::error!(channel, "{error}")
            }
            None if self.is_cut_off.load(Relaxed) && self.health().is_ok() => {
                self.is_cut_off.store(false, Relaxed);
                tracing::info!(channel, "Redis is back");
            }
            _ => {}
        }
    }
}

/// Unmarks its partitions when dropped, also after a panic.
struct Marked<'a>(&'a Member, &'a [usize]);

impl Drop for Marked<'_> {
    fn drop(&mut self) {
        self.1
            .iter()
            .for_each(|&partition| self.0.partitions[partition].local.lock().is_tended = false);
    }
}

impl Sweep for Member {
    fn sweep_in_background(&self) -> Option<Duration> {
        let (now, link) = (self.engine.open_now().ok()?, &self.cluster.link);
        let (mut by_primary, is_cluster) = (HashMap::<_, Vec<usize>>::new(), link.is_cluster());
        for partition in self.numbers() {
            let primary =
                is_cluster.then(|| link.primary_of(self.partitions[partition].place.slot));
            let due = by_primary.entry(primary.flatten()).or_default();
            if self.next_upkeep(partition).has_passed(now) {
                self.partitions[partition].local.lock().is_tended = true;
                due.push(partition);
            }
        }
        self.workers.lock().retain(|primary| by_primary.contains_key(&Some(primary.clone())));
        for (primary, due) in by_primary.into_iter().filter(|(_, due)| !due.is_empty()) {
            let Some(primary) = primary else {
                self.tend_all(due);
                continue;
            };
            let member = self.this.clone();
            let job = Box::new(move || {
                let Some(member) = member.upgrade() else { return };
                let tended = catch_unwind(AssertUnwindSafe(|| member.tend_all(due)));
                // After a panic, not so soon that it spins.
                std::thread::sleep(if tended.is_ok() {
                    Duration::ZERO
                } else {
                    Duration::from_secs(1)
                });
                member.alarm.ring_now();
            });
            let sent = self.workers.lock().send(primary, job);
            sent.unwrap_or_else(|job| job());
        }
        // Not before the work, whose own visits would ring the alarm again.
        self.alarm.reset();
        let next = self.numbers().map(|partition| self.next_upkeep(partition)).min()?;
        self.alarm.set(next, &self.engine.timeline)
    }
}
