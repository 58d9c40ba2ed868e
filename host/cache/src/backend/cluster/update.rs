//! Between a record in Redis and the entry that the engine sees: there, and back.

use super::backend::ClusterBackend;
use super::copies::find_copy;
use super::feed::CommitId;
use super::node_policy::NodePolicy;
use super::notice::KeyChange;
use super::record::{ClusterTimer, PolicyId, Record};
use super::redis::scripts::Verb;
use super::requests::RemoteEntry;
use crate::backend::{ChangeSet, Intent};
use crate::base::attributes::Attributes;
use crate::base::content::Content;
use crate::base::time::Time;
use crate::events::{EventKind, Transition};
use crate::memory::edit::Edit;
use crate::memory::shard::ShardGuard;
use crate::rules::decide::Rules;
use crate::rules::metadata::{EntryState, ExpiryState, Metadata, Snapshot};
use crate::rules::policy::Policy;

/// A change that is to be made if the entry still has the version that was fetched.
pub(super) struct Update {
    pub verb: Verb,
    pub expected: CommitId,
    pub change: KeyChange,
    /// When this node's copy expires, if that is not for the record to say.
    pub own: Option<ExpiryState>,
    /// The timers that it was fetched with, and `own` then, for a rename.
    fetched: (Vec<ClusterTimer>, Option<ExpiryState>),
    /// The value and the attributes that it was fetched with.
    unpacked: (Content, Attributes),
}

impl Update {
    pub fn new(verb: Verb, RemoteEntry { key, version, record, value }: RemoteEntry) -> Self {
        let record = record.filter(|_| !matches!(verb, Verb::Delete | Verb::Tidy));
        let change = KeyChange { key, transitions: Vec::new(), record, value };
        let attributes = change.record.as_ref().map(|record| record.attributes.as_ref());
        let packed = change.value.clone().unwrap_or_default();
        let unpacked = Content::unpack(packed, attributes.unwrap_or_default());
        Update { verb, expected: version, change, own: None, fetched: Default::default(), unpacked }
    }

    /// Adds the reads that Redis has not heard of, and what this node's policy makes of the entry.
    pub fn add_local_knowledge(&mut self, backend: &ClusterBackend, shard: &mut ShardGuard<'_>) {
        let KeyChange { key, record: Some(record), .. } = &mut self.change else { return };
        if let Some(id) = find_copy(shard, key, record) {
            if shard.table.header(id).bits.dirty() && backend.touch_of(shard, id).apply_to(record) {
                self.verb = Verb::Retime;
            }
            // Redis hears only of the reads that move a deadline.
            record.add_reads(shard.table.header(id).history());
        }
        if record.metadata().is_live(shard.now) {
            self.own = Some(backend.own_expiry(shard, key, record, self.unpacked.0.as_ref()));
        }
        self.fetched = (record.timers.clone(), self.own);
    }

    /// The entry as the engine is to see it.
    pub fn snapshot(&self, intent: Intent, rules: &Rules, now: Time) -> Option<Snapshot> {
        let record = self.change.record.as_ref()?;
        let (recorded, window) = (record.metadata(), record.stale_window(rules.stale_windows));
        let metadata = match self.own.map(|expiry| Metadata { expiry, ..recorded }) {
            // Reads and loads do not see an entry that this node passes over, unless as a stale value.
            Some(own) if !own.is_live(now) => match intent {
                Intent::Peek | Intent::Read => return None,
                Intent::Load => {
                    rules.as_of(own, window, now).filter(|it| it.state == EntryState::Stale)?
                }
                // Or two nodes could both take one lock.
                _ => recorded,
            },
            Some(own) if intent.is_read() || own.expiry.deadline <= recorded.expiry.deadline => own,
            _ => recorded,
        };
        let (value, attributes) = self.unpacked.clone();
        let mut entry = Snapshot { value, attributes, metadata };
        // The writer may have had another policy, under which the caller's deadline came first.
        if let Some(caller) = record.expiry_by(PolicyId::CALLER).filter(|_| !intent.is_read()) {
            rules.remember_caller_deadline(&mut entry, caller.deadline);
        }
        Some(entry)
    }

