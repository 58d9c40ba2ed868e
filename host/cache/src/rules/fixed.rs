//! Rules that need no code.

use std::time::Duration;

use super::answer::{AnswerKind, Expiry};
use super::decide::Trigger;
use super::entry::Entry;
use super::metadata::History;
use crate::base::action::Action;
use crate::base::error::{Error, Result};
use crate::base::time::{Deadline, Time, millis};

/// A time to live, a time to idle, both, or a fixed answer for each hook.
///
/// Use one as a cache's policy, or [beside a plugin](crate::Policy::with_default) as its default.
///
/// ```
/// # use std::time::Duration;
/// # use wane::{Action, Cache, FixedRule};
/// let rule = FixedRule::ttl_and_tti(Duration::from_hours(1), Duration::from_mins(5))
///     .tti_action(Action::Invalidate);
/// let cache = Cache::builder().policy(rule).build()?;
/// # Ok::<(), wane::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FixedRule(Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Timeouts { ttl: Option<Timeout>, tti: Option<Timeout> },
    PerHook { create: Expiry, access: Expiry, update: Expiry },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Timeout {
    ms: u64,
    action: Option<Action>,
}

impl Timeout {
    fn new(after: Duration) -> Self {
        Timeout { ms: millis(after), action: None }
    }

    /// The answer for a timeout that started at `start`.
    fn since(self, start: Time, now: Time) -> (u64, Option<Action>) {
        let ms = match self.ms.checked_add(start.0) {
            Some(end) => end.saturating_sub(now.0),
            None => u64::MAX,
        };
        (ms, self.action)
    }
}

impl FixedRule {
    /// Expire `ttl` after the last write.
    pub fn ttl(ttl: Duration) -> Self {
        FixedRule(Kind::Timeouts { ttl: Some(Timeout::new(ttl)), tti: None })
    }

    /// Expire `tti` after the last read or write.
    pub fn tti(tti: Duration) -> Self {
        FixedRule(Kind::Timeouts { ttl: None, tti: Some(Timeout::new(tti)) })
    }

    /// Expire at the earlier of the two. Reads never extend the time to live.
    /// Each has its own action, and on a tie the time to live wins.
    pub fn ttl_and_tti(ttl: Duration, tti: Duration) -> Self {
        FixedRule(Kind::Timeouts { ttl: Some(Timeout::new(ttl)), tti: Some(Timeout::new(tti)) })
    }

    /// Give each hook a fixed answer.
    pub fn per_hook(on_create: Expiry, on_access: Expiry, on_update: Expiry) -> Self {
        FixedRule(Kind::PerHook { create: on_create, access: on_access, update: on_update })
    }

    /// JCache's `CreatedExpiryPolicy`: only creation starts the time.
    pub fn created(after: Duration) -> Self {
        Self::per_hook(Expiry::after(after), Expiry::UNCHANGED, Expiry::UNCHANGED)
    }

    /// JCache's `ModifiedExpiryPolicy`: the same as [`FixedRule::ttl`].
    pub fn modified(after: Duration) -> Self {
        Self::ttl(after)
    }

    /// JCache's `AccessedExpiryPolicy`: creation and reads restart the time, updates do not.
    pub fn accessed(after: Duration) -> Self {
        Self::per_hook(Expiry::after(after), Expiry::after(after), Expiry::UNCHANGED)
    }

    /// JCache's `TouchedExpiryPolicy`: the same as [`FixedRule::tti`].
    pub fn touched(after: Duration) -> Self {
        Self::tti(after)
    }

    /// Do `action` when the time to live ends an entry, if the rule has one.
    #[must_use]
    pub fn ttl_action(mut self, action: Action) -> Self {
        if let Kind::Timeouts { ttl: Some(ttl), .. } = &mut self.0 {
            ttl.action = Some(action);
        }
        self
    }

    /// Do `action` when the time to idle ends an entry, if the rule has one.
    #[must_use]
    pub fn tti_action(mut self, action: Action) -> Self {
        if let Kind::Timeouts { tti: Some(tti), .. } = &mut self.0 {
            tti.action = Some(action);
        }
        self
    }

