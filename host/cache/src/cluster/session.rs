//! Steps on keys that are locked in Redis, and so are atomic across nodes.

use bytes::Bytes;

use super::Member;
use super::exchange::{Edit, Fetched};
use super::feed::CommitId;
use super::judge::Judge;
use super::notice::Change;
use super::partition::{ENDLESS, Visit};
use super::record::{Offset, Owner, Record};
use super::redis::Verb;
use crate::engine::{Effects, Rehearsal};
use crate::key_locks::Locked;
use crate::policy::Life;
use crate::store::{Snapshot, State};
use crate::time::Time;
use crate::{Error, EventKind, LockedEntry, Policy, Result};

/// What steps see of an entry that this node's policy passes over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sight {
    /// Nothing, as reads and loads must.
    Here,
    /// The entry, or two nodes could both take one lock.
    Everywhere,
}

/// Its steps reach Redis together, when it is committed or dropped.
pub(crate) struct Session<'a> {
    member: &'a Member,
    judge: Judge,
    sight: Sight,
    partition: usize,
    offset: Offset,
    token: CommitId,
    /// One for each key, in their order.
    edits: Vec<Edit>,
    _keys: Locked<'a>,
}

impl Member {
    #[inline(never)]
    pub fn with_entry<T>(
        &self,
        key: &[u8],
        view: Option<&Policy>,
        sight: Sight,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut session = self.begin(vec![Bytes::copy_from_slice(key)], sight)?;
        let result = session.with_entry(key, view, steps);
        session.commit().and(result)
    }

    pub fn begin(&self, mut keys: Vec<Bytes>, sight: Sight) -> Result<Session<'_>> {
        self.engine.open_now()?;
        let partition = keys.first().map_or(0, |key| self.partition_of(key));
        if keys.iter().any(|key| self.partition_of(key) != partition) {
            return Err(Error::CrossPartition);
        }
        keys.sort_unstable();
        keys.dedup();
        let locked =
            self.key_locks.lock(keys.iter().map(|key| self.engine.hasher.hash(key)).collect());
        let token = CommitId::random();
        let answer = self.lock(partition, &keys, token)?;
        // A load or a watch must have heard of every write before this one.
        if keys.iter().any(|key| self.engine.is_awaited(key)) && !self.await_notices(&answer) {
            keys.iter().for_each(|key| self.engine.note_change_elsewhere(key, true));
        }
        let mut visit = self.visit(partition);
        Ok(Session {
            member: self,
            judge: visit.local.judge.clone(),
            sight,
            partition,
            offset: answer.offset,
            token,
            edits: answer.body.into_iter().map(|fetched| visit.open(fetched)).collect(),
            _keys: locked,
        })
    }
}

impl Visit<'_> {
    fn open(&mut self, mut fetched: Fetched) -> Edit {
        let record = fetched.record.as_mut();
        let is_touched = record.is_some_and(|record| {
            self.waiting_touch(&fetched.key, record).is_some_and(|touch| touch.apply_to(record))
        });
        let own =
            fetched.live().and_then(|(record, value)| self.own_life(&fetched.key, record, value));
        Edit { own, ..Edit::new(if is_touched { Verb::Retime } else { Verb::Keep }, fetched) }
    }
}

impl Session<'_> {
    pub fn with_entry<T>(
        &mut self,
        key: &[u8],
        view: Option<&Policy>,
        steps: impl FnOnce(&mut LockedEntry<'_>) -> Result<T>,
    ) -> Result<T> {
        let index = self.edits.binary_search_by(|edit| edit.change.key[..].cmp(key));
        let (edit, engine) =
            (&mut self.edits[index.or(Err(Error::NotLocked))?], &self.member.engine);
        let mut before = None;
        let snapshot = |now| {
            before = edit.snapshot(self.sight, now);
            before.clone()
        };
        let Rehearsal { result, after, effects, now } =
            engine.rehearse(key, snapshot, view, steps)?;
        edit.take_in(&self.judge, Step { view, before, after, effects, now });
        result
    }

    /// Commits with no deadline later than `max_ttl` allows.
    pub fn cap(mut self) -> Result<()> {
        for edit in &mut self.edits {
            let live = edit.change.record.as_mut().filter(|record| record.state == State::Live);
            if let Some(record) = live
                && let Some(cap) = self.judge.cap(record.life().unwrap_or(ENDLESS), record.history)
            {
                record.timers.retain(|timer| {
                    timer.owner != cap.owner || timer.life.deadline < cap.life.deadline
                });
                record.timers.push(cap);
                edit.verb = Verb::Retime;
            }
        }
        self.finish()
    }

    pub fn commit(mut self) -> Result<()> {
        self.finish()
    }

    fn finish(&mut self) -> Result<()> {
        let edits = std::mem::take(&mut self.edits);
        if edits.is_empty() {
            return Ok(());
        }
        let uncertain = |cause: &str| {
            Error::Unavailable(format!("{cause}; the change may or may not have been made"))
        };
        match self.member.commit(self.partition, self.offset, Some(self.token), &edits) {
            // What was read was true when the keys were locked.
            _ if edits.iter().all(|edit| edit.verb == Verb::Keep) => Ok(()),
            Ok(made) if made.iter().all(|&is_made| is_made) => Ok(()),
            Ok(_) => Err(uncertain("the key's lock in Redis was lost to a timeout or a failover")),
            Err(error) => Err(uncertain(&error.to_string())),
        }
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.finish() {
            tracing::warn!("a transaction was dropped without a commit, and failed: {error}");
        }
    }
}

