//! The one place that turns an answer into a deadline.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::{
    Action, Answer, ClientTtl, Entry, Expiry, Failure, FixedRule, History, Life, OnFailure, Policy,
    Source,
};
use crate::time::{Deadline, Time, millis};

/// Why the policy is asked. The last three all run the update hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hook {
    Create,
    Access,
    /// The whole value is replaced.
    Update,
    /// The value is changed in place, as by an increment.
    Edit,
    /// The caller asks for another deadline and writes nothing.
    Retime,
}

impl Hook {
    /// When the value was last written, counting this operation.
    pub fn last_write(self, entry: &Entry<'_>) -> Time {
        if matches!(self, Hook::Access | Hook::Retime) { entry.history.updated } else { entry.now }
    }
}

/// The settings that bear on a deadline.
#[derive(Clone, Debug)]
pub(crate) struct Rules {
    pub policy: Policy,
    pub action: Action,
    pub on_failure: OnFailure,
    pub client_ttl: ClientTtl,
    /// In milliseconds; `u64::MAX` for no cap.
    pub max_ttl: u64,
    pub invalidated_ttl: Duration,
}

impl Rules {
    /// Asks `view`, or else the cache's policy, about an entry whose life so far is `current`.
    /// An entry that is not to be stored gets a deadline of now.
    #[inline(always)]
    pub fn decide(
        &self,
        view: Option<&Policy>,
        hook: Hook,
        entry: &Entry<'_>,
        current: Option<Life>,
    ) -> (Life, Option<Failure>) {
        let policy = view.unwrap_or(&self.policy);
        let expiry = ask(policy, hook, entry, current);
        let mut life = match expiry.answer() {
            Answer::After(ms) if entry.requested_ttl.is_none_or(|ttl| millis(ttl) != ms) => {
                self.life(entry.now, ms, expiry.action(), Source::Hook)
            }
            _ => {
                let rule = policy.rule.as_ref().or(self.policy.rule.as_ref());
                let life = self.interpret(expiry, rule, hook, entry, current);
                // With no hook to say "default", a read that leaves a requested deadline alone
                // does not hand it to the rule.
                let is_left_alone =
                    |old: &Life| old.source() == Source::Request && old.deadline == life.deadline;
                current
                    .filter(|old| {
                        policy.hooks.is_none() && hook == Hook::Access && is_left_alone(old)
                    })
                    .unwrap_or(life)
            }
        };
        // A mark belongs to the value, so it lasts until a write that is judged afresh.
        let same_value =
            matches!(hook, Hook::Access | Hook::Retime) || expiry.answer() == Answer::Unchanged;
        let stays_marked = same_value && current.is_some_and(|life| life.terms.no_stale());
        life.terms.set_no_stale(expiry.forbids_stale() || stays_marked);
        life.deadline = self.cap(life.deadline, hook.last_write(entry));
        (life, expiry.failure())
    }

    /// [`Rules::decide`], unless the caller has given a TTL that pins the deadline.
    #[inline(always)]
    pub fn decide_or_pin(
        &self,
        view: Option<&Policy>,
        hook: Hook,
        entry: &Entry<'_>,
        current: Option<Life>,
    ) -> (Life, Option<Failure>) {
        match self.pinning(entry.requested_ttl) {
            Some(ttl) => (self.pin(ttl, entry.now, hook.last_write(entry)), None),
            None => self.decide(view, hook, entry, current),
        }
    }

    /// What the policy would have made of the entry: the create hook as of its last write, and
    /// then the access hook as of its last read, if there was one since.
    pub fn decide_again(
        &self,
        view: Option<&Policy>,
        entry: &Entry<'_>,
    ) -> (Life, Option<Failure>) {
        let History { created, updated, accessed, hits } = entry.history;
        let written = Entry { now: updated, history: History::starting(updated), ..*entry };
        let (life, failure) = self.decide(view, Hook::Create, &written, None);
        let was_read_since = accessed > updated || (hits > 0 && created == updated);
        if failure.is_some() || !was_read_since {
            return (life, failure);
        }
        let history = History { created, updated, accessed: updated, hits: hits.saturating_sub(1) };
        let read = Entry {
            now: accessed,
            history,
            deadline: life.deadline,
            requested_ttl: None,
            ..*entry
        };
        self.decide(view, Hook::Access, &read, Some(life))
    }

    /// The caller's TTL, if it is to pin the deadline.
    #[inline]
    pub fn pinning(&self, ttl: Option<Duration>) -> Option<Duration> {
        ttl.filter(|_| self.client_ttl == ClientTtl::Honor)
    }

    fn pin(&self, ttl: Duration, now: Time, last_write: Time) -> Life {
        let life = self.life(now, millis(ttl), None, Source::Caller);
        Life { deadline: self.cap(life.deadline, last_write), ..life }
    }

