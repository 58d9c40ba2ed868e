//! A real `redis-server`, which ends with the test. `WANE_TEST_REDIS` names another program, such as Valkey's.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener};
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Process, eventually};
use crate::resp::client::Connection;

pub struct Redis {
    pub address: SocketAddr,
    process: Option<Process>,
    arguments: Vec<String>,
    dir: TempDir,
}

pub fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

impl Redis {
    pub fn start(arguments: &str) -> Self {
        Redis::start_with(|| arguments.to_owned())
    }

    /// Redis cannot pick a port itself, and another test may take the one that was free.
    pub fn start_with(arguments: impl Fn() -> String) -> Self {
        let attempt = |_| {
            let arguments = arguments().split_whitespace().map(str::to_owned).collect();
            let dir = TempDir::new().unwrap();
            let mut redis = Redis { address: free_address(), process: None, arguments, dir };
            redis.try_start().then_some(redis)
        };
        (0..5).find_map(attempt).expect("redis-server does not start")
    }

    /// A Sentinel with this config.
    pub fn sentinel(config: &str) -> Self {
        Redis::start_with(|| format!("--sentinel --{}", config.trim_end().replace('\n', " --")))
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    #[track_caller]
    pub fn ask(&self, command: &str) -> String {
        Connection::open(self.address).ask(command)
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Starts it again on the same port, with whatever it has saved.
    pub fn restart(&mut self) {
        self.kill();
        eventually("Redis restarts", || self.try_start());
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.as_ref().unwrap().0), signal).unwrap();
    }

    fn try_start(&mut self) -> bool {
        let log = self.dir.path().join("log");
        let mut command =
            Command::new(std::env::var_os("WANE_TEST_REDIS").unwrap_or("redis-server".into()));
        if self.arguments.iter().any(|argument| argument == "--sentinel") {
            // It insists on a file to keep its state in.
            fs::write(self.dir.path().join("sentinel.conf"), "").unwrap();
            command.arg("sentinel.conf");
        }
        command.args(["--bind", "127.0.0.1", "--port", &self.address.port().to_string()]);
        command.args(["--save", ""]).args(&self.arguments);
        command.current_dir(&self.dir).stdout(File::create(&log).unwrap());
        let process =
            self.process.insert(Process(command.spawn().expect("redis-server is installed")));
        let is_ready = || {
            let log = fs::read_to_string(&log).unwrap();
            log.contains("Ready to accept") || log.contains("+monitor")
        };
        eventually("Redis starts or ends", || {
            is_ready() || process.0.try_wait().unwrap().is_some()
        });
        is_ready()
    }
}