    /// `rule` with these timeouts set, keeping its actions and any other timeout that it has.
    pub(crate) fn merge(
        rule: Option<Self>,
        new_ttl: Option<Duration>,
        new_tti: Option<Duration>,
    ) -> Result<Option<Self>> {
        let (ttl, tti) = match rule.map(|rule| rule.0) {
            _ if new_ttl.is_none() && new_tti.is_none() => return Ok(rule),
            None => (None, None),
            Some(Kind::Timeouts { ttl, tti }) => (ttl, tti),
            Some(Kind::PerHook { .. }) => {
                let problem = "a rule with an answer for each hook cannot also have a ttl or tti";
                return Err(Error::InvalidSetting(problem.to_owned()));
            }
        };
        let set = |old: Option<Timeout>, new: Option<Duration>| {
            new.map(|new| Timeout { ms: millis(new), action: old.and_then(|old| old.action) })
                .or(old)
        };
        Ok(Some(FixedRule(Kind::Timeouts { ttl: set(ttl, new_ttl), tti: set(tti, new_tti) })))
    }

    /// Whether a new entry gets an answer that it can use.
    pub(crate) fn answers_create(&self) -> bool {
        !matches!(self.0, Kind::PerHook { create, .. } if !matches!(create.kind(), AnswerKind::After(_)))
    }

    pub(crate) fn ignores_reads(self) -> bool {
        match self.0 {
            Kind::Timeouts { tti, .. } => tti.is_none(),
            Kind::PerHook { access, .. } => access == Expiry::UNCHANGED,
        }
    }

    /// When the time to live destroys an entry written at `updated`, if it does.
    pub(crate) fn destroys_at(&self, updated: Time, cache_action: Action) -> Option<Deadline> {
        let Kind::Timeouts { ttl: Some(ttl), .. } = self.0 else { return None };
        (!ttl.action.unwrap_or(cache_action).keeps_key())
            .then_some(Deadline(updated.0.saturating_add(ttl.ms)))
    }

    #[inline]
    pub(crate) fn answer(&self, trigger: Trigger, entry: &Entry<'_>) -> Expiry {
        match (self.0, trigger) {
            (Kind::PerHook { create, .. }, Trigger::Create) => create,
            (Kind::PerHook { access, .. }, Trigger::Access) => access,
            (Kind::PerHook { update, .. }, _) => update,
            (Kind::Timeouts { tti: None, .. }, Trigger::Access) => Expiry::UNCHANGED,
            (Kind::Timeouts { ttl, tti }, _) => {
                let live = ttl.map(|ttl| ttl.since(trigger.last_write(entry), entry.now));
                // An entry that is judged as of its last write has been used since.
                let last_use = entry.history.accessed.max(entry.now);
                let idle = tti.map(|tti| tti.since(last_use, entry.now));
                let (ms, action) = live
                    .into_iter()
                    .chain(idle)
                    .min_by_key(|&(ms, _)| ms)
                    .unwrap_or((u64::MAX, None));
                let answer = Expiry::new(AnswerKind::After(ms));
                action.map_or(answer, |action| answer.with_action(action))
            }
        }
    }
}

#[allow(dead_code, reason = "only a cluster keeps a rule's timeouts apart")]
impl FixedRule {
    /// The actions that it names.
    pub(crate) fn actions(self) -> impl Iterator<Item = Action> {
        let actions = match self.0 {
            Kind::Timeouts { ttl, tti } => [ttl, tti, None].map(|timeout| timeout?.action),
            Kind::PerHook { create, access, update } => {
                [create, access, update].map(Expiry::action)
            }
        };
        actions.into_iter().flatten()
    }

    /// The deadline and action of its `ttl` and its `tti`, each with how far a read extends it.
    pub(crate) fn timeouts(
        self,
        history: History,
    ) -> impl Iterator<Item = (Deadline, Option<Action>, u64)> {
        let (ttl, tti) =
            if let Kind::Timeouts { ttl, tti } = self.0 { (ttl, tti) } else { (None, None) };
        let end = |start: Time, timeout: Timeout| Deadline(start.0.saturating_add(timeout.ms));
        let live = ttl.map(|ttl| (end(history.updated, ttl), ttl.action, 0));
        live.into_iter().chain(tti.map(|tti| (end(history.accessed, tti), tti.action, tti.ms)))
    }
}
