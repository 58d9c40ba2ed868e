//! What adaptive-ttl gains for an application that writes only after a miss: real reads, with generated changes.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use wane::{Cache, CacheBuilder, ExpiryMode, ManualClock, Plugin};

use crate::report::Report;
use crate::workloads::read_traces;

const TRACES: [&str; 2] = ["web07", "web12"];
const BETWEEN_READS: Duration = Duration::from_millis(200);
const DAY: f64 = 86_400.0;
/// Each key changes at random, with a mean interval that is log-uniform between these seconds.
const SPREADS: [(&str, f64, f64); 4] = [
    ("30 s to 3.7 days", 30.0, 3.7 * DAY),
    ("100 s to 3.7 days", 100.0, 3.7 * DAY),
    ("1 to 60 minutes", 60.0, 3600.0),
    ("10 minutes", 600.0, 600.0),
];
const BUDGETS: [&str; 3] = ["0.2%", "1%", "5%"];

/// A key, and the version that the origin has at that moment.
type Read = (u32, u32);

#[derive(Default)]
struct Served {
    loads: u32,
    hits: u32,
    outdated: u32,
}

pub fn run(report: &mut Report, directory: &Path) -> Result<()> {
    let plugin = Plugin::from_bytes(wane_plugins::ADAPTIVE_TTL)?;
    let mut traces = read_traces(directory)?;
    traces.retain(|name, _| TRACES.contains(&name.as_str()));
    for (name, keys) in traces {
        for (spread, fastest, slowest) in SPREADS {
            let reads = with_changes(&keys, fastest, slowest);
            let budgets = BUDGETS.map(|share| format!(r#"{{"outdated": "{share}"}}"#));
            for config in budgets.into_iter().chain(["{}".to_owned()]) {
                let learnt = serve(Cache::builder().policy(plugin.policy(&*config)?), &reads)?;
                let fixed = fixed_ttl_with_loads(learnt.loads, &reads)?;
                report.add(
                    format!("{name}, changes every {spread}, {config}, {} loads", learnt.loads),
                    "% outdated",
                    learnt.percent_outdated(),
                    &[("a fixed TTL", fixed.percent_outdated())],
                );
            }
        }
    }
    Ok(())
}

fn with_changes(keys: &[u32], fastest: f64, slowest: f64) -> Vec<Read> {
    let mut random = fastrand::Rng::with_seed(1);
    let count = keys.iter().max().map_or(0, |last| last + 1);
    let mut origin = Vec::from_iter((0..count).map(|_| {
        let interval = fastest * (slowest / fastest).powf(random.f64());
        (interval, 0, 0.0)
    }));
    let read = |(at, &key): (u32, &u32)| {
        let now = f64::from(at) * BETWEEN_READS.as_secs_f64();
        let (interval, version, next_change) = &mut origin[key as usize];
        if *next_change <= now {
            *version += 1;
            *next_change = now - *interval * (1.0 - random.f64()).ln();
        }
        (key, *version)
    };
    (0..).zip(keys).map(read).collect()
}

/// The shortest that makes no more loads, to a thousandth.
fn fixed_ttl_with_loads(loads: u32, reads: &[Read]) -> Result<Served> {
    let with = |seconds| serve(Cache::builder().ttl(Duration::from_secs_f64(seconds)), reads);
    let (mut short, mut long) = (0.1_f64, DAY);
    while long / short > 1.001 {
        let middle = (short * long).sqrt();
        *if with(middle)?.loads > loads { &mut short } else { &mut long } = middle;
    }
    with(long)
}

fn serve(builder: CacheBuilder, reads: &[Read]) -> Result<Served> {
    let (clock, mut served) = (ManualClock::new(), Served::default());
    let cache = builder.clock(clock.clone()).expiry(ExpiryMode::Lazy).build()?;
    for (key, version) in reads {
        let (key, current) = (key.to_le_bytes(), version.to_le_bytes());
        match cache.get(key)? {
            Some(value) => {
                served.hits += 1;
                served.outdated += u32::from(value != current);
            }
            None => {
                served.loads += 1;
                cache.put(key, current)?;
            }
        }
        clock.advance(BETWEEN_READS);
    }
    Ok(served)
}

impl Served {
    fn percent_outdated(&self) -> f64 {
        100.0 * f64::from(self.outdated) / f64::from(self.hits)
    }
}
