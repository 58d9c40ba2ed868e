//! Keeps the real server under mixed load, and checks every answer. Run it with `benches/run soak`.

mod caches;
mod http;
mod model;
mod operator;
mod origin;
mod plugins;
mod resp;
mod restarts;
mod run;
mod subscribers;
mod usage;
mod value;
mod writer;

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, bail, ensure};
use clap::Parser;
use wane_benches::processes::{Server, free_addresses, plain_wane_serve, start_redis};

use restarts::{Nodes, Pair};
use run::Run;
use usage::Usage;

const LOG: &str = "server.log";

type Client = Box<dyn FnOnce(&Run) -> Result<()> + Send>;
type PairsClient = fn(&Run, &Pair) -> Result<()>;

#[derive(Parser)]
struct Arguments {
    /// How long to run. Memory takes most of the first minute to settle, so at least 2.
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(2..))]
    minutes: u16,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let minutes = Arguments::parse().minutes;
    // Cargo runs a benchmark in its package's directory, but paths are the caller's.
    std::env::var_os("WANE_BENCH_DIR").map(std::env::set_current_dir).transpose()?;
    let directory = tempfile::Builder::new().prefix("wane-soak-").tempdir()?;
    soak(directory.path(), minutes).with_context(|| {
        format!("the soak failed; the server's log is {}", directory.keep().join(LOG).display())
    })
}

fn soak(directory: &Path, minutes: u16) -> Result<()> {
    let redis = start_redis(&["--dir", &directory.to_string_lossy()])?;
    let (mut server, run) = start_server(directory, &redis)?;
    println!("Process {} serves http://{} and redis://{}", server.process.id(), run.http, run.resp);
    caches::create(&run, origin::start(run.began)?)?;

    let mut nodes = Nodes::start(directory, &redis)?;
    let violations = start_clients(&run, &nodes.pair);
    let mut samples = Vec::new();
    for minute in 1..=minutes {
        while run.began.elapsed() < Duration::from_mins(minute.into()) {
            let violation = violations.recv_timeout(Duration::from_secs(1));
            if let Some(status) = server.process.try_wait()? {
                bail!("the server has ended, with {status}");
            }
            if let Ok(violation) = violation {
                return Err(violation);
            }
            nodes.tend(&run)?;
            samples.push(Usage::of(server.process.id())?);
        }
        println!("{minute:>3} min: {}; {}", run.progress(), Usage::of(server.process.id())?);
    }

    run.summarise()?;
    caches::check_statistics(&run)?;
    let log = fs::read(directory.join(LOG))?;
    ensure!(!String::from_utf8_lossy(&log).contains("panicked"), "the server logged a panic");
    usage::check_flat(&samples)?;
    if let Ok(violation) = violations.try_recv() {
        return Err(violation);
    }
    println!("No violation in {minutes} min.");
    Ok(())
}

fn start_server(directory: &Path, redis: &Server) -> Result<(Server, Arc<Run>)> {
    let ([http, resp], config) = (free_addresses()?, directory.join("wane.toml"));
    // The limits are small, so that what fills up does so during the warm-up. The timeout is long,
    // so that a slow machine is not taken for an outage.
    let settings = format!(
        "[server]\nhttp = '{http}'\nresp = '{resp}'\ndata_dir = 'data'\n\
         [server.limits]\nmax_event_queue = '256KiB'\nmax_plugin_memory = '2MiB'\n\
         [cluster]\nredis = ['redis://{}']\ntimeout = '30s'\n",
        redis.address
    );
    fs::write(&config, settings)?;
    let mut command = plain_wane_serve();
    let log = File::options().create(true).append(true).open(directory.join(LOG))?;
    command.arg("--config").arg(config).stderr(log);
    let server = Server::start_at(&mut command, http)?;
    Ok((server, Arc::new(Run::new(http, resp, Instant::now()))))
}

/// Each client goes on until the process ends, or sends the first violation that it finds.
fn start_clients(run: &Arc<Run>, pair: &Arc<Pair>) -> Receiver<Error> {
    let (report, violations) = mpsc::channel();
    let start = |name: String, client: Client| {
        let (run, report) = (Arc::clone(run), report.clone());
        std::thread::spawn(move || {
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| client(&run)));
            let violation = outcome.ok().and_then(Result::err);
            report.send(violation.unwrap_or_else(|| Error::msg("it has stopped")).context(name))
        });
    };
    for cache in &caches::WRITTEN {
        for number in 0..2 {
            let name = format!("writer {number} of the cache `{}`", cache.name);
            start(name, Box::new(move |run| writer::work(run, cache, number)));
        }
    }
    start("the reader of the cache `origin`".into(), Box::new(origin::read));
    start("the subscriber that reads".into(), Box::new(subscribers::read));
    start("the subscribers that stall".into(), Box::new(subscribers::stall));
    start("the operator".into(), Box::new(operator::work));
    let of_the_pair: [(_, PairsClient); 3] =
        [("scripts", restarts::transfer), ("tags", restarts::purge), ("disks", restarts::keep)];
    for (what, client) in of_the_pair {
        let pair = Arc::clone(pair);
        start(
            format!("the client of the two nodes' {what}"),
            Box::new(move |run| client(run, &pair)),
        );
    }
    violations
}
