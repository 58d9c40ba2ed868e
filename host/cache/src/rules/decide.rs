//! The one place that turns an answer into a deadline.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::answer::{AnswerKind, ClientTtl, Expiry, OnFailure};
use super::entry::Entry;
use super::fixed::FixedRule;
use super::metadata::{DeadlineSource, ExpiryState, Metadata};
use super::policy::Policy;
use crate::base::action::{Action, Failure};
use crate::base::attributes::{AttributesRef, StaleWindows};
use crate::base::reentry;
use crate::base::time::{Deadline, Time, millis};
use crate::decode::Decode;

/// Why the policy is asked. The last three all run the update hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trigger {
    Create,
    Access,
    /// The whole value is replaced.
    Update,
    /// The value is changed in place, as by an increment.
    Edit,
    /// The caller asks for another deadline and writes nothing.
    Retime,
}

impl Trigger {
    /// When the value was last written, counting this operation.
    pub fn last_write(self, entry: &Entry<'_>) -> Time {
        if matches!(self, Trigger::Access | Trigger::Retime) {
            entry.history.updated
        } else {
            entry.now
        }
    }
}

/// The settings that bear on a deadline.
#[derive(Clone, Debug)]
pub(crate) struct Rules {
    pub policy: Policy,
    pub action: Action,
    pub on_failure: OnFailure,
    pub client_ttl: ClientTtl,
    pub decode: Decode,
    /// In milliseconds; `u64::MAX` for no cap.
    pub max_ttl: u64,
    pub invalidated_ttl: Duration,
    /// For entries that have none of their own.
    pub stale_windows: StaleWindows,
    /// The same, in milliseconds; `u64::MAX` for never.
    pub refresh_after: u64,
}

impl Rules {
    /// From when a read of a live entry starts a reload. One that a caller has pinned is the caller's to replace.
    #[inline(always)]
    pub fn refresh_time(&self, entry: Metadata, attributes: AttributesRef<'_>) -> Deadline {
        let Metadata { history, expiry, .. } = entry;
        let after = attributes.refresh_after().map_or(self.refresh_after, millis);
        if after == u64::MAX || expiry.source() == DeadlineSource::Caller {
            return Deadline::NEVER;
        }
        Deadline(history.updated.0.saturating_add(after))
    }

    /// Asks `policy_override`, or else the cache's policy, about an entry that expires as `current` says.
    /// An entry that is not to be stored gets a deadline of now.
    #[inline(always)]
    pub fn ask_policy(
        &self,
        policy_override: Option<&Policy>,
        trigger: Trigger,
        entry: &Entry<'_>,
        current: Option<ExpiryState>,
    ) -> (ExpiryState, Option<Failure>) {
        let policy = policy_override.unwrap_or(&self.policy);
        let answer = ask(policy, trigger, entry, current);
        let mut expiry = match answer.kind() {
            AnswerKind::After(ms) if entry.ttl_to_decide().is_none_or(|ttl| millis(ttl) != ms) => {
                self.expiry(entry.now, ms, answer.action(), DeadlineSource::Hook)
            }
            _ => {
                let rule = policy.rule.as_ref().or(self.policy.rule.as_ref());
                let expiry = self.interpret(answer, rule, trigger, entry, current);
                // With no hook to say "default", a read that leaves a requested deadline alone
                // does not hand it to the rule.
                let is_left_alone = |old: &ExpiryState| {
                    old.source() == DeadlineSource::Request && old.deadline == expiry.deadline
                };
                current
                    .filter(|old| {
                        policy.hooks.is_none() && trigger == Trigger::Access && is_left_alone(old)
                    })
                    .unwrap_or(expiry)
            }
        };
        // `no_stale` belongs to the value, so it lasts until a write gets a new answer.
        let same_value = matches!(trigger, Trigger::Access | Trigger::Retime)
            || answer.kind() == AnswerKind::Unchanged;
        let stays_marked = same_value && current.is_some_and(|expiry| expiry.flags.no_stale());
        expiry.flags.set_no_stale(answer.forbids_stale() || stays_marked);
        expiry.deadline = self.cap(expiry.deadline, trigger.last_write(entry));
        (expiry, answer.failure())
    }

    /// [`Rules::ask_policy`], unless the caller has given a TTL that pins the deadline.
    #[inline(always)]
    pub fn ask_policy_or_pin(
        &self,
        policy_override: Option<&Policy>,
        trigger: Trigger,
        entry: &Entry<'_>,
        current: Option<ExpiryState>,
    ) -> (ExpiryState, Option<Failure>) {
        match self.pinning(entry.requested_ttl) {
            Some(ttl) => (self.pin(ttl, entry.now, trigger.last_write(entry)), None),
            None => self.ask_policy(policy_override, trigger, entry, current),
        }
    }

    /// The caller's TTL, if it is to pin the deadline.
    #[inline]
    pub fn pinning(&self, ttl: Option<Duration>) -> Option<Duration> {
        ttl.filter(|_| self.client_ttl == ClientTtl::Honor)
    }