    #[inline]
    pub fn cap(&self, deadline: Deadline, last_write: Time) -> Deadline {
        deadline.min(Deadline(last_write.0.saturating_add(self.max_ttl)))
    }

    /// How long the key of an entry that was invalidated at `since` stays.
    pub fn invalidated_life(&self, since: Time, last_write: Time) -> Life {
        let by_rule = self.policy.rule.and_then(|rule| rule.destroys_at(last_write, self.action));
        let later =
            by_rule.filter(|deadline| !deadline.has_passed(since)).unwrap_or(Deadline::NEVER);
        let deadline = later.min(since.after(self.invalidated_ttl));
        Life::new(deadline, Action::Destroy, Source::Hook)
    }

    /// Every answer other than a duration of the hook's own.
    #[inline]
    fn interpret(
        &self,
        expiry: Expiry,
        rule: Option<&FixedRule>,
        hook: Hook,
        entry: &Entry<'_>,
        current: Option<Life>,
    ) -> Life {
        match (expiry.answer(), current, entry.requested_ttl) {
            (Answer::Failed(cause), ..) => self.after_failure(cause, rule, entry, current),
            (Answer::Unchanged, Some(life), _)
                if life.source() != Source::Rule || rule.is_none() =>
            {
                life
            }
            (Answer::Unchanged, ..) => self.by_rule(rule, hook, entry, current, None),
            (_, _, Some(ttl)) => {
                self.life(entry.now, millis(ttl), expiry.action(), Source::Request)
            }
            _ => self.by_rule(rule, hook, entry, current, expiry.action()),
        }
    }

    #[inline]
    fn by_rule(
        &self,
        rule: Option<&FixedRule>,
        hook: Hook,
        entry: &Entry<'_>,
        current: Option<Life>,
        action: Option<Action>,
    ) -> Life {
        let without_rule = if hook == Hook::Access { Expiry::UNCHANGED } else { Expiry::NEVER };
        let expiry = rule.map_or(without_rule, |rule| rule.answer(hook, entry));
        match (expiry.answer(), current) {
            (Answer::After(ms), _) => {
                self.life(entry.now, ms, action.or(expiry.action()), Source::Rule)
            }
            (_, Some(life)) => {
                Life::new(life.deadline, action.unwrap_or(life.action()), Source::Rule)
            }
            (_, None) => self.life(entry.now, u64::MAX, action, Source::Rule),
        }
    }

    #[cold]
    fn after_failure(
        &self,
        cause: Failure,
        rule: Option<&FixedRule>,
        entry: &Entry<'_>,
        current: Option<Life>,
    ) -> Life {
        // The hook might have answered, so its rest must not empty the cache.
        let on_failure =
            if cause == Failure::BackedOff { OnFailure::Keep } else { self.on_failure };
        match (on_failure, current) {
            (OnFailure::Keep, Some(life)) => life,
            (OnFailure::Keep, None) if rule.is_some() => {
                self.by_rule(rule, Hook::Create, entry, None, None)
            }
            _ => self.life(entry.now, 0, None, Source::Hook),
        }
    }

    #[inline]
    fn life(&self, now: Time, ms: u64, action: Option<Action>, source: Source) -> Life {
        let deadline = Deadline(now.0.saturating_add(ms));
        Life::new(deadline, action.unwrap_or(self.action), source)
    }
}

#[inline(always)]
fn ask(policy: &Policy, hook: Hook, entry: &Entry<'_>, current: Option<Life>) -> Expiry {
    let Some(hooks) = &policy.hooks else {
        // With nobody to ask, an increment keeps a deadline that a caller requested earlier.
        let was_requested = current.is_some_and(|life| life.source() == Source::Request);
        return if hook == Hook::Edit && was_requested {
            Expiry::UNCHANGED
        } else {
            Expiry::DEFAULT
        };
    };
    match hook {
        Hook::Create => match guarded(|| hooks.expiry_for_create(entry)) {
            expiry if expiry.answer() == Answer::Unchanged => {
                Expiry::failed(Failure::IllegalAnswer)
            }
            expiry => expiry,
        },
        Hook::Access => guarded(|| hooks.expiry_for_access(entry)),
        Hook::Update | Hook::Edit | Hook::Retime => guarded(|| hooks.expiry_for_update(entry)),
    }
}

#[inline(always)]
fn guarded(hook: impl FnOnce() -> Expiry) -> Expiry {
    catch_unwind(AssertUnwindSafe(hook)).unwrap_or_else(after_panic)
}

#[cold]
#[inline(never)]
fn after_panic(_payload: Box<dyn Any + Send>) -> Expiry {
    Expiry::failed(Failure::Trap)
}
