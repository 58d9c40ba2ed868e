//! Cluster caches on one Redis over loopback. Each node is a cache with connections of its own.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use wane::{Cache, Cluster, Scope};
use wane_benches::keys::{HOUR, KEY_LEN, Key, VALUE_LEN};
use wane_benches::processes::{Server, start_redis, thread_cpu, wane_serve};
use wane_benches::subjects::{Subject, with_plugin};

use crate::report::Report;
use crate::timing::{best_of, time, time_threads};

const KEYS: u32 = 10_000;
const VALUE: [u8; VALUE_LEN] = [7; VALUE_LEN];

pub fn run(report: &mut Report) -> Result<()> {
    let redis = start_redis(&[])?;
    let keys = Vec::from_iter((0..KEYS).map(|number| Key::new(KEY_LEN).of(number, HOUR).to_vec()));
    local_hits(report, &redis, &keys)?;
    invalidation(report, &redis)?;
    load_on_redis(report, &redis, &keys)?;
    puts_through_a_server(report, &redis)
}

/// A node commits together the writes of one partition that reach it together.
fn puts_through_a_server(report: &mut Report, redis: &Server) -> Result<()> {
    const PUTS: u32 = 60_000;
    let config = tempfile::NamedTempFile::new()?;
    std::fs::write(
        &config,
        format!(
            "cluster.redis = ['redis://{}']\ncaches.default.scope = 'partitioned'",
            redis.address
        ),
    )?;
    let node = Server::start(
        wane_serve()?.args(["--resp", "127.0.0.1:0", "--config"]).arg(config.path()),
        "redis://",
    )?;
    for (clients, pipeline) in [(50, 1), (50, 16), (200, 16)] {
        let arguments = format!(
            "-h 127.0.0.1 -p {} -t set -d 100 -r {KEYS} -c {clients} -P {pipeline} -n {PUTS} -q",
            node.address.port()
        );
        let (before, began) = (redis_cpu(redis)?, Instant::now());
        ensure!(
            Command::new("redis-benchmark").args(arguments.split(' ')).output()?.status.success(),
            "a SET was refused"
        );
        let (name, puts) =
            (format!("SET through a node, {clients} clients, -P {pipeline}"), f64::from(PUTS));
        report.add(&name, "k/s", puts / began.elapsed().as_secs_f64() / 1e3, &[]);
        report.add(
            format!("Redis's CPU time for a {name}"),
            "us",
            (redis_cpu(redis)? - before) / puts * 1e6,
            &[],
        );
    }
    Ok(())
}

fn join(redis: &Server, name: &str, scope: Scope) -> Result<Cache> {
    let cluster = Cluster::builder([format!("redis://{}", redis.address)]).build()?;
    Ok(with_plugin().max_entries(KEYS.into()).cluster(&cluster, name, scope).build()?)
}

/// The plugin extends each deadline on each read, so the time includes the touches that this
/// leaves, and the rounds go on for long enough that they are sent several times.
fn local_hits(report: &mut Report, redis: &Server, keys: &[Vec<u8>]) -> Result<()> {
    let (shared, local) = (join(redis, "hits", Scope::Shared)?, wane_benches::subjects::wane(KEYS));
    keys.iter().for_each(|key| {
        [&shared, &local].iter().for_each(|cache| Subject::put(*cache, key, &VALUE))
    });
    let mut order = Vec::from_iter(keys);
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    let gets =
        |cache: &Cache| time(|| order.iter().for_each(|key| assert!(Subject::get(cache, key))));
    let (mut all_shared, mut all_local, rounds) = (Duration::ZERO, Duration::ZERO, 4000);
    let add = |total: &mut Duration, took| {
        *total += took;
        took
    };
    let best = best_of(
        rounds,
        [&mut |_| add(&mut all_shared, gets(&shared)), &mut |_| add(&mut all_local, gets(&local))],
    );
    ensure!(shared.stats().fetches == 0, "the hits were not all local");
    let mean = [all_shared, all_local].map(|total| total.as_secs_f64() / rounds as f64);
    for (which, seconds) in [("best", best), ("mean", mean)] {
        let [shared, local] = seconds.map(|seconds| seconds * 1e9 / f64::from(KEYS));
        report.add(
            format!("local hit on a shared cache, {which} round"),
            "ns",
            shared,
            &[("local cache", local)],
        );
    }
    Ok(shared.close()?)
}

