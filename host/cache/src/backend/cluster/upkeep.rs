//! The background work: touches, expiry, checks on the feed, and catching up.
//!
//! Every node sweeps, so entries expire even if their writer has died. An expiry is conditional on
//! the entry's version, so one node decides and counts it, and a fresh write is never removed. One
//! that a failover loses is decided again. Redis's own TTL is set an hour after the deadline, in
//! case no node is left.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::backend::ClusterBackend;
use super::feed::CommitId;
use super::partition::Gaps;
use super::redis::scripts::{Condition, ScanOrder, Values, Verb};
use super::requests::{RemoteEntry, Response};
use super::setup::Scope;
use super::update::Update;
use crate::backend::{Backend, Intent};
use crate::base::error::{Error, Result};
use crate::base::time::{Deadline, Time, millis};
use crate::events::{Event, EventKind};
use crate::memory::edit::{Edit, Location, Placement};
use crate::memory::entry::EntryMut;
use crate::rules::metadata::EntryState;

const BATCH: usize = 128;
const BATCH_BYTES: usize = 4 << 20;
/// How long to leave a due key that is locked, or that Redis's clock has not quite reached.
const PAUSE: Duration = Duration::from_millis(3);

impl ClusterBackend {
    /// Expires all that is due, and returns how many entries this node decided.
    pub(super) fn sweep_partitions(&self) -> Result<u64> {
        let (now, mut expired) = (self.memory.timeline.now(), 0);
        for partition in self.numbers() {
            loop {
                let (decided, looked_at) = self.expire_due(partition)?;
                expired += decided;
                if looked_at < BATCH
                    || !self.partitions[partition]
                        .state
                        .lock()
                        .next_due
                        .is_some_and(|due| due.has_passed(now))
                {
                    break;
                }
            }
        }
        Ok(expired)
    }

    /// Tries to end a batch of records. Every node does, and for each record one of them succeeds.
    /// Returns how many this one ended, and how many it looked at.
    fn expire_due(&self, partition: usize) -> Result<(u64, usize)> {
        let state = &self.partitions[partition].state;
        state.lock().next_due = None;
        let (keys, _) = self.scan(partition, ScanOrder::Due, BATCH)?;
        let mut made = Vec::new();
        if !keys.is_empty() {
            let response = self.fetch(partition, &keys, self.values_for_expiry(BATCH_BYTES))?;
            let now = response.now;
            // What falls due after the cache's own deadline goes with the cache.
            if !self.memory.activity.is_overdue(&self.memory.settings(), now) {
                state.lock().next_due = None;
                made = self.commit_steps(response, None, now, |entry, update| {
                    match &update.change.record {
                        // Another node was quicker, or Redis has removed it and left it in the indexes.
                        None => update.verb = Verb::Tidy,
                        // The stale window has been lengthened.
                        Some(record)
                            if record.state == EntryState::Stale
                                && entry.metadata() == Some(record.metadata()) =>
                        {
                            update.verb = Verb::Retime
                        }
                        Some(_) => {}
                    }
                })?;
                made.retain(|(_, is_made)| *is_made);
            }
            let deadlines = made.iter().filter_map(|(edit, _)| edit.effects.transitions.first());
            deadlines.for_each(|first| {
                self.memory.alarm.note_lag(now.0.saturating_sub(first.expiry.deadline.0))
            });
        }
        if made.is_empty() {
            let mut guard = self.lock_partition(partition);
            guard.state.next_due = guard.state.next_due.map(|due| due.max(guard.now.after(PAUSE)));
        }
        Ok((made.iter().filter(|(edit, _)| edit.has_changed()).count() as u64, keys.len()))
    }

    /// Values are fetched only if a subscriber wants them, or the policy asks about them later.
    pub(super) fn values_for_expiry(&self, enough: usize) -> Values {
        if self.memory.events.wants_values(EventKind::Expired) || self.memory.past.remembers_all() {
            Values::UpTo(enough)
        } else {
            Values::Without
        }
    }

