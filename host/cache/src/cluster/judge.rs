//! What this node's policy means for the cluster, and a record for this node.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::xxh3_64;

use super::Scope;
use super::record::{Owner, Record, Timer};
use crate::policy::{History, Life, Source};
use crate::settings::Settings;
use crate::time::Deadline;
use crate::{Action, Entry, Expiry, ExpiryPolicy, Failure, PluginPolicy, Policy};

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
            let hooks = rules.policy.hooks.as_deref().map(|hooks| {
                let plugin = (hooks as &dyn Any).downcast_ref::<PluginPolicy>();
                plugin.map(|plugin| xxh3_64(&plugin.name_and_config()))
            });
            format!("{hooks:?} {:?} {}", rules.policy.rule, rules.action)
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
pub(crate) fn confine(mut policy: Policy, scope: Scope) -> Policy {
    if scope != Scope::Shared {
        let confined = |hooks| Arc::new(Confined { hooks, scope, has_warned: false.into() }) as _;
        policy.hooks = policy.hooks.map(confined);
    }
    policy
}

struct Confined {
    hooks: Arc<dyn ExpiryPolicy>,
    scope: Scope,
    has_warned: AtomicBool,
}

impl Confined {
    fn check(&self, expiry: Expiry) -> Expiry {
        let Some(action) = expiry.action().filter(|action| Action::is_local(*action)) else {
            return expiry;
        };
        if !self.has_warned.swap(true, Relaxed) {
            let scope = self.scope;
            tracing::warn!("a policy answered {action}, which in a {scope} cache is a failure");
        }
        Expiry::failed(Failure::IllegalAnswer)
    }
}

impl ExpiryPolicy for Confined {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        self.check(self.hooks.expiry_for_create(entry))
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        self.check(self.hooks.expiry_for_access(entry))
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        self.check(self.hooks.expiry_for_update(entry))
    }
}
