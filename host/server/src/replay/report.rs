//! What a replay found.

use serde::Serialize;

use super::ages::Ages;
use super::series::Series;
use super::simulation::Counts;
use super::sweep::{Budget, Curves, Point};
use super::trace::{Changes, TraceSummary};

pub struct Report {
    pub outcomes: Vec<Outcome>,
    pub summary: TraceSummary,
    pub curves: Option<Curves>,
    pub budget: Option<Budget>,
}

/// How one policy did.
pub struct Outcome {
    pub(super) label: String,
    pub(super) figures: Figures,
    pub(super) counts: Counts,
    pub(super) series: Series,
    pub(super) ages: Ages,
}

#[derive(Serialize)]
pub struct Figures {
    /// Reads and writes.
    pub requests: u64,
    pub hits: u64,
    pub misses: u64,
    /// Of the reads, from 0 to 1.
    pub hit_ratio: f64,
    /// Every miss is a trip to the origin, whether or not a value comes back.
    pub loads: u64,
    pub expired: u64,
    pub evicted: u64,
    pub mean_entries: f64,
    pub peak_entries: u64,
    /// `None` without a hit.
    pub mean_age_seconds: Option<f64>,
    pub p99_age_seconds: Option<f64>,
    pub fuel: u64,
    pub policy_failures: u64,
    pub simulated_seconds: f64,
}

impl Report {
    /// Whether to speak of outdated hits, if only to say that they are unknown.
    pub(super) fn has_outdated_figures(&self) -> bool {
        self.summary.changes != Changes::NotInFormat || self.curves.is_some()
    }

    /// The budget, if the trace can be held to it.
    pub(super) fn budget(&self) -> Option<(Budget, &Curves)> {
        self.budget.filter(|_| self.summary.changes.are_known()).zip(self.curves.as_ref())
    }

    /// The fixed TTL with as many loads, if the sweep covers it.
    pub(super) fn equivalent_ttl_seconds(&self, outcome: &Outcome) -> Option<f64> {
        Some(self.curves.as_ref()?.overall.with_loads(outcome.counts.misses)?.ttl_seconds)
    }

    /// Outdated hits as a multiple of that TTL's, if it has any.
    pub(super) fn outdated_vs_fixed_ttl(&self, outcome: &Outcome) -> Option<f64> {
        let fixed = self.curves.as_ref()?.overall.with_loads(outcome.counts.misses)?.outdated_hits;
        (self.summary.changes.are_known() && fixed > 0.0)
            .then(|| outcome.counts.outdated as f64 / fixed)
    }

    /// Nothing expires under such a TTL, so the trace says little about it.
    pub(super) fn outlasts_trace(&self, point: &Point) -> bool {
        let ttl = point.ttl.duration().as_secs_f64();
        self.outcomes.iter().any(|outcome| ttl > outcome.figures.simulated_seconds)
    }

    /// Sentences that belong with the figures.
    pub(super) fn remarks(&self) -> Vec<String> {
        let TraceSummary { skipped_reads, refused, changes, .. } = &self.summary;
        let outdated = match changes {
            Changes::All => None,
            Changes::Some => Some(
                "Outdated hits are a lower bound: a recording shows a change only when the key is \
                 written again.",
            ),
            Changes::Unknown | Changes::NotInFormat => Some(
                "Outdated hits are unknown: the trace shows no changes at the origin. `change` rows \
                 or --writes-as-changes do.",
            ),
        };
        let comparison = self.curves.is_some().then_some(
            "The equivalent TTL is the fixed one with as many loads. Under 1.00x, a policy has fewer \
             outdated hits than it.",
        );
        let outdated = outdated.filter(|_| self.has_outdated_figures());
        let mut remarks = Vec::from_iter(outdated.into_iter().chain(comparison).map(str::to_owned));
        remarks.extend((*skipped_reads > 0).then(|| {
            format!("The figures are of strings alone. Reads of hashes and sets left out: {skipped_reads}")
        }));
        let counts = Vec::from_iter(refused.iter().map(|(name, count)| format!("{name} {count}")));
        remarks.extend(
            (!counts.is_empty())
                .then(|| format!("Wane's server would refuse: {}", counts.join(", "))),
        );
        remarks
    }
}
