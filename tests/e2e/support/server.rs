//! A running server, which ends with the test.

use std::fs;
use std::net::SocketAddr;
use std::ops::Deref;
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::{Client, eventually, wane};

/// `wane serve` on a free loopback port.
pub fn serve() -> Command {
    let mut command = wane();
    command.args(["serve", "--http", "127.0.0.1:0"]);
    command
}

/// A child that is killed when dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        // These fail only if it has already ended.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Server {
    client: Client,
    process: Process,
    log: NamedTempFile,
}

impl Server {
    pub fn start() -> Self {
        Server::run(&mut serve())
    }

    pub fn with_config(toml: &str) -> Self {
        let config = NamedTempFile::new().unwrap();
        fs::write(&config, toml).unwrap();
        Server::run(serve().arg("--config").arg(config.path()))
    }

    /// Returns once the server has logged its address.
    #[track_caller]
    pub fn run(command: &mut Command) -> Self {
        match Server::try_run(command) {
            Ok(server) => server,
            Err(log) => panic!("the server did not start:\n{log}"),
        }
    }

    /// The same, or the log of a server that has refused to start.
    pub fn try_run(command: &mut Command) -> Result<Self, String> {
        let log = NamedTempFile::new().unwrap();
        let mut process = Process(command.stderr(log.reopen().unwrap()).spawn().unwrap());
        let (mut ended, mut text) = (None, String::new());
        eventually("the server listens", || {
            (ended, text) = (process.0.try_wait().unwrap(), fs::read_to_string(&log).unwrap());
            ended.is_some() || logged_address(&text, "http").is_some()
        });
        if let Some(status) = ended {
            assert_eq!(status.code(), Some(1), "{text}");
            return Err(text);
        }
        Ok(Server { client: Client::new(logged_address(&text, "http").unwrap()), process, log })
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// Where it speaks the Redis protocol.
    pub fn resp_address(&self) -> SocketAddr {
        logged_address(&self.log(), "redis").expect("it was given --resp")
    }

    /// Works on Linux only.
    pub fn threads_named(&self, name: &str) -> usize {
        let threads = fs::read_dir(format!("/proc/{}/task", self.process.0.id())).unwrap();
        let names =
            threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("comm")).ok());
        names.filter(|found| found.trim_end() == name).count()
    }

    /// The bytes that Linux reports as `field`, such as `VmHWM`.
    #[cfg(target_os = "linux")]
    pub fn memory(&self, field: &str) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.0.id())).unwrap();
        let (_, rest) = status.split_once(&format!("{field}:")).unwrap();
        rest.split_whitespace().next().unwrap().parse::<usize>().unwrap() * 1024
    }

    /// From now on, it cannot write beyond this many bytes in any file.
    #[cfg(target_os = "linux")]
    pub fn limit_file_size(&self, bytes: u64) {
        use rustix::process::{Resource, Rlimit, prlimit};
        let limit = Rlimit { current: Some(bytes), maximum: None };
        prlimit(Some(Pid::from_child(&self.process.0)), Resource::Fsize, limit).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.0), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the server stops", || self.process.0.try_wait().unwrap().is_some());
        self.process.0.wait().unwrap()
    }
}

/// With or without TLS.
fn logged_address(log: &str, scheme: &str) -> Option<SocketAddr> {
    let (line, _) = log.split_once(&format!("listening on {scheme}"))?.1.split_once('\n')?;
    line.split_once("://")?.1.parse().ok()
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
    }
}
