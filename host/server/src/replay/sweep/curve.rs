//! How fixed TTLs trade loads for outdated hits, and what follows from that.

use std::fmt;
use std::str::FromStr;

use crate::replay::simulation::Counts;
use crate::settings::Lifetime;

/// By rising TTL.
pub struct Curve(pub Vec<Point>);

pub struct Point {
    pub ttl: Lifetime,
    pub counts: Counts,
}

/// A fixed TTL on the curve, perhaps between two of its points.
#[derive(Clone, Copy)]
pub struct Equivalent {
    pub ttl_seconds: f64,
    pub outdated_hits: f64,
}

/// The share of hits that may be outdated.
#[derive(Clone, Copy)]
pub struct Budget(pub f64);

impl Curve {
    pub fn reads(&self) -> u64 {
        self.0.first().map_or(0, |point| point.counts.hits + point.counts.misses)
    }

    pub fn longest_within(&self, Budget(share): Budget) -> Option<&Point> {
        // 0.7% as a float may be a hair under 7 in 1,000.
        let limit = share * (1.0 + 1e-12);
        self.0.iter().rfind(|point| point.counts.outdated_ratio() <= limit)
    }

    /// The fixed TTL that has so many loads. Of several, that with the fewest outdated hits.
    pub fn with_loads(&self, loads: u64) -> Option<Equivalent> {
        let alone = self.0.iter().map(|point| (point, point));
        let spans = alone.chain(self.0.iter().zip(self.0.iter().skip(1)));
        let found = spans.filter_map(|(from, to)| {
            let (start, end) = (from.counts.misses, to.counts.misses);
            (start.min(end)..=start.max(end)).contains(&loads).then_some(())?;
            let part = loads.abs_diff(start) as f64 / start.abs_diff(end).max(1) as f64;
            let between = |figure: fn(&Point) -> f64| interpolate(figure(from), figure(to), part);
            Some(Equivalent {
                ttl_seconds: between(|point| point.ttl.duration().as_secs_f64()),
                outdated_hits: between(|point| point.counts.outdated as f64),
            })
        });
        found.min_by(|left, right| left.outdated_hits.total_cmp(&right.outdated_hits))
    }
}

/// On a log scale, because the curve sags: a straight line would flatter every policy.
fn interpolate(from: f64, to: f64, part: f64) -> f64 {
    if from > 0.0 && to > 0.0 { from * (to / from).powf(part) } else { from + (to - from) * part }
}

impl FromStr for Budget {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let share = match text.trim().strip_suffix('%') {
            Some(percent) => percent.trim().parse().ok().map(|percent: f64| percent / 100.0),
            // A bare 1 could be 1% or all.
            None => text.trim().parse().ok().filter(|&share| share < 1.0),
        };
        let share = share.filter(|share| (0.0..=1.0).contains(share));
        share.map(Budget).ok_or("write a share of the hits, such as 1% or 0.01")
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", (self.0 * 100.0) as f32)
    }
}
