//! What an answer has become: when an entry ends, and how.

use bitfield_struct::bitfield;

use super::Action;
use crate::time::Deadline;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Life {
    pub deadline: Deadline,
    pub terms: Terms,
}

/// Packed as in an entry's header, so that a life travels in two registers.
#[bitfield(u8)]
#[derive(PartialEq, Eq)]
pub(crate) struct Terms {
    #[bits(2)]
    pub action: Action,
    #[bits(2)]
    pub source: Source,
    pub no_stale: bool,
    #[bits(3)]
    __: u8,
}

#[cfg(any(feature = "disk", feature = "cluster"))]
impl Terms {
    /// From a disk or from Redis, where the unused bits may hold anything.
    pub fn from_stored(bits: u8) -> Self {
        Terms::from_bits(bits & 0x1F)
    }
}

/// Who set a deadline, which decides what "unchanged" means and whether hooks run at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Hook,
    /// The entry goes on following the fixed rule.
    Rule,
    /// The deadline is pinned.
    Caller,
    /// The policy let the caller's TTL stand.
    Request,
}

impl Life {
    #[inline]
    pub const fn new(deadline: Deadline, action: Action, source: Source) -> Self {
        Life { deadline, terms: Terms::new().with_action(action).with_source(source) }
    }

    #[inline]
    pub fn action(self) -> Action {
        self.terms.action()
    }

    #[inline]
    pub fn source(self) -> Source {
        self.terms.source()
    }

    pub fn with_source(self, source: Source) -> Self {
        Life { terms: self.terms.with_source(source), ..self }
    }
}

impl Source {
    const fn into_bits(self) -> u8 {
        self as u8
    }

    const fn from_bits(bits: u8) -> Self {
        match bits & 3 {
            0 => Source::Hook,
            1 => Source::Rule,
            2 => Source::Caller,
            _ => Source::Request,
        }
    }
}
