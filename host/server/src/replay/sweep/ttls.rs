//! The TTLs to sweep, as the command line gives them.

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Error, Result, ensure};

use crate::settings::Lifetime;

/// Each is a cache that takes every request.
const MAX_TTLS: usize = 100;
/// Round times, each about half as long again as the one before.
const STEPS: &str = "1ms 2ms 3ms 5ms 7ms 10ms 15ms 20ms 30ms 50ms 70ms 100ms 150ms 200ms 300ms \
    500ms 700ms 1s 2s 3s 5s 7s 10s 15s 20s 30s 45s 1m 90s 2m 3m 5m 7m 10m 15m 20m 30m 45m 1h 90m \
    2h 3h 4h 6h 8h 12h 18h 1d 2d 3d 5d 7d 10d 14d 20d 30d 45d 60d 90d 180d 365d";

/// Rising, and not empty.
#[derive(Clone)]
pub struct Ttls(pub(super) Vec<Lifetime>);

impl Ttls {
    pub const DEFAULT: &str = "1s..1d";
}

impl FromStr for Ttls {
    type Err = Error;

    /// A range such as `10s..1h`, or a list such as `30s,5m,1h`.
    fn from_str(text: &str) -> Result<Self> {
        let mut ttls: Vec<Lifetime> = Vec::new();
        for part in text.split(',') {
            let (from, to) = part.split_once("..").unwrap_or((part, part));
            let (from, to): (Lifetime, Lifetime) = (from.parse()?, to.parse()?);
            let range = from.duration()..to.duration();
            ensure!(range.start <= range.end, "write the shorter TTL first, as in 10s..1h");
            ensure!(
                !range.start.is_zero() && range.end != Duration::MAX,
                "a sweep takes durations such as 10s..1h, and not `now` or `never`"
            );
            ttls.extend([from, to]);
            let steps = STEPS.split(' ').filter_map(|step| step.parse::<Lifetime>().ok());
            ttls.extend(steps.filter(|step| range.contains(&step.duration())));
        }
        ttls.sort_by_key(Lifetime::duration);
        ttls.dedup_by_key(|ttl| ttl.duration());
        ensure!(ttls.len() <= MAX_TTLS, "a sweep takes at most {MAX_TTLS} TTLs");
        Ok(Ttls(ttls))
    }
}
