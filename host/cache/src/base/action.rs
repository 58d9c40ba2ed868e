//! The outcomes of a hook that events and statistics also name.

use super::names::named;

/// What happens to an entry at its deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Action {
    /// Remove the entry.
    #[default]
    Destroy,
    /// Drop the value and keep the key, which is listed as invalidated.
    Invalidate,
    /// Destroy on this node only. On a single node it equals [`Action::Destroy`].
    LocalDestroy,
    /// Invalidate on this node only. On a single node it equals [`Action::Invalidate`].
    LocalInvalidate,
}

impl Action {
    /// In the order of their numbers in the plugin ABI.
    #[allow(dead_code, reason = "only plugins need it")]
    pub(crate) const ALL: [Action; 4] =
        [Action::Destroy, Action::Invalidate, Action::LocalDestroy, Action::LocalInvalidate];

    pub(crate) const fn into_bits(self) -> u8 {
        self as u8
    }

    pub(crate) const fn from_bits(bits: u8) -> Self {
        match bits & 3 {
            0 => Action::Destroy,
            1 => Action::Invalidate,
            2 => Action::LocalDestroy,
            _ => Action::LocalInvalidate,
        }
    }

    pub(crate) fn keeps_key(self) -> bool {
        matches!(self, Action::Invalidate | Action::LocalInvalidate)
    }
}

#[allow(dead_code, reason = "only a cluster tells local actions apart")]
impl Action {
    #[inline]
    pub(crate) fn is_local(self) -> bool {
        matches!(self, Action::LocalDestroy | Action::LocalInvalidate)
    }

    /// The same action, on every node.
    pub(crate) fn everywhere(self) -> Action {
        if self.keeps_key() { Action::Invalidate } else { Action::Destroy }
    }
}

named!(Action, "action", {
    Destroy => "destroy",
    Invalidate => "invalidate",
    LocalDestroy => "local-destroy",
    LocalInvalidate => "local-invalidate",
});

/// Why a hook gave no usable answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Failure {
    /// A plugin trapped or could not start, or a native policy panicked.
    Trap,
    /// A plugin used up its fuel.
    Fuel,
    /// A reserved number, an unknown action, or "unchanged" for a new entry.
    IllegalAnswer,
    /// It has been failing on every call, and was not called this time. This always counts as
    /// under [`OnFailure::Keep`](crate::OnFailure::Keep).
    BackedOff,
}

named!(Failure, "failure", {
    Trap => "trap",
    Fuel => "fuel",
    IllegalAnswer => "illegal-answer",
    BackedOff => "backed-off",
});
