//! Estimates of outdated hits, in words.

use anyhow::Result;
use serde_json::Value;

use super::words::{bytes, items, percent};
use crate::cli::output;

/// With fewer, chance decides much.
const FEW_RELOADS: u64 = 30;
/// From this `uncertain_ratio` on, the estimate may be off by ten points.
const UNCERTAIN: f64 = 0.1;

const NO_ESTIMATE: &str = "outdated hits: no estimate yet; it needs hits, and keys that have expired and been loaded or written again";

/// A cache's `freshness`.
pub fn print_cache(freshness: &Value) -> Result<()> {
    output::line("")?;
    let reloads = freshness["reloads"].as_u64().unwrap_or(0);
    match freshness["outdated_ratio"].as_f64() {
        None => output::line(NO_ESTIMATE)?,
        Some(share) => output::line(format!(
            "outdated hits: about {} gave a value that the origin no longer had{}",
            whole_percent(share),
            if share > 0.5 { "; most hits are outdated" } else { "" },
        ))?,
    }
    if let Some(share) = freshness["unchanged_ratio"].as_f64() {
        let share = whole_percent(share);
        output::line(format!("reloads: {reloads}, of which {share} brought the same value back"))?;
    }
    print_roughness(freshness, reloads)?;
    let rows = items(&freshness["prefixes"]).map(|it| {
        let prefix = Some(bytes(it, "prefix")).filter(|prefix| !prefix.is_empty());
        let reloads = it["reloads"].as_u64().unwrap_or(0);
        [
            prefix.unwrap_or_else(|| "(none)".to_owned()),
            percent(&it["hit_share"]),
            outdated(it, reloads),
            reloads.to_string(),
            percent(&it["unchanged_ratio"]),
        ]
    });
    if reloads == 0 || items(&freshness["prefixes"]).next().is_none() {
        return Ok(());
    }
    output::line("")?;
    output::table(["PREFIX", "OF ALL HITS", "OUTDATED", "RELOADS", "UNCHANGED"], rows)
}

/// What a shadow's report says of the two policies.
pub fn print_comparison(report: &Value) -> Result<()> {
    let shares = |field| {
        let [candidate, live] = ["candidate", "live"].map(|policy| report[policy][field].as_f64());
        let live = live.map(|share| format!(", against {} now", whole_percent(share)));
        Some((candidate?, live.unwrap_or_default()))
    };
    let (Some((hits, hits_now)), Some((outdated, outdated_now))) =
        (shares("hit_ratio"), shares("outdated_ratio"))
    else {
        return output::line(format!(
            "{NO_ESTIMATE}. A longer lifetime gets more hits, but they may be outdated"
        ));
    };
    output::line(format!("the candidate would hit on {} of reads{hits_now}", whole_percent(hits)))?;
    let share = whole_percent(outdated);
    output::line(if outdated > 0.5 {
        format!("warning: most of its hits would be outdated: about {share}{outdated_now}")
    } else {
        format!("about {share} of its hits would be outdated{outdated_now}")
    })?;
    print_roughness(&report["candidate"], report["reloads"].as_u64().unwrap_or(0))
}

/// An estimate's `outdated_ratio`, for a table.
pub fn outdated(estimate: &Value, reloads: u64) -> String {
    let note = if roughness(estimate, reloads).is_some() { " (rough)" } else { "" };
    format!("{}{note}", percent(&estimate["outdated_ratio"]))
}

fn print_roughness(estimate: &Value, reloads: u64) -> Result<()> {
    roughness(estimate, reloads)
        .map_or(Ok(()), |why| output::line(format!("the estimate is rough: {why}")))
}

/// Why the estimate is rough, if there is one and it is.
fn roughness(estimate: &Value, reloads: u64) -> Option<String> {
    estimate["outdated_ratio"].as_f64()?;
    if reloads < FEW_RELOADS {
        return Some(format!("it rests on fewer than {FEW_RELOADS} reloads"));
    }
    let share = estimate["uncertain_ratio"].as_f64().filter(|&share| share >= UNCERTAIN)?;
    Some(format!(
        "{} of the hits are on keys that had changed at nearly every reload, and may change faster still",
        whole_percent(share)
    ))
}

/// A budget may be under 1%, so small shares keep a decimal.
fn whole_percent(share: f64) -> String {
    let decimals = usize::from(share > 0.0 && share < 0.095);
    format!("{:.decimals$}%", share * 100.0)
}
