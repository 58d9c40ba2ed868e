//! Starting other processes, measuring them, and ending them.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::guest::{KEY_POLICY, target_dir};

/// The variable that tells a copy of this program what to do.
pub const ROLE: &str = "WANE_BENCH_ROLE";

pub fn this_program(role: &str) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.env(ROLE, role);
    Ok(command)
}

/// `wane serve`, from the binary that `WANE_BIN` names or else the one that `benches/run` has built.
pub fn plain_wane_serve() -> Command {
    let built = || target_dir().join("release/wane");
    let mut command = Command::new(std::env::var_os("WANE_BIN").map_or_else(built, PathBuf::from));
    command.env_remove("WANE_ADMIN_TOKEN").env_remove("WANE_DATA_TOKEN").env_remove("WANE_LOG");
    command.arg("serve");
    command
}

/// The same on a free port, with the benchmarks' plugin on every hook.
pub fn wane_serve() -> Result<Command> {
    let plugin = target_dir().join("key-policy.wasm");
    std::fs::write(&plugin, &*KEY_POLICY)?;
    let mut command = plain_wane_serve();
    command.args(["--http", "127.0.0.1:0", "--policy"]).arg(plugin);
    Ok(command)
}

pub fn start_redis(arguments: &[&str]) -> Result<Server> {
    let [address] = free_addresses()?;
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--save", "", "--maxmemory", "512mb"]);
    command.args(["--port", &address.port().to_string()]).args(arguments).stdout(Stdio::null());
    Server::start_at(&mut command, address)
}

/// Different loopback addresses on which nothing listens.
pub fn free_addresses<const N: usize>() -> Result<[SocketAddr; N]> {
    let (mut addresses, mut held) = ([([127, 0, 0, 1], 0).into(); N], Vec::new());
    for address in &mut addresses {
        let listener = TcpListener::bind(*address)?;
        *address = listener.local_addr()?;
        held.push(listener);
    }
    Ok(addresses)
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

    /// Waits until `address` takes connections.
    pub fn start_at(command: &mut Command, address: SocketAddr) -> Result<Self> {
        let program = command.get_program().display().to_string();
        let process =
            command.spawn().with_context(|| format!("cannot run {program}; use benches/run"))?;
        let mut server = Server { process, address };
        for _ in 0..600 {
            std::thread::sleep(Duration::from_millis(50));
            ensure!(server.process.try_wait()?.is_none(), "{program} ended as it started");
            if TcpStream::connect(address).is_ok() {
                return Ok(server);
            }
        }
        bail!("{program} does not listen on {address}")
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

/// A field of a process's status, in bytes.
pub fn status(process: &str, field: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
    Ok(kibibytes.context("no such field")?.parse::<f64>()? * 1024.0)
}
