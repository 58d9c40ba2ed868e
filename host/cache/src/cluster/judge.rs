//! What this node's policy means for the cluster, and a record for this node.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::xxh3_64;

use super::Scope;
use super::record::{Owner, Record, Timer};
use crate::policy::{History, Life, Source};
use crate::settings::Settings;
use crate::time::Deadline;
use crate::{Expiry, Failure, Policy};

#[derive(Clone)]
pub(super) struct Judge {
    pub settings: Arc<Settings>,
    pub scope: Scope,
    /// The same on all nodes that have the same policy. Only a shared cache can have several.
    pub owner: Owner,
}

impl Judge {
    pub fn new(settings: Arc<Settings>, scope: Scope) -> Self {
        let rules = &settings.rules;
        let identity = (scope == Scope::Shared).then(|| {
            let plugin = rules.policy.plugin().map(|plugin| xxh3_64(&plugin.name_and_config()));
            format!("{plugin:?} {:?} {}", rules.policy, rules.action)
        });
        let owner = Owner((xxh3_64(identity.unwrap_or_default().as_bytes()) as u32).max(1));
        Judge { settings, scope, owner }
    }

    /// Whether the end of this life is for this node alone. A caller's TTL never is, since
    /// callers count on it for locks.
    #[inline]
    pub fn is_local(&self, life: Life) -> bool {
        life.action().is_local() && life.source() != Source::Caller && self.scope == Scope::Shared
    }

    /// The life of a copy of `record`, to which this node's policy has given `own`.
    pub fn life_here(&self, record: &Record, own: Life) -> Life {
        let recorded = if self.scope != Scope::Shared || record.is_pinned() {
            record.life()
        } else {
            // Another node with this policy may have read it since.
            record.life_by(self.owner).filter(|_| !self.is_local(own))
        };
        let life = recorded.unwrap_or(own);
        Life { deadline: self.settings.rules.cap(life.deadline, record.history.updated), ..life }
    }

    /// The cluster-wide timers for an entry to which `view`, or the cache's policy, has given `life`.
    pub fn timers(&self, view: Option<&Policy>, life: Life, history: History) -> Vec<Timer> {
        let rules = &self.settings.rules;
        let policy = view.unwrap_or(&rules.policy);
        let rule = policy.rule.or(rules.policy.rule).filter(|_| life.source() == Source::Rule);
        let timer = |life: Life, slides, idle| {
            let terms = life.terms.with_action(life.action().everywhere());
            Timer { owner: self.owner, life: Life { terms, ..life }, slides, idle }
        };
        // A rule's later timeout still applies when a local one has come first, or has been extended.
        let mut timers = Vec::new();
        for (deadline, action, idle) in rule.iter().flat_map(|rule| rule.timeouts(history)) {
            let action = if deadline == life.deadline { Some(life.action()) } else { action };
            let terms = life.terms.with_action(action.unwrap_or(rules.action));
            if deadline >= life.deadline && !self.is_local(Life { deadline, terms }) {
                timers.push(timer(Life { deadline, terms }, idle > 0, idle));
            }
        }
        if !self.is_local(life) && timers.iter().all(|timer| timer.life.deadline != life.deadline) {
            timers.insert(0, timer(life, life.source() != Source::Caller, 0));
        }
        timers
    }

    /// The cluster-wide deadline that this node's policy has given its copy, if `record` lacks it.
    pub fn missing_deadline(&self, record: &Record, own: Life) -> Option<Deadline> {
        if record.life_by(self.owner).is_some() || record.is_pinned() {
            return None;
        }
        let deadlines =
            self.timers(None, own, record.history).into_iter().map(|timer| timer.life.deadline);
        deadlines.min().filter(|&deadline| deadline != Deadline::NEVER)
    }

    /// The writer's `max_ttl` bounds a value on every node, whatever its actions are.
    pub fn cap(&self, life: Life, history: History) -> Option<Timer> {
        let deadline = self.settings.rules.cap(Deadline::NEVER, history.updated);
        let terms = life.terms.with_action(life.action().everywhere());
        (deadline != Deadline::NEVER).then(|| Timer::fixed(Life { deadline, terms }))
    }
}

/// Makes a local action from `policy`'s hooks a failure, unless `scope` has local actions.
pub(crate) fn confine(policy: Policy, scope: Scope) -> Policy {
    if scope == Scope::Shared {
        return policy;
    }
    let has_warned = AtomicBool::new(false);
    policy.map_answers(move |expiry| {
        let Some(action) = expiry.action().filter(|action| action.is_local()) else {
            return expiry;
        };
        if !has_warned.swap(true, Relaxed) {
            tracing::warn!("a policy answered {action}, which in a {scope} cache is a failure");
        }
        Expiry::failed(Failure::IllegalAnswer)
    })
}
