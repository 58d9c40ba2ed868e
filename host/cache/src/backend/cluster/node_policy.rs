//! What this node's policy means for the cluster, and a record for this node.
//!
//! Two nodes have the same policy if the plugin's name, its config, the fixed rule and the action
//! are equal. A node that fetches an entry takes the deadline that such a node has given it, in
//! place of its own create hook's answer.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::xxh3_64;

use super::record::{ClusterTimer, PolicyId, Record};
use super::setup::Scope;
use crate::base::action::Failure;
use crate::base::time::Deadline;
use crate::decode::Decode;
use crate::rules::answer::Expiry;
use crate::rules::decide::Rules;
use crate::rules::metadata::{DeadlineSource, ExpiryState, History, Snapshot};
use crate::rules::policy::Policy;

#[derive(Clone, Copy)]
pub(super) struct NodePolicy<'a> {
    pub rules: &'a Rules,
    pub scope: Scope,
    pub owner: PolicyId,
}

impl PolicyId {
    /// The same on all nodes that have the same policy. Only a shared cache can have several.
    pub fn of(rules: &Rules, scope: Scope) -> Self {
        let identity = (scope == Scope::Shared).then(|| {
            let plugin = rules.policy.plugin().map(|plugin| xxh3_64(&plugin.name_and_config()));
            let identity = format!("{plugin:?} {:?} {}", rules.policy, rules.action);
            match rules.decode {
                Decode::Off => identity,
                decode => format!("{identity} {decode}"),
            }
        });
        PolicyId((xxh3_64(identity.unwrap_or_default().as_bytes()) as u32).max(1))
    }
}

impl NodePolicy<'_> {
    /// Whether this deadline is for this node alone. A caller's TTL never is, since
    /// callers count on it for locks.
    #[inline]
    pub fn is_local(&self, expiry: ExpiryState) -> bool {
        expiry.action().is_local()
            && expiry.source() != DeadlineSource::Caller
            && self.scope == Scope::Shared
    }

    /// When a copy of `record` expires, to which this node's policy has given `own`.
    pub fn expiry_here(&self, record: &Record, own: ExpiryState) -> ExpiryState {
        let recorded = if self.scope != Scope::Shared || record.is_pinned() {
            record.expiry()
        } else {
            // Another node with this policy may have read it since.
            record.expiry_by(self.owner).filter(|_| !self.is_local(own))
        };
        let expiry = recorded.unwrap_or(own);
        ExpiryState { deadline: self.rules.cap(expiry.deadline, record.history.updated), ..expiry }
    }

    /// The cluster-wide timers for an entry to which the policy in use has given `expiry`.
    pub fn timers(
        &self,
        policy_override: Option<&Policy>,
        expiry: ExpiryState,
        history: History,
    ) -> Vec<ClusterTimer> {
        let rules = self.rules;
        let policy = policy_override.unwrap_or(&rules.policy);
        let rule =
            policy.rule.or(rules.policy.rule).filter(|_| expiry.source() == DeadlineSource::Rule);
        let timer = |expiry: ExpiryState, slides, idle| {
            let flags = expiry.flags.with_action(expiry.action().everywhere());
            ClusterTimer {
                owner: self.owner,
                expiry: ExpiryState { flags, ..expiry },
                slides,
                idle,
            }
        };
        // A rule's later timeout still applies when a local one has come first, or has been extended.
        let mut timers = Vec::new();
        for (deadline, action, idle) in rule.iter().flat_map(|rule| rule.timeouts(history)) {
            let action = if deadline == expiry.deadline { Some(expiry.action()) } else { action };
            let flags = expiry.flags.with_action(action.unwrap_or(rules.action));
            if deadline >= expiry.deadline && !self.is_local(ExpiryState { deadline, flags }) {
                timers.push(timer(ExpiryState { deadline, flags }, idle > 0, idle));
            }
        }
        if !self.is_local(expiry)
            && timers.iter().all(|timer| timer.expiry.deadline != expiry.deadline)
        {
            timers.insert(0, timer(expiry, expiry.source() != DeadlineSource::Caller, 0));
        }
        timers
    }

    /// The cluster-wide deadline that this node's policy has given its copy, if `record` lacks it.
    pub fn missing_deadline(&self, record: &Record, own: ExpiryState) -> Option<Deadline> {
        if record.expiry_by(self.owner).is_some() || record.is_pinned() {
            return None;
        }
        let deadlines =
            self.timers(None, own, record.history).into_iter().map(|timer| timer.expiry.deadline);
        deadlines.min().filter(|&deadline| deadline != Deadline::NEVER)
    }

    /// Has a caller's TTL that policies may only shorten hold on every node, whatever theirs are.
    pub fn set_caller_timer(&self, record: &mut Record, entry: &Snapshot) {
        record.timers.retain(|timer| timer.owner != PolicyId::CALLER);
        let deadline = self.rules.caller_deadline(entry.as_stored());
        if deadline != Deadline::NEVER {
            let flags = entry.metadata.expiry.flags;
            let flags =
                flags.with_action(flags.action().everywhere()).with_source(DeadlineSource::Request);
            let timer = ClusterTimer::fixed(ExpiryState { deadline, flags });
            record.timers.push(ClusterTimer { owner: PolicyId::CALLER, ..timer });
        }
    }

    /// The writer's `max_ttl` bounds a value on every node, whatever its actions are.
    pub fn cap(&self, expiry: ExpiryState, history: History) -> Option<ClusterTimer> {
        let deadline = self.rules.cap(Deadline::NEVER, history.updated);
        let flags = expiry.flags.with_action(expiry.action().everywhere());
        (deadline != Deadline::NEVER).then(|| ClusterTimer::fixed(ExpiryState { deadline, flags }))
    }
}

impl Scope {
    /// Makes a local action from `policy`'s hooks a failure, unless this scope has local actions.
    pub(crate) fn restrict(self, policy: Policy) -> Policy {
        if self == Scope::Shared {
            return policy;
        }
        let has_warned = AtomicBool::new(false);
        policy.map_answers(move |answer| {
            let Some(action) = answer.action().filter(|action| action.is_local()) else {
                return answer;
            };
            if !has_warned.swap(true, Relaxed) {
                tracing::warn!("a policy answered {action}, which in a {self} cache is a failure");
            }
            Expiry::failed(Failure::IllegalAnswer)
        })
    }
}