    /// Expires the fetched entries as of `time`, runs `step` on each, and commits those that have changed.
    /// Returns their edits, and whether each was made.
    pub(super) fn commit_steps(
        &self,
        response: Response<Vec<RemoteEntry>>,
        token: Option<CommitId>,
        time: Time,
        step: impl Fn(&mut EntryMut<'_>, &mut Update),
    ) -> Result<Vec<(Edit, bool)>> {
        let (mut updates, mut edits, mut events) = (Vec::new(), Vec::new(), Vec::new());
        for entry in response.body {
            let (has_value, mut update) = (entry.value.is_some(), Update::new(Verb::Keep, entry));
            let (key, hash) =
                (update.change.key.clone(), self.memory.hasher.hash(&update.change.key));
            let mut shard = self.memory.lock(hash)?;
            let mut edit = Edit::new(
                key,
                hash,
                update.snapshot(Intent::Maintain, &shard.settings.rules, time),
                Location { lacks_value: !has_value, ..Location::default() },
            );
            step(&mut EntryMut::editing(&mut shard, &mut edit, time), &mut update);
            update.take_in(self.policy(&shard.settings), &edit, response.now);
            if update.verb != Verb::Keep || token.is_some() {
                edit.placement = Placement::Unchanged;
                events.extend(
                    edit.effects
                        .events
                        .drain(..)
                        .map(|event| Event { value: event.value.filter(|_| has_value), ..event }),
                );
                updates.push(update);
                edits.push(edit);
            }
        }
        let made = Vec::from_iter(edits.into_iter().zip(self.commit(
            response.partition,
            response.offset,
            Condition::locked(token),
            &updates,
            events,
        )?));
        for (edit, _) in made.iter().filter(|(_, is_made)| *is_made) {
            let mut shard = self.memory.lock(edit.hash)?;
            shard.count(&edit.effects);
            shard.install(edit);
        }
        Ok(made)
    }

    /// Has each partition that is due looked after, by the thread of its primary.
    pub(super) fn start_upkeep(&self) {
        let (now, router) = (self.memory.timeline.now(), &self.cluster.router);
        let (mut by_primary, is_cluster) = (HashMap::<_, Vec<usize>>::new(), router.is_cluster());
        for partition in self.numbers() {
            let primary =
                is_cluster.then(|| router.primary_of(self.partitions[partition].keys.slot));
            let due = by_primary.entry(primary.flatten()).or_default();
            if self.next_upkeep_of(partition).has_passed(now) {
                self.partitions[partition].state.lock().is_in_upkeep = true;
                due.push(partition);
            }
        }
        self.workers.lock().retain(|primary| by_primary.contains_key(&Some(primary.clone())));
        for (primary, due) in by_primary.into_iter().filter(|(_, due)| !due.is_empty()) {
            let Some(primary) = primary else {
                self.do_upkeep_of_all(due);
                continue;
            };
            let backend = self.this.clone();
            let job = Box::new(move || {
                let Some(backend) = backend.upgrade() else { return };
                if catch_unwind(AssertUnwindSafe(|| backend.do_upkeep_of_all(due))).is_err() {
                    // Or it would spin.
                    std::thread::sleep(Duration::from_secs(1));
                }
                backend.memory.alarm.ring_now();
            });
            let sent = self.workers.lock().send(primary, job);
            sent.unwrap_or_else(|job| job());
        }
    }

    pub(super) fn next_upkeep_of(&self, number: usize) -> Deadline {
        let (state, backlog) =
            (self.partitions[number].state.lock(), self.partitions[number].backlog.lock());
        if state.is_in_upkeep {
            return Deadline::NEVER;
        }
        let is_behind =
            state.has_more_work || (self.scope == Scope::Replicated && backlog.gaps.from.is_some());
        let check =
            if is_behind || state.outage.is_some() { Deadline(0) } else { state.next_check.into() };
        let sweep =
            state.next_due.map(|due| self.memory.alarm.sweep_time(due, &self.memory.settings()));
        let report = (number == 0).then(|| self.timeouts.next_report());
        let others = [sweep, report, backlog.touches.keys().next().copied()];
        others.into_iter().flatten().fold(check, Deadline::min).max(state.retry_at())
    }

    fn do_upkeep_of_all(&self, partitions: Vec<usize>) {
        let _in_upkeep = InUpkeep(self, &partitions);
        for &partition in &partitions {
            let done = self.do_upkeep(partition);
            self.partitions[partition].state.lock().has_more_work = matches!(done, Ok(true));
            self.log_state(done.err().filter(|error| !matches!(error, Error::Closed)));
        }
    }

    /// Does a bounded amount of the partition's work. Returns whether more is waiting.
    fn do_upkeep(&self, number: usize) -> Result<bool> {
        let (partition, now) = (&self.partitions[number], self.memory.timeline.now());
        let mut state = partition.state.lock();
        if !state.retry_at().has_passed(now) {
            return Ok(false);
        }
        let has_due_records = state.next_due.is_some_and(|due| {
            self.memory.alarm.sweep_time(due, &self.memory.settings()).has_passed(now)
        });
        let is_check_due = state.next_check <= now || state.outage.is_some();
        if is_check_due {
            // On one beat for all partitions, so that they share a wake-up.
            state.next_check = Time((now.0 + 1).next_multiple_of(millis(self.check_interval())));
        }
        drop(state);

        if is_check_due {
            self.check(number)?;
            self.renew_leases(number)?;
        }
        if number == 0 && self.timeouts.next_report().has_passed(now) {
            self.report_use()?;
        }
        self.send_touches(number, now.into())?;
        if has_due_records {
            self.expire_due(number)?;
        }
        let is_behind = |gaps: &Gaps| gaps.from.is_some() || gaps.keys.len() > 4 * BATCH;
        let is_behind = is_behind(&partition.backlog.lock().gaps);
        Ok((is_check_due || is_behind) && self.catch_up(number)?)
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

/// Ends its partitions' upkeep when dropped, also after a panic.
struct InUpkeep<'a>(&'a ClusterBackend, &'a [usize]);

impl Drop for InUpkeep<'_> {
    fn drop(&mut self) {
        self.1
            .iter()
            .for_each(|&partition| self.0.partitions[partition].state.lock().is_in_upkeep = false);
    }
}
