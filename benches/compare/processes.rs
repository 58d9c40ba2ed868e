//! Starting other processes, and ending them.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use wane_benches::guest::{KEY_POLICY, target_dir};

/// The variable that tells a copy of this program what to do.
pub const ROLE: &str = "WANE_BENCH_ROLE";

pub fn this_program(role: &str) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.env(ROLE, role);
    Ok(command)
}

/// `wane serve` with the benchmarks' plugin on every hook. `benches/run` has built it.
pub fn wane_serve() -> Result<Command> {
    let plugin = target_dir().join("key-policy.wasm");
    std::fs::write(&plugin, &*KEY_POLICY)?;
    let mut command = Command::new(target_dir().join("release/wane"));
    command.args(["serve", "--http", "127.0.0.1:0", "--policy"]).arg(plugin);
    command.env_remove("WANE_ADMIN_TOKEN").env_remove("WANE_DATA_TOKEN").env_remove("WANE_LOG");
    Ok(command)
}

/// A server on loopback, which is killed when this is dropped.
pub struct Server {
    pub process: Child,
    pub address: SocketAddr,
}

impl Server {
    /// Waits for the log line that gives the address after `scheme`.
    pub fn start(command: &mut Command, scheme: &str) -> Result<Self> {
        let mut server = Server {
            process: command.stderr(Stdio::piped()).spawn()?,
            address: ([0; 4], 0).into(),
        };
        let mut log =
            BufReader::new(server.process.stderr.take().context("the server has no log")?).lines();
        let address = log.find_map(|line| {
            line.ok()?.split_once(scheme)?.1.split_whitespace().next()?.parse().ok()
        });
        server.address = address.context("the server did not start")?;
        std::thread::spawn(move || log.count());
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// The seconds that this process's threads of that name have run for.
pub fn thread_cpu(name: &str) -> Result<f64> {
    let nanoseconds = std::fs::read_dir("/proc/self/task")?.filter_map(|thread| {
        let read = |file| std::fs::read_to_string(thread.as_ref().ok()?.path().join(file)).ok();
        read("comm").filter(|found| found.trim() == name)?;
        read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
    });
    Ok(nanoseconds.sum::<f64>() / 1e9)
}
