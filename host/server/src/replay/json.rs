//! A report as JSON.

use std::collections::BTreeMap;

use serde::Serialize;

use super::report::{Figures, Outcome, Report};
use super::simulation::Counts;
use super::sweep::{Budget, Curve, Point};
use super::trace::Changes;

#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    policies: Policies<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sweep: Option<Vec<FixedTtl>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    budget: Option<WithinBudget<'a>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Policies<'a> {
    One(Policy<'a>),
    Several { policies: Vec<Policy<'a>> },
}

#[derive(Serialize)]
struct Policy<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<&'a str>,
    #[serde(flatten)]
    figures: &'a Figures,
    #[serde(flatten)]
    outdated: Option<Outdated>,
    #[serde(flatten)]
    comparison: Option<Comparison>,
    skipped: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    skipped_reads: Option<u64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    refused: &'a BTreeMap<String, u64>,
}

/// `None` is unknown.
#[derive(Serialize)]
struct Outdated {
    outdated_hits: Option<u64>,
    outdated_ratio: Option<f64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    outdated_is_lower_bound: bool,
}

#[derive(Serialize)]
struct Comparison {
    equivalent_ttl_seconds: Option<f64>,
    outdated_vs_fixed_ttl: Option<f64>,
}

#[derive(Serialize)]
struct FixedTtl {
    ttl: String,
    ttl_seconds: f64,
    hits: u64,
    loads: u64,
    #[serde(flatten)]
    outdated: Outdated,
}

#[derive(Serialize)]
struct WithinBudget<'a> {
    outdated_ratio: f64,
    longest: Option<FixedTtl>,
    prefixes: Vec<Prefix<'a>>,
}

#[derive(Serialize)]
struct Prefix<'a> {
    prefix: &'a str,
    reads: u64,
    longest: Option<FixedTtl>,
}

pub fn json(report: &Report) -> impl Serialize {
    let policies = match &report.outcomes[..] {
        [only] => Policies::One(Policy { policy: None, ..policy(report, only) }),
        all => Policies::Several { policies: all.iter().map(|it| policy(report, it)).collect() },
    };
    let points = |curve: &Curve| curve.0.iter().map(|point| fixed_ttl(report, point)).collect();
    let budget = report.budget().map(|(budget @ Budget(outdated_ratio), curves)| {
        let longest = |curve: &Curve| curve.longest_within(budget).map(|it| fixed_ttl(report, it));
        let prefixes = curves.prefixes.iter().map(|(prefix, curve)| Prefix {
            prefix,
            reads: curve.reads(),
            longest: longest(curve),
        });
        WithinBudget {
            outdated_ratio,
            longest: longest(&curves.overall),
            prefixes: prefixes.collect(),
        }
    });
    Json { policies, sweep: report.curves.as_ref().map(|curves| points(&curves.overall)), budget }
}

fn policy<'a>(report: &'a Report, outcome: &'a Outcome) -> Policy<'a> {
    Policy {
        policy: Some(&outcome.label),
        figures: &outcome.figures,
        outdated: report.has_outdated_figures().then(|| outdated(report, outcome.counts)),
        comparison: report.curves.is_some().then(|| Comparison {
            equivalent_ttl_seconds: report.equivalent_ttl_seconds(outcome),
            outdated_vs_fixed_ttl: report.outdated_vs_fixed_ttl(outcome),
        }),
        skipped: report.summary.skipped,
        skipped_reads: Some(report.summary.skipped_reads).filter(|&count| count > 0),
        refused: &report.summary.refused,
    }
}

fn outdated(report: &Report, counts: Counts) -> Outdated {
    let changes = report.summary.changes;
    Outdated {
        outdated_hits: changes.are_known().then_some(counts.outdated),
        outdated_ratio: changes.are_known().then(|| counts.outdated_ratio()),
        outdated_is_lower_bound: changes == Changes::Some,
    }
}

fn fixed_ttl(report: &Report, Point { ttl, counts }: &Point) -> FixedTtl {
    FixedTtl {
        ttl: ttl.to_string(),
        ttl_seconds: ttl.duration().as_secs_f64(),
        hits: counts.hits,
        loads: counts.misses,
        outdated: outdated(report, *counts),
    }
}