fn invalidation(report: &mut Report, redis: &Server) -> Result<()> {
    let (writer, reader) =
        (join(redis, "delay", Scope::Shared)?, join(redis, "delay", Scope::Shared)?);
    let key = Key::new(KEY_LEN).of(0, HOUR).to_vec();
    Subject::put(&writer, &key, &VALUE);
    let mut delays = Vec::from_iter((0..3000).map(|_| {
        while reader.try_lookup(&key).is_none() {
            Subject::get(&reader, &key);
        }
        std::thread::scope(|threads| {
            let gone = threads.spawn(|| {
                while reader.try_lookup(&key).is_some() {
                    std::thread::yield_now();
                }
                Instant::now()
            });
            let began = Instant::now();
            Subject::put(&writer, &key, &VALUE);
            gone.join().unwrap().saturating_duration_since(began)
        })
    }));
    delays.sort();
    for (name, share) in [("median", 50), ("p99", 99)] {
        let delay = delays[delays.len() * share / 100].as_secs_f64() * 1e6;
        report.add(
            format!("from the start of a put until another node's copy is gone, {name}"),
            "us",
            delay,
            &[],
        );
    }
    Ok(writer.close()?)
}

/// Redis's own time for each operation is what bounds a cluster of any size.
fn load_on_redis(report: &mut Report, redis: &Server, keys: &[Vec<u8>]) -> Result<()> {
    const THREADS: usize = 8;
    let (cache, listener) =
        (join(redis, "load", Scope::Partitioned)?, join(redis, "load", Scope::Shared)?);
    let put: fn(&Cache, &[u8]) = |cache, key| Subject::put(cache, key, &VALUE);
    let peek: fn(&Cache, &[u8]) = |cache, key| assert!(cache.contains(key).unwrap());
    let get: fn(&Cache, &[u8]) = |cache, key| assert!(Subject::get(cache, key));
    for (name, operation) in [("put", put), ("fetch", peek), ("fetch and touch", get)] {
        let (before, count) =
            ((redis_cpu(redis)?, thread_cpu("wane-notices")?), f64::from(3 * KEYS));
        let work = |thread| {
            keys.iter()
                .cycle()
                .take(3 * keys.len())
                .skip(thread)
                .step_by(THREADS)
                .for_each(|key| operation(&cache, key))
        };
        let took = time_threads(THREADS, |_| {}, work);
        cache.flush()?;
        report.add(
            format!("{name}, {THREADS} threads"),
            "k/s",
            count / took.as_secs_f64() / 1e3,
            &[],
        );
        report.add(
            format!("Redis's CPU time for a {name}"),
            "us",
            (redis_cpu(redis)? - before.0) / count * 1e6,
            &[],
        );
        if name == "put" {
            let each = (thread_cpu("wane-notices")? - before.1) / 2.0 / count;
            report.add("a node's CPU time to hear of a put", "us", each * 1e6, &[]);
        }
    }
    let (before, idle) = (redis_cpu(redis)?, Duration::from_secs(5));
    std::thread::sleep(idle);
    let share = (redis_cpu(redis)? - before) / idle.as_secs_f64() / 2.0;
    report.add("Redis's CPU time for an idle cache on one node", "%", share * 100.0, &[]);
    Ok(listener.close()?)
}

/// In seconds.
fn redis_cpu(redis: &Server) -> Result<f64> {
    let port = redis.address.port().to_string();
    let info = String::from_utf8(
        Command::new("redis-cli").args(["-p", &port, "INFO", "cpu"]).output()?.stdout,
    )?;
    let field =
        |name| info.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<f64>().ok());
    field("used_cpu_sys:")
        .zip(field("used_cpu_user:"))
        .map(|(system, user)| system + user)
        .context("no CPU time")
}