    fn pin(&self, ttl: Duration, now: Time, last_write: Time) -> ExpiryState {
        let expiry = self.expiry(now, millis(ttl), None, DeadlineSource::Caller);
        ExpiryState { deadline: self.cap(expiry.deadline, last_write), ..expiry }
    }

    #[inline]
    pub fn cap(&self, deadline: Deadline, last_write: Time) -> Deadline {
        deadline.min(Deadline(last_write.0.saturating_add(self.max_ttl)))
    }

    /// Every answer other than a duration of the hook's own.
    #[inline]
    fn interpret(
        &self,
        answer: Expiry,
        rule: Option<&FixedRule>,
        trigger: Trigger,
        entry: &Entry<'_>,
        current: Option<ExpiryState>,
    ) -> ExpiryState {
        match (answer.kind(), current, entry.ttl_to_decide()) {
            (AnswerKind::Failed(cause), ..) => self.after_failure(cause, rule, entry, current),
            (AnswerKind::Unchanged, Some(expiry), _)
                if expiry.source() != DeadlineSource::Rule || rule.is_none() =>
            {
                expiry
            }
            (AnswerKind::Unchanged, ..) => self.by_rule(rule, trigger, entry, current, None),
            (_, _, Some(ttl)) => {
                self.expiry(entry.now, millis(ttl), answer.action(), DeadlineSource::Request)
            }
            _ => self.by_rule(rule, trigger, entry, current, answer.action()),
        }
    }

    #[inline]
    fn by_rule(
        &self,
        rule: Option<&FixedRule>,
        trigger: Trigger,
        entry: &Entry<'_>,
        current: Option<ExpiryState>,
        action: Option<Action>,
    ) -> ExpiryState {
        let without_rule =
            if trigger == Trigger::Access { Expiry::UNCHANGED } else { Expiry::NEVER };
        let answer = rule.map_or(without_rule, |rule| rule.answer(trigger, entry));
        match (answer.kind(), current) {
            (AnswerKind::After(ms), _) => {
                self.expiry(entry.now, ms, action.or(answer.action()), DeadlineSource::Rule)
            }
            (_, Some(expiry)) => ExpiryState::new(
                expiry.deadline,
                action.unwrap_or(expiry.action()),
                DeadlineSource::Rule,
            ),
            (_, None) => self.expiry(entry.now, u64::MAX, action, DeadlineSource::Rule),
        }
    }

    #[cold]
    fn after_failure(
        &self,
        cause: Failure,
        rule: Option<&FixedRule>,
        entry: &Entry<'_>,
        current: Option<ExpiryState>,
    ) -> ExpiryState {
        entry.requests.take();
        // The hook might have answered, so backing off must not empty the cache.
        let on_failure =
            if cause == Failure::BackedOff { OnFailure::Keep } else { self.on_failure };
        match (on_failure, current) {
            (OnFailure::Keep, Some(expiry)) => expiry,
            (OnFailure::Keep, None) if rule.is_some() => {
                self.by_rule(rule, Trigger::Create, entry, None, None)
            }
            _ => self.expiry(entry.now, 0, None, DeadlineSource::Hook),
        }
    }

    #[inline]
    fn expiry(
        &self,
        now: Time,
        ms: u64,
        action: Option<Action>,
        source: DeadlineSource,
    ) -> ExpiryState {
        let deadline = Deadline(now.0.saturating_add(ms));
        ExpiryState::new(deadline, action.unwrap_or(self.action), source)
    }
}

#[inline(always)]
fn ask(
    policy: &Policy,
    trigger: Trigger,
    entry: &Entry<'_>,
    current: Option<ExpiryState>,
) -> Expiry {
    let Some(hooks) = &policy.hooks else {
        // With nobody to ask, an increment keeps a deadline that a caller requested earlier.
        let was_requested =
            current.is_some_and(|expiry| expiry.source() == DeadlineSource::Request);
        return if trigger == Trigger::Edit && was_requested {
            Expiry::UNCHANGED
        } else {
            Expiry::DEFAULT
        };
    };
    match trigger {
        Trigger::Create => match guarded(entry, || hooks.expiry_for_create(entry)) {
            answer if answer.kind() == AnswerKind::Unchanged => {
                Expiry::failed(Failure::IllegalAnswer)
            }
            answer => answer,
        },
        Trigger::Access => guarded(entry, || hooks.expiry_for_access(entry)),
        Trigger::Update | Trigger::Edit | Trigger::Retime => {
            guarded(entry, || hooks.expiry_for_update(entry))
        }
    }
}

#[inline(always)]
fn guarded(entry: &Entry<'_>, hook: impl FnOnce() -> Expiry) -> Expiry {
    let answer = reentry::holding(
        entry.timeline.locks,
        #[inline(always)]
        || catch_unwind(AssertUnwindSafe(hook)),
    );
    let answer = answer.unwrap_or_else(after_panic);
    if let Some(cause) = entry.views.take_failure() {
        Expiry::failed(cause)
    } else if entry.requests.has_bad_tag() {
        Expiry::failed(Failure::IllegalAnswer)
    } else {
        answer
    }
}

#[cold]
#[inline(never)]
fn after_panic(_payload: Box<dyn Any + Send>) -> Expiry {
    Expiry::failed(Failure::Trap)
}
