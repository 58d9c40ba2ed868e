//! A persistent cache beside Redis with its append-only file, through the Redis protocol.
//!
//! Both have the same sync setting. The fill uses one connection. Beyond memory, `SET` and `GET`
//! are redis-benchmark's without pipelining, and each figure is from one run.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use wane_benches::processes::{Server, start_redis, status, wane_serve};

use crate::redis::{benchmark, compare};
use crate::report::Report;

const ENTRIES: usize = 1_000_000;
/// About a tenth of what the entries would take.
const MAX_MEMORY: &str = "20MiB";

type Start = fn(&Path, bool) -> Result<Server>;

pub fn run(report: &mut Report) -> Result<()> {
    let measures = [
        ("fill to 1M entries, pipelined, sync every second", "k/s"),
        ("restart after kill -9, to the first read", "s"),
        ("SET, sync every second", "k/s"),
        ("GET, uniform keys", "k/s"),
        ("resident memory then", "MiB"),
        ("SET, sync always", "k/s"),
    ];
    let (wane, redis) = (
        measure(|directory, always| start_wane(directory, always, MAX_MEMORY))?,
        measure(start_redis_with_aof)?,
    );
    for (at, (measure, unit)) in measures.into_iter().enumerate() {
        report.add(measure, unit, wane[at], &[("Redis", redis[at])]);
    }
    let directories = [tempfile::tempdir()?, tempfile::tempdir()?];
    let wane = start_wane(directories[0].path(), false, "512MiB")?;
    compare(
        report,
        "persistent, within memory:",
        [&wane, &start_redis_with_aof(directories[1].path(), false)?],
    )
}

fn measure(start: Start) -> Result<[f64; 6]> {
    let directory = tempfile::tempdir()?;
    let server = start(directory.path(), false)?;
    let began = Instant::now();
    fill(&server)?;
    let filling = ENTRIES as f64 / began.elapsed().as_secs_f64();
    drop(server);

    let began = Instant::now();
    let server = start_and_read(start, directory.path(), false)?;
    let restart = began.elapsed().as_secs_f64();
    let rates = benchmark(server.address, 1, 50_000, ENTRIES)?;
    let resident = status(&server.process.id().to_string(), "VmRSS:")?;
    drop(server);

    let server = start_and_read(start, directory.path(), true)?;
    let synced = benchmark(server.address, 1, 20_000, ENTRIES)?;
    Ok([
        filling / 1e3,
        restart,
        rates[0] / 1e3,
        rates[1] / 1e3,
        resident / f64::from(1 << 20),
        synced[0] / 1e3,
    ])
}

fn start_wane(directory: &Path, always: bool, max_memory: &str) -> Result<Server> {
    let (config, sync) =
        (directory.join("wane.toml"), if always { "always" } else { "every-second" });
    std::fs::write(
        &config,
        format!(
            "[caches.default]\nstorage = 'persistent'\nmax_memory = '{max_memory}'\nsync = '{sync}'"
        ),
    )?;
    let mut command = wane_serve()?;
    command
        .args(["--resp", "127.0.0.1:0", "--config"])
        .arg(config)
        .arg("--data-dir")
        .arg(directory.join("data"));
    Server::start(&mut command, "redis://")
}

fn start_redis_with_aof(directory: &Path, always: bool) -> Result<Server> {
    start_redis(&[
        "--appendonly",
        "yes",
        "--appendfsync",
        if always { "always" } else { "everysec" },
        "--dir",
        &directory.to_string_lossy(),
    ])
}

/// Redis listens before it has loaded its file.
fn start_and_read(start: Start, directory: &Path, always: bool) -> Result<Server> {
    let server = start(directory, always)?;
    let (mut stream, give_up) = (
        BufReader::new(TcpStream::connect(server.address)?),
        Instant::now() + Duration::from_secs(120),
    );
    loop {
        let mut reply = String::new();
        stream.get_mut().write_all(b"DBSIZE\r\n")?;
        stream.read_line(&mut reply)?;
        if !reply.starts_with("-LOADING") {
            ensure!(reply == format!(":{ENTRIES}\r\n"), "after a restart, DBSIZE gave {reply}");
            return Ok(server);
        }
        ensure!(Instant::now() < give_up, "the server is still loading");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Writes the keys that redis-benchmark uses.
fn fill(server: &Server) -> Result<()> {
    let (mut stream, value) =
        (BufReader::new(TcpStream::connect(server.address)?), "v".repeat(100));
    for start in (0..ENTRIES).step_by(1000) {
        let set = |id| format!("*3\r\n$3\r\nSET\r\n$16\r\nkey:{id:012}\r\n$100\r\n{value}\r\n");
        stream
            .get_mut()
            .write_all((start..start + 1000).map(set).collect::<String>().as_bytes())?;
        for reply in (&mut stream).lines().take(1000) {
            ensure!(reply? == "+OK", "a SET was refused");
        }
    }
    Ok(())
}
