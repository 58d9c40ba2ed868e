//! A cache's estimate of outdated hits, as JSON.

use serde_json::{Value, json};
use wane::{Freshness, FreshnessEstimate};

use super::json::BytesField;

pub fn describe(freshness: &Freshness) -> Value {
    let prefixes = freshness.prefixes.iter().map(|(prefix, of_prefix)| {
        let mut described = estimate(of_prefix);
        described["hit_share"] = json!(of_prefix.hit_share);
        BytesField("prefix", prefix).add_to(&mut described);
        described
    });
    let mut described = estimate(&freshness.overall);
    described["prefixes"] = prefixes.collect();
    described
}

fn estimate(estimate: &FreshnessEstimate) -> Value {
    json!({
        "reloads": estimate.reloads,
        "unchanged_ratio": estimate.unchanged_ratio,
        "outdated_ratio": estimate.outdated_ratio,
        "uncertain_ratio": estimate.uncertain_ratio,
    })
}
