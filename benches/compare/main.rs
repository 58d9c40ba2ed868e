//! Runs Wane beside its peers, and prints how they compare. Run it with `benches/run compare`.
//!
//! The caches take turns in short rounds. All use the system allocator, a fast hasher and a bound.
//! Every result is read, and work that a cache defers is timed with its round.
//!
//! `--chart docs/performance.svg` draws the manual's chart again.

mod chart;
mod cluster;
mod disk;
mod hits;
mod hooks;
mod http;
mod memory;
mod objects;
mod outdated;
mod pauses;
mod redis;
mod report;
mod shadow;
mod tags;
mod throughput;
mod timing;
mod values;
mod workloads;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use wane_benches::processes;

use report::Report;

#[derive(Parser)]
struct Arguments {
    /// What to measure; by default, everything.
    sections: Vec<Section>,
    /// A directory of `NAME.keys.gz` traces, with one key a line.
    #[arg(long)]
    traces: Option<PathBuf>,
    /// Also write the rows to this file.
    #[arg(long)]
    json: Option<PathBuf>,
    /// Also draw the main rows in this SVG file.
    #[arg(long)]
    chart: Option<PathBuf>,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Section {
    Small,
    Large,
    Objects,
    Mixes,
    Traces,
    Hits,
    Outdated,
    Hooks,
    Values,
    Memory,
    Pauses,
    Tags,
    Http,
    Redis,
    Disk,
    Cluster,
    Shadow,
}

fn main() -> Result<()> {
    // Some measurements need a process of their own, and start this program again.
    if let Ok(role) = std::env::var(processes::ROLE) {
        return if role == http::BARE_SERVER { http::serve_bare() } else { memory::measure(&role) };
    }
    let arguments = Arguments::parse();
    // Cargo runs a benchmark in its package's directory, but paths are the caller's.
    std::env::var_os("WANE_BENCH_DIR").map(std::env::set_current_dir).transpose()?;
    let sections =
        if arguments.sections.is_empty() { Section::value_variants() } else { &arguments.sections };
    let mut report = Report::start();
    for section in sections {
        match section {
            Section::Small => {
                throughput::run(&mut report, 4000);
                throughput::run(&mut report, 10_000);
                throughput::hot_key(&mut report);
                throughput::persistent_hit(&mut report)?;
            }
            Section::Large => throughput::run(&mut report, 1_000_000),
            Section::Objects => objects::run(&mut report)?,
            Section::Mixes => workloads::mixes(&mut report),
            Section::Traces | Section::Outdated => match (section, &arguments.traces) {
                (Section::Traces, Some(directory)) => workloads::traces(&mut report, directory)?,
                (_, Some(directory)) => outdated::run(&mut report, directory)?,
                (_, None) => eprintln!("No --traces directory was given, so no trace is replayed."),
            },
            Section::Hits => hits::run(&mut report, arguments.traces.as_deref())?,
            Section::Hooks => hooks::run(&mut report)?,
            Section::Values => values::run(&mut report)?,
            Section::Memory => memory::run(&mut report)?,
            Section::Pauses => pauses::run(&mut report)?,
            Section::Tags => tags::run(&mut report)?,
            Section::Http => http::run(&mut report)?,
            Section::Redis => redis::run(&mut report)?,
            Section::Disk => disk::run(&mut report)?,
            Section::Cluster => cluster::run(&mut report)?,
            Section::Shadow => shadow::run(&mut report)?,
        }
    }
    arguments.chart.map_or(Ok(()), |path| std::fs::write(path, chart::draw(&report)))?;
    arguments.json.map_or(Ok(()), |path| report.write_json(&path))
}
