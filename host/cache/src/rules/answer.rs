//! What a hook can answer.

use std::fmt;
use std::time::Duration;

use bitfield_struct::bitfield;

use crate::base::action::{Action, Failure};
use crate::base::names::named;
use crate::base::time::millis;

/// A hook's answer: how long the entry lives from now, and what happens to it then.
///
/// ```
/// # use std::time::Duration;
/// # use wane::{Action, Expiry};
/// let answer = Expiry::after(Duration::from_secs(30)).with_action(Action::Invalidate);
/// assert_eq!(answer.lifetime(), Some(Duration::from_secs(30)));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Expiry {
    // Two scalars, so that a hook returns its answer in registers.
    ms: u64,
    form: Form,
}

#[bitfield(u64)]
#[derive(PartialEq, Eq)]
struct Form {
    /// Which [`AnswerKind`] it is.
    #[bits(3)]
    answer: u8,
    has_action: bool,
    #[bits(2)]
    action: Action,
    no_stale: bool,
    #[bits(57)]
    __: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AnswerKind {
    /// Milliseconds from now. Zero is at once, and `u64::MAX` is never.
    After(u64),
    Unchanged,
    Default,
    Failed(Failure),
}

impl Expiry {
    /// Expire at once. A new entry is not stored; a read still gets the value.
    pub const NOW: Expiry = Expiry::new(AnswerKind::After(0));
    /// No deadline.
    pub const NEVER: Expiry = Expiry::new(AnswerKind::After(u64::MAX));
    /// Keep the deadline and the action. A new entry has neither, so there it is a failure.
    pub const UNCHANGED: Expiry = Expiry::new(AnswerKind::Unchanged);
    /// Use the caller's TTL if there is one, or else the cache's fixed rule. Under
    /// [`ClientTtl::Shorten`] both apply.
    ///
    /// The entry then goes on following the fixed rule while its hooks answer unchanged. So beside
    /// a time to idle, a policy with only a create hook leaves idle expiry working.
    pub const DEFAULT: Expiry = Expiry::new(AnswerKind::Default);

    #[inline]
    pub(crate) const fn new(answer: AnswerKind) -> Self {
        let (answer, ms) = match answer {
            AnswerKind::After(ms) => (0, ms),
            AnswerKind::Unchanged => (1, 0),
            AnswerKind::Default => (2, 0),
            AnswerKind::Failed(Failure::Trap) => (3, 0),
            AnswerKind::Failed(Failure::Fuel) => (4, 0),
            AnswerKind::Failed(Failure::IllegalAnswer) => (5, 0),
            AnswerKind::Failed(Failure::BackedOff) => (6, 0),
        };
        Expiry { ms, form: Form::new().with_answer(answer) }
    }

    #[inline]
    pub(crate) fn kind(self) -> AnswerKind {
        match self.form.answer() {
            0 => AnswerKind::After(self.ms),
            1 => AnswerKind::Unchanged,
            2 => AnswerKind::Default,
            3 => AnswerKind::Failed(Failure::Trap),
            4 => AnswerKind::Failed(Failure::Fuel),
            5 => AnswerKind::Failed(Failure::IllegalAnswer),
            _ => AnswerKind::Failed(Failure::BackedOff),
        }
    }

    #[inline]
    pub(crate) fn forbids_stale(self) -> bool {
        self.form.no_stale()
    }

    /// Expire `lifetime` from now, rounded up to a millisecond. [`Duration::MAX`] is never.
    #[inline]
    pub fn after(lifetime: Duration) -> Self {
        Expiry::new(AnswerKind::After(millis(lifetime)))
    }

    /// No answer could be found. The cache counts this and applies its [`OnFailure`] setting.
    pub const fn failed(cause: Failure) -> Self {
        Expiry::new(AnswerKind::Failed(cause))
    }

    /// Do `action` at this deadline, instead of the cache's action.
    #[must_use]
    pub const fn with_action(mut self, action: Action) -> Self {
        self.form = self.form.with_has_action(true).with_action(action);
        self
    }

    /// Never serve this value once it is past its deadline.
    #[must_use]
    pub const fn no_stale(mut self) -> Self {
        self.form = self.form.with_no_stale(true);
        self
    }

    /// The time to the deadline, if this answer sets one.
    pub fn lifetime(self) -> Option<Duration> {
        match self.kind() {
            AnswerKind::After(ms) if ms != u64::MAX => Some(Duration::from_millis(ms)),
            _ => None,
        }
    }

    /// The action, if this answer names one.
    #[inline]
    pub fn action(self) -> Option<Action> {
        self.form.has_action().then_some(self.form.action())
    }

    /// The cause, if this answer is a failure.
    #[inline]
    pub fn failure(self) -> Option<Failure> {
        match self.kind() {
            AnswerKind::Failed(cause) => Some(cause),
            _ => None,
        }
    }
}

impl fmt::Display for Expiry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind() {
            AnswerKind::After(0) => f.write_str("now")?,
            AnswerKind::After(u64::MAX) => f.write_str("never")?,
            AnswerKind::After(ms) => {
                write!(f, "{}", humantime::Duration::from(Duration::from_millis(ms)))?
            }
            AnswerKind::Unchanged => f.write_str("unchanged")?,
            AnswerKind::Default => f.write_str("default")?,
            AnswerKind::Failed(cause) => write!(f, "failed: {cause}")?,
        }
        if let Some(action) = self.action() {
            write!(f, ", {action}")?;
        }
        if self.forbids_stale() {
            f.write_str(", no-stale")?;
        }
        Ok(())
    }
}

impl fmt::Debug for Expiry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Expiry({self})")
    }
}

/// What a failed hook counts as.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnFailure {
    /// As [`Expiry::NOW`].
    #[default]
    Expire,
    /// The deadline stays. A new entry gets the fixed rule or, without one, is not stored.
    Keep,
}

named!(OnFailure, "failure mode", { Expire => "expire", Keep => "keep" });

/// Who decides when a caller gives a TTL.
///
/// Unless the caller's TTL pins the deadline, setting only a TTL runs the update hook, with the
/// present value as both old and new. That is not a write for `ttl` or `max_ttl`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ClientTtl {
    /// The caller: the TTL pins the deadline, and no hook runs for that entry.
    ///
    /// Reads and edits in place keep the pin, and another TTL moves it. A whole write without a TTL
    /// ends it: the create hook runs, and the entry's times and hits start again. A write that
    /// keeps the TTL runs no hook, even without a pin.
    #[default]
    Honor,
    /// The policy, which sees the TTL as [`Entry::requested_ttl`](crate::Entry::requested_ttl).
    ///
    /// An edit in place has no TTL, so answering default to it ends the caller's deadline.
    AskPolicy,
    /// Both: the policy is asked, and the earlier of its deadline and the caller's counts.
    ///
    /// A read never extends an entry past the caller's deadline, nor a new TTL past the policy's.
    /// The caller's deadline stays and moves as a pin does. An entry that has both takes about 120
    /// bytes more.
    Shorten,
}

named!(ClientTtl, "client TTL mode", { Honor => "honor", AskPolicy => "ask-policy", Shorten => "shorten" });