    /// Makes the record what the engine has made of the entry.
    pub fn take_in(&mut self, policy: NodePolicy<'_>, edit: &Edit, now: Time) {
        let Edit { before, after, effects, .. } = edit;
        let is_live = |entry: &&Snapshot| entry.metadata.state == EntryState::Live;
        // A local action ends only this node's copy.
        let ended_here = effects.expired.as_ref().filter(|entry| {
            policy.is_local(entry.metadata.expiry) && effects.written != Some(None)
        });
        let after = after.as_ref().filter(is_live).or(ended_here).or(after.as_ref());
        let is_for_all =
            |it: &&Transition| it.kind != EventKind::Expired || !policy.is_local(it.expiry);
        self.change.transitions.extend(effects.transitions.iter().filter(is_for_all));
        let policy_override = effects.policy_override.as_ref();

        let verb = match (before.as_ref(), after) {
            // With a write that was not stored, other nodes must still give up their loads.
            (before, after)
                if before == after && effects.written.is_none() && !edit.has_new_value() =>
            {
                Verb::Keep
            }
            (_, None) => {
                (self.change.record, self.change.value, self.own) = (None, None, None);
                Verb::Delete
            }
            (_, Some(after)) if !is_live(&after) => {
                let keeps_value =
                    after.metadata.state == EntryState::Stale && !edit.has_new_value();
                let (value, attributes) = after.value.pack(&after.attributes);
                (self.change.record, self.change.value, self.own) =
                    (Some(Record::retired(after.metadata, attributes, now)), Some(value), None);
                if keeps_value { Verb::Retire } else { Verb::PutRetired }
            }
            (Some(before), Some(after)) if !edit.has_new_value() => {
                if effects.is_reevaluated && !policy.is_local(after.metadata.expiry) {
                    // Among them are the timers of this node's earlier policy.
                    self.change.record.iter_mut().for_each(Record::drop_policies_timers);
                }
                let verb = self.retime(
                    policy,
                    policy_override,
                    before.metadata.expiry,
                    after.metadata,
                    now,
                );
                match &mut self.change.record {
                    // As another value, so that every node replaces its copy.
                    Some(record) if edit.has_new_attributes() => {
                        (record.write, record.attributes) =
                            (CommitId::random(), after.value.mark(&after.attributes));
                        Verb::Put
                    }
                    _ => verb,
                }
            }
            (before, Some(after)) => {
                let old = before
                    .filter(|_| !edit.has(EventKind::Created))
                    .map(|entry| entry.metadata.expiry);
                self.put(policy, policy_override, old, after, now)
            }
        };
        if verb != Verb::Keep {
            self.verb = verb;
        }
        if edit.has_new_value() || edit.has(EventKind::Retimed) {
            let live = after.filter(is_live).zip(self.change.record.as_mut());
            live.into_iter().for_each(|(after, record)| policy.set_caller_timer(record, after));
        }
        if effects.is_limited {
            self.limit(policy);
        }
        // A key that was only looked at gets no copy.
        self.own = self.own.filter(|_| self.verb != Verb::Keep);
    }

    fn retime(
        &mut self,
        policy: NodePolicy<'_>,
        policy_override: Option<&Policy>,
        old: ExpiryState,
        after: Metadata,
        now: Time,
    ) -> Verb {
        let Some(record) = &mut self.change.record else { return Verb::Keep };
        let recorded = record.expiry_by(policy.owner);
        if after.history != record.history {
            record.history = after.history;
            record.extend_idle_timers(now);
        }
        // A read extends other policies' idle timers, but this policy's own are as it has decided.
        if after.expiry != old || record.expiry_by(policy.owner) != recorded {
            record.decide(
                policy.owner,
                policy.timers(policy_override, after.expiry, after.history),
                now,
            );
            self.own = self.own.map(|_| after.expiry);
        }
        Verb::Retime
    }

    /// A new value gets the writer's timers, unless the write has left the deadline as it was.
    fn put(
        &mut self,
        policy: NodePolicy<'_>,
        policy_override: Option<&Policy>,
        old: Option<ExpiryState>,
        after: &Snapshot,
        now: Time,
    ) -> Verb {
        let (KeyChange { record, value, .. }, Metadata { state, history, expiry }) =
            (&mut self.change, after.metadata);
        let write = CommitId::random();
        let (generation, decided, mut timers) = match record.take().filter(|_| old == Some(expiry))
        {
            Some(record) => (record.generation, record.decided, record.timers),
            None => {
                self.own = Some(expiry);
                (write, now, policy.timers(policy_override, expiry, history))
            }
        };
        // The old value's cap stays only if it alone gives the deadline that this write has kept.
        let is_cap = |timer: &ClusterTimer| timer.owner == PolicyId::NONE;
        let is_kept = |timer: &ClusterTimer| timer.expiry.deadline == expiry.deadline;
        let needs_cap = timers.iter().filter(|timer| is_kept(timer)).all(is_cap);
        timers.retain(|timer| !is_cap(timer) || (needs_cap && is_kept(timer)));
        timers.extend(policy.cap(expiry, history).filter(|cap| !timers.contains(cap)));
        let (packed, attributes) = after.value.pack(&after.attributes);
        *record = Some(Record { state, history, write, generation, decided, timers, attributes });
        *value = Some(packed);
        Verb::Put
    }

    /// Has Redis enforce this node's `max_ttl` and stale window.
    fn limit(&mut self, policy: NodePolicy<'_>) {
        let Some(record) = &mut self.change.record else { return };
        let Metadata { state, history, expiry } = record.metadata();
        if let Some(cap) = policy.cap(expiry, history).filter(|_| state == EntryState::Live) {
            record.timers.retain(|timer| {
                timer.owner != cap.owner || timer.expiry.deadline < cap.expiry.deadline
            });
            record.timers.push(cap);
        }
        if self.verb == Verb::Keep {
            self.verb = Verb::Retime;
        }
    }
}

/// Gives entries that have been renamed, and not changed otherwise, the timers of every node's policy.
pub(super) fn carry_timers(updates: &mut [Update], changes: &ChangeSet) {
    for edit in changes.edits.values() {
        let Some(source) =
            edit.effects.renamed_from.as_ref().and_then(|from| changes.edits.get(from))
        else {
            continue;
        };
        let expiry = |entry: &Option<Snapshot>| {
            entry.as_ref().map(|entry| (entry.metadata.state, entry.metadata.expiry))
        };
        let at = |key| updates.binary_search_by(|update| update.change.key.cmp(key));
        if let (Ok(from), Ok(to), true) =
            (at(&source.key), at(&edit.key), expiry(&source.before) == expiry(&edit.after))
        {
            let carried = updates[from].fetched.clone();
            if let Update { change: KeyChange { record: Some(record), .. }, own, .. } =
                &mut updates[to]
            {
                (record.timers, *own) = carried;
            }
        }
    }
}
