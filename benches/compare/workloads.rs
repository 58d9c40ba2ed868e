//! Mixed operations with misses and evictions: generated mixes, and real traces.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use flate2::read::GzDecoder;
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN, zipf};
use wane_benches::subjects::{self, Subject};

use crate::report::Report;
use crate::timing::{best_of, time};

#[derive(Clone, Copy)]
enum Operation {
    /// A get, and a put after a miss.
    Fetch,
    Set,
    Add,
    Edit,
    Delete,
}

struct Request {
    operation: Operation,
    id: u32,
    seconds: u32,
}

/// One cluster's published statistics, from Twitter's 2020 cache traces (CC BY 4.0).
/// Shares are in percent.
struct Mix {
    cluster: u32,
    sizes: (usize, usize),
    zipf: f64,
    operations: &'static [(Operation, u32)],
    lifetimes: &'static [(u32, u32)],
}

const MIXES: [Mix; 3] = {
    use Operation::*;
    [
        Mix {
            cluster: 52,
            sizes: (20, 273),
            zipf: 1.21,
            operations: &[(Fetch, 93), (Add, 4), (Edit, 2)],
            lifetimes: &[(86_400, 65), (1_209_600, 27), (43_200, 7)],
        },
        Mix {
            cluster: 4,
            sizes: (67, 2439),
            zipf: 1.10,
            operations: &[(Fetch, 93), (Set, 7)],
            lifetimes: &[(60, 39), (300, 24), (3600, 13), (600, 12), (14_400, 9), (86_400, 3)],
        },
        Mix {
            cluster: 23,
            sizes: (35, 224),
            zipf: 0.27,
            operations: &[(Fetch, 36), (Set, 31), (Edit, 30), (Delete, 2)],
            lifetimes: &[(120, 93), (2700, 5), (5, 3)],
        },
    ]
};

/// A million keys through a cache of 100,000.
pub fn mixes(report: &mut Report) {
    const ROUND: usize = 100_000;
    const WARM_UP: usize = 5 * ROUND;
    const ROUNDS: usize = 9;
    for mix in MIXES {
        let mut rng = fastrand::Rng::with_seed(1);
        let request = |id| Request {
            operation: share(mix.operations, rng.u32(..)),
            id,
            seconds: share(mix.lifetimes, id),
        };
        let requests: Vec<_> = zipf(1_000_000, mix.zipf, WARM_UP + ROUNDS * ROUND, 1)
            .into_iter()
            .map(request)
            .collect();
        let (wane, moka, quick) =
            (subjects::wane(100_000), subjects::moka(100_000), subjects::quick(100_000));
        let part = |round: usize| {
            if round == 0 {
                &requests[..WARM_UP]
            } else {
                &requests[WARM_UP + (round - 1) * ROUND..][..ROUND]
            }
        };
        let seconds = best_of(
            1 + ROUNDS,
            [
                &mut |round| play(&wane, part(round), mix.sizes),
                &mut |round| play(&moka, part(round), mix.sizes),
                &mut |round| play(&quick, part(round), mix.sizes),
            ],
        );
        report.add_caches(
            format!("generated Twitter mix {}", mix.cluster),
            "M/s",
            seconds.map(|seconds| ROUND as f64 / seconds / 1e6),
        );
    }
}

pub fn traces(report: &mut Report, directory: &Path) -> Result<()> {
    for (name, ids) in read_traces(directory)? {
        let requests = Vec::from_iter(ids.into_iter().map(|id| Request {
            operation: Operation::Fetch,
            id,
            seconds: HOUR,
        }));
        // About as many requests in all, however short the trace.
        let (sizes, rounds) = ((KEY_LEN, VALUE_LEN), (1_000_000 / requests.len()).clamp(3, 40));
        for capacity in [1000, 5000] {
            let seconds = best_of(
                rounds,
                [
                    &mut |_| play(&subjects::wane(capacity), &requests, sizes),
                    &mut |_| play(&subjects::moka(capacity), &requests, sizes),
                    &mut |_| play(&subjects::quick(capacity), &requests, sizes),
                ],
            );
            let rates = seconds.map(|seconds| requests.len() as f64 / seconds / 1e6);
            report.add_caches(format!("{name}, {capacity} entries"), "M/s", rates);
        }
    }
    Ok(())
}

/// Each `NAME.keys.gz` in the directory, with its keys as numbers.
pub fn read_traces(directory: &Path) -> Result<BTreeMap<String, Vec<u32>>> {
    let mut traces = BTreeMap::new();
    for file in
        fs::read_dir(directory).with_context(|| format!("cannot list {}", directory.display()))?
    {
        let path = file?.path();
        let Some(name) = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".keys.gz"))
        else {
            continue;
        };
        let mut ids = HashMap::new();
        let id_of = |line: std::io::Result<String>| {
            let next = ids.len() as u32;
            Ok(*ids.entry(line?).or_insert(next))
        };
        let trace = BufReader::new(GzDecoder::new(File::open(&path)?))
            .lines()
            .map(id_of)
            .collect::<Result<_>>()?;
        traces.insert(name.to_owned(), trace);
    }
    Ok(traces)
}

fn play(
    cache: &impl Subject,
    requests: &[Request],
    (key_len, value_len): (usize, usize),
) -> Duration {
    let (mut key, value) = (Key::new(key_len), vec![7; value_len]);
    time(|| {
        for request in requests {
            let key = key.of(request.id, request.seconds);
            match request.operation {
                Operation::Fetch if cache.get(key) => {}
                Operation::Fetch | Operation::Set => cache.put(key, &value),
                Operation::Add => cache.add(key, &value),
                Operation::Edit => cache.edit(key),
                Operation::Delete => cache.remove(key),
            }
        }
        cache.finish();
    })
}

/// Picks from `shares` by weight, with `random`.
fn share<T: Copy>(shares: &[(T, u32)], random: u32) -> T {
    let mut point = random % shares.iter().map(|share| share.1).sum::<u32>();
    let holds_point =
        |share: &&(T, u32)| point.checked_sub(share.1).map(|rest| point = rest).is_none();
    shares.iter().find(holds_point).expect("the point is below the sum").0
}
