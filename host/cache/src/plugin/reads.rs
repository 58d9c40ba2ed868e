//! What a call has read of its entry. Another call that would read the same is likely to end the same.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::FixedState;

use crate::rules::entry::Entry;

#[derive(Clone, Copy)]
pub(super) enum Input {
    Key,
    Value,
    OldValue,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Reads {
    /// For each [`Input`]: zero if it was not asked for, and else one more than the bytes that were.
    ends: [u32; 3],
}

impl Input {
    const ALL: [Input; 3] = [Input::Key, Input::Value, Input::OldValue];

    #[inline(always)]
    pub fn of<'a>(self, entry: &'a Entry<'a>) -> Option<&'a [u8]> {
        match self {
            Input::Key => Some(entry.key()),
            Input::Value => Some(entry.value()),
            Input::OldValue => entry.old_value(),
        }
    }
}

impl Reads {
    const WHOLE: u32 = u32::MAX;

    /// The offset and the cap of a read come from two `i32`s, so their sum fits.
    #[inline(always)]
    pub fn note(&mut self, input: Input, end: usize) {
        let known = &mut self.ends[input as usize];
        *known = (*known).max(end as u32 + 1);
    }

    /// A number such as `hits` belongs to the one entry, so it counts as its whole key.
    #[inline(always)]
    pub fn note_number(&mut self) {
        self.ends[Input::Key as usize] = Self::WHOLE;
    }

    /// Makes reads to the end of an input alike, whatever its length.
    pub fn generalized(mut self, entry: &Entry<'_>) -> Self {
        for (input, end) in Input::ALL.into_iter().zip(&mut self.ends) {
            if *end > 1 && input.of(entry).is_some_and(|bytes| *end as usize > bytes.len()) {
                *end = Self::WHOLE;
            }
        }
        self
    }

    /// Of what these reads would find in `entry`.
    pub fn fingerprint(self, entry: &Entry<'_>) -> u64 {
        let mut hasher = FixedState::default().build_hasher();
        self.hash(&mut hasher);
        for (input, end) in Input::ALL.into_iter().zip(self.ends).filter(|&(_, end)| end > 0) {
            let start = |bytes: &'_ [u8]| bytes.len().min(end as usize - 1);
            input.of(entry).map(|bytes| (bytes.len(), &bytes[..start(bytes)])).hash(&mut hasher);
        }
        hasher.finish()
    }
}
