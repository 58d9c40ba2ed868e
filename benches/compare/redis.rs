//! `redis-benchmark` against Wane, with the plugin on every call, and against Redis.

use std::net::SocketAddr;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use wane_benches::processes::{Server, start_redis, wane_serve};

use crate::report::Report;

const ROUNDS: usize = 11;
const COMMANDS: [&str; 2] = ["SET", "GET"];

pub fn run(report: &mut Report) -> Result<()> {
    let wane = Server::start(wane_serve()?.args(["--resp", "127.0.0.1:0"]), "redis://")?;
    let redis = start_redis(&[])?;
    compare(report, "redis-benchmark", [&wane, &redis])
}

pub fn compare(report: &mut Report, name: &str, servers: [&Server; 2]) -> Result<()> {
    for (pipeline, requests) in [(16, 300_000), (1, 25_000)] {
        let mut rates: [[Vec<f64>; 2]; COMMANDS.len()] = Default::default();
        for _ in 0..ROUNDS {
            for (contender, server) in servers.into_iter().enumerate() {
                for (command, rate) in
                    benchmark(server.address, pipeline, requests, 100_000)?.into_iter().enumerate()
                {
                    rates[command][contender].push(rate / 1e3);
                }
            }
        }
        for (command, [wane, redis]) in COMMANDS.into_iter().zip(rates.map(|both| both.map(median)))
        {
            report.add(
                format!("{name} {command}, -P {pipeline}"),
                "k/s",
                wane,
                &[("Redis", redis)],
            );
        }
    }
    Ok(())
}

/// Rounds here are too long for any to escape interference, and the best would be luck.
fn median(mut rates: Vec<f64>) -> f64 {
    rates.sort_by(f64::total_cmp);
    rates[ROUNDS / 2]
}

/// Requests a second, for each of [`COMMANDS`].
pub fn benchmark(
    address: SocketAddr,
    pipeline: u32,
    requests: u32,
    keys: usize,
) -> Result<Vec<f64>> {
    let arguments = format!(
        "-h 127.0.0.1 -p {} -t set,get -d 100 -r {keys} -P {pipeline} -n {requests} --csv",
        address.port()
    );
    let output = Command::new("redis-benchmark").args(arguments.split(' ')).output()?;
    ensure!(
        output.status.success(),
        "redis-benchmark: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let table = String::from_utf8(output.stdout)?.replace('"', "");
    let rate = |command| {
        table.lines().find_map(|line| line.strip_prefix(command)?.split(',').nth(1)?.parse().ok())
    };
    COMMANDS
        .into_iter()
        .map(|command| rate(command).context("redis-benchmark gave no rate"))
        .collect()
}
