//! Steps on keys that are locked in Redis, and so are atomic across nodes.

use bytes::Bytes;

use super::Member;
use super::edit::{Edit, Step};
use super::exchange::Fetched;
use super::feed::CommitId;
use super::judge::Judge;
use super::partition::{ENDLESS, Visit};
use super::record::Offset;
use super::redis::{Values, Verb};
use crate::engine::Rehearsal;
use crate::key_locks::Locked;
use crate::store::State;
use crate::{Error, LockedEntry, Policy, Result};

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
    /// Or why the keys could not be locked, in which case steps may only read.
    token: Result<CommitId>,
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
        let (answer, token) = match self.lock(partition, &keys, token) {
            Ok(answer) => (answer, Ok(token)),
            // Redis may be refusing only writes.
            Err(refusal) => match self.fetch(partition, &keys, Values::All) {
                Ok(answer) => (answer, Err(refusal)),
                Err(_) => return Err(refusal),
            },
        };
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
        if let Some(record) = &mut fetched.record
            && let Some(id) = self.local.copies.find_of(&fetched.key, record)
        {
            // Redis hears only of the reads that move a deadline.
            record.add_reads(self.local.copies.store.header(id).history());
        }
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
        let step = Step { view, before, after, effects, now };
        match &self.token {
            Err(refusal) if step.must_be_stored() => return Err(refusal.clone()),
            _ => edit.take_in(&self.judge, step),
        }
        result
    }

    /// Gives an entry that has just been renamed the timers of every node's policy, which the
    /// engine does not know of.
    pub fn carry_timers(&mut self, from: &[u8], to: &[u8]) {
        let source = self.edits.iter().find(|edit| edit.change.key == from);
        let carried = source.and_then(|edit| Some((edit.change.record.clone()?.timers, edit.own)));
        if let Some(target) = self.edits.iter_mut().find(|edit| edit.change.key == to)
            && let (Some(record), Some(carried)) = (&mut target.change.record, carried)
        {
            (record.timers, target.own) = carried;
        }
    }

    /// Commits with no deadline later than `max_ttl` allows.
    pub fn cap(mut self) -> Result<()> {
        self.token.clone()?;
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
        let mut edits = std::mem::take(&mut self.edits);
        let (Ok(token), false) = (self.token.clone(), edits.is_empty()) else { return Ok(()) };
        // A key that was only looked at gets no copy.
        edits.iter_mut().filter(|edit| edit.verb == Verb::Keep).for_each(|edit| edit.own = None);
        let uncertain = |cause: &str| {
            Error::Unavailable(format!("{cause}; the change may or may not have been made"))
        };
        match self.member.commit(self.partition, self.offset, Some(token), &edits) {
            // What was read was true when the keys were locked.
            _ if edits.iter().all(|edit| edit.verb == Verb::Keep) => Ok(()),
            Ok(made) if made.iter().all(|&is_made| is_made) => Ok(()),
            Ok(_) => Err(uncertain("the key's lock in Redis was lost to a timeout or a failover")),
            Err(Error::ClusterFull) => {
                // Redis has not run the script, so the keys are still locked.
                edits.iter_mut().for_each(Edit::abandon);
                _ = self.member.commit(self.partition, self.offset, Some(token), &edits);
                Err(Error::ClusterFull)
            }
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
