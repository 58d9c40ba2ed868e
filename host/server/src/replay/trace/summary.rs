//! What reading a trace found, which is the same for every policy.

use std::collections::BTreeMap;

#[derive(Default)]
pub struct TraceSummary {
    /// Commands or lines that were not replayed.
    pub skipped: u64,
    /// Those of them that read a hash or a set.
    pub skipped_reads: u64,
    /// Commands that the server does not have.
    pub refused: BTreeMap<String, u64>,
    pub changes: Changes,
    pub notes: Vec<String>,
}

/// How much a trace shows of the origin's changes, and so of outdated hits.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Changes {
    /// A list of keys has no way to show any.
    NotInFormat,
    #[default]
    Unknown,
    /// Those that a recording's refills and writes show.
    Some,
    All,
}

impl Changes {
    pub fn are_known(self) -> bool {
        matches!(self, Changes::Some | Changes::All)
    }
}

/// A note for each count that is not zero.
pub fn count_notes<'a>(counts: impl IntoIterator<Item = (u64, &'a str)>) -> Vec<String> {
    let counts = counts.into_iter().filter(|&(count, _)| count > 0);
    counts.map(|(count, what)| format!("{what}: {count}")).collect()
}
