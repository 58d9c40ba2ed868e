//! Turning what the engine has done to an entry into a change of its record.

use super::Sight;
use super::exchange::Fetched;
use super::feed::CommitId;
use super::judge::Judge;
use super::notice::Change;
use super::partition::ENDLESS;
use super::record::{Owner, Record};
use super::redis::Verb;
use crate::engine::Effects;
use crate::policy::Life;
use crate::store::{Snapshot, State};
use crate::time::Time;
use crate::{Event, EventKind, Policy};

/// What the engine has made of one step.
pub(super) struct Step<'a> {
    pub view: Option<&'a Policy>,
    pub before: Option<Snapshot>,
    pub after: Option<Snapshot>,
    pub effects: Effects,
    pub now: Time,
}

impl Step<'_> {
    /// False for a read that leaves the entry or extends its life, and for an expiry, which any node can repeat.
    pub fn must_be_stored(&self) -> bool {
        let end = |entry: &Option<Snapshot>| {
            let live = entry.as_ref().filter(|entry| entry.state == State::Live);
            live.map(|entry| entry.life.deadline).filter(|deadline| !deadline.has_passed(self.now))
        };
        self.effects.written.is_some()
            || self.effects.happened.iter().any(|happening| happening.kind != EventKind::Expired)
            || end(&self.after) < end(&self.before)
    }
}

/// A change that is to be made if the entry still has the version that was fetched.
pub(super) struct Edit {
    pub verb: Verb,
    pub expected: CommitId,
    pub change: Change,
    /// The life of this node's copy afterwards, if that is not for the record to say.
    pub own: Option<Life>,
    pub events: Vec<Event>,
}

impl Edit {
    pub fn new(verb: Verb, fetched: Fetched) -> Self {
        let Fetched { key, version, record, value } = fetched;
        let record = record.filter(|_| !matches!(verb, Verb::Delete | Verb::Tidy));
        let change = Change { key, happened: Vec::new(), record, value };
        Edit { verb, expected: version, change, own: None, events: Vec::new() }
    }

    /// Makes this a change of nothing, which only releases the key.
    pub fn abandon(&mut self) {
        (self.verb, self.own) = (Verb::Release, None);
        self.events.clear();
    }

    /// The entry as the engine is to see it: with whichever life ends first.
    pub fn snapshot(&self, sight: Sight, now: Time) -> Option<Snapshot> {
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

    pub fn take_in(&mut self, judge: &Judge, step: Step<'_>) {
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
                if effects.is_rejudged && !judge.is_local(after.life) {
                    // Among them are the timers of this node's earlier policy.
                    self.change.record.iter_mut().for_each(Record::drop_policies_timers);
                }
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
        let write = CommitId::random();
        let (verdict, decided, mut timers) = match record.take().filter(|_| old == Some(life)) {
            Some(record) => (record.verdict, record.decided, record.timers),
            None => {
                self.own = Some(life);
                (write, now, judge.timers(view, life, history))
            }
        };
        // The old value's cap stays only if it is the deadline that this write has kept.
        timers.retain(|timer| timer.owner != Owner::NOBODY || timer.life.deadline == life.deadline);
        timers.extend(judge.cap(life, history).filter(|cap| !timers.contains(cap)));
        *record = Some(Record { state, history, write, verdict, decided, timers });
        *value = Some(after.value);
        Verb::Put
    }
}
