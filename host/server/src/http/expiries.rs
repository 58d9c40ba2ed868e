//! `/v1/admin/caches/{name}/expiries`: when the entries are going to expire.

use std::time::Duration;

use hyper::StatusCode;
use serde_json::json;

use super::{App, Result, reply};
use crate::name::Name;

const SAMPLE: usize = 2000;
const BOUNDS: [Duration; 8] = [
    Duration::from_secs(1),
    Duration::from_secs(10),
    Duration::from_mins(1),
    Duration::from_mins(10),
    Duration::from_hours(1),
    Duration::from_hours(6),
    Duration::from_hours(24),
    Duration::from_hours(7 * 24),
];

pub async fn show(app: &App, name: Name) -> Result {
    app.with_whole_cache(name.as_str(), |cache| {
        // Keys are listed by their hashes, so any page is a fair sample.
        let page = cache.keys("", 0, SAMPLE)?;
        let sample = Vec::from_iter(page.keys.iter().filter_map(|listed| listed.remaining));
        let entries = page.next.map_or(sample.len() as u64, |_| cache.stats().entries);
        let estimate = |from: Duration, to: Duration| {
            let count = sample.iter().filter(|&&left| from < left && left <= to).count();
            (count as f64 * entries as f64 / sample.len().max(1) as f64).round() as u64
        };
        let starts = [Duration::ZERO].into_iter().chain(BOUNDS);
        let buckets = starts
            .zip(BOUNDS)
            .map(|(from, to)| json!({ "within_ms": to.as_millis(), "count": estimate(from, to) }));
        let before_never = Duration::MAX - Duration::from_nanos(1);
        let expiries = json!({
            "entries": entries,
            "sampled": sample.len(),
            "buckets": Vec::from_iter(buckets),
            "later": estimate(BOUNDS[BOUNDS.len() - 1], before_never),
            "never": estimate(before_never, Duration::MAX),
        });
        reply::json(StatusCode::OK, &expiries)
    })
    .await
}