/// What the engine has made of one step.
struct Step<'a> {
    view: Option<&'a Policy>,
    before: Option<Snapshot>,
    after: Option<Snapshot>,
    effects: Effects,
    now: Time,
}

impl Edit {
    /// The entry as the engine is to see it: with whichever life ends first.
    fn snapshot(&self, sight: Sight, now: Time) -> Option<Snapshot> {
        let record = self.change.record.as_ref()?;
        let recorded = record.life().unwrap_or(ENDLESS);
        let has_value = record.state == State::Live && !recorded.deadline.has_passed(now);
        let life = match self.own.filter(|own| !own.deadline.has_passed(now)) {
            Some(own) if own.deadline <= recorded.deadline => own,
            None if has_value && sight == Sight::Here => return None,
            _ => recorded,
        };
        let value = self.change.value.clone().unwrap_or_default();
        Some(Snapshot { value, history: record.history, life, state: record.state })
    }

    fn take_in(&mut self, judge: &Judge, step: Step<'_>) {
        let Step { view, before, after, mut effects, now } = step;
        self.events.append(&mut effects.events);
        let is_removed = effects.written == Some(None);
        // A local action ends only this node's copy.
        let ended_here = effects.expired.filter(|entry| judge.is_local(entry.life) && !is_removed);
        let is_live = |entry: &Snapshot| entry.state == State::Live;
        let after = if after.as_ref().is_some_and(is_live) { after } else { ended_here.or(after) };
        let mut happened = effects.happened;
        happened.retain(|each| each.kind != EventKind::Expired || !judge.is_local(each.life));
        let has = |kind| happened.iter().any(|happening| happening.kind == kind);
        let is_written = has(EventKind::Created) || has(EventKind::Updated);

        let verb = match (before, after) {
            (before, after) if before == after && !is_written && !is_removed => Verb::Keep,
            (_, None) => self.remove(),
            (_, Some(after)) if !is_live(&after) => self.invalidate(&after, now),
            (Some(before), Some(after)) if !is_written => {
                self.retime(judge, view, before.life, &after, now)
            }
            (before, Some(after)) => {
                self.put(judge, view, before.map(|entry| entry.life), after, now)
            }
        };
        self.change.happened.append(&mut happened);
        if verb != Verb::Keep && (verb != Verb::Retime || self.verb == Verb::Keep) {
            self.verb = verb;
        }
    }

    fn remove(&mut self) -> Verb {
        (self.change.record, self.change.value, self.own) = (None, None, None);
        Verb::Delete
    }

    fn invalidate(&mut self, after: &Snapshot, now: Time) -> Verb {
        self.remove();
        self.change.record = Some(Record::invalidated(after.history, after.life, now));
        Verb::Invalidate
    }

    fn retime(
        &mut self,
        judge: &Judge,
        view: Option<&Policy>,
        old: Life,
        after: &Snapshot,
        now: Time,
    ) -> Verb {
        let Some(record) = &mut self.change.record else { return Verb::Keep };
        if after.history != record.history {
            record.history = after.history;
            record.extend_idle_timers(now);
        }
        if after.life != old {
            record.decide(judge.owner, judge.timers(view, after.life, after.history), now);
            self.own = self.own.map(|_| after.life);
        }
        Verb::Retime
    }

    /// A new value is the writer's to judge, unless it has left the deadline as it was.
    fn put(
        &mut self,
        judge: &Judge,
        view: Option<&Policy>,
        old: Option<Life>,
        after: Snapshot,
        now: Time,
    ) -> Verb {
        let Change { record, value, .. } = &mut self.change;
        let Snapshot { history, life, state, .. } = after;
        let mut timers = match record.take().filter(|_| old == Some(life)) {
            Some(record) => record.timers,
            None => {
                self.own = Some(life);
                judge.timers(view, life, history)
            }
        };
        // The old value's cap stays only if it is the deadline that this write has kept.
        timers.retain(|timer| timer.owner != Owner::NOBODY || timer.life == life);
        timers.extend(judge.cap(life, history).filter(|cap| !timers.contains(cap)));
        *record = Some(Record { state, history, write: CommitId::random(), decided: now, timers });
        *value = Some(after.value);
        Verb::Put
    }
}
