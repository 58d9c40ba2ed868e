//! Overflow and persistent storage. Dropping a `Server` kills it.

#[cfg(target_os = "linux")]
mod chaos;
mod crashes;
mod damage;
#[cfg(target_os = "linux")]
mod failing_disk;
mod format_1;
#[cfg(target_os = "linux")]
mod full_disk;
mod lifecycle;
mod restarts;
mod tiers;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;
use tempfile::{TempDir, tempdir};

use crate::resp::client::Connection;
use crate::support::{Server, paths_under, serve, wane};

/// A config file and its data directory, which outlast the servers that use them.
struct Site(TempDir);

impl Site {
    fn new(toml: &str) -> Self {
        let site = Site(tempdir().unwrap());
        site.configure(toml);
        site
    }

    fn configure(&self, toml: &str) {
        fs::write(self.config(), format!("server.data_dir = 'data'\n{toml}")).unwrap();
    }

    fn config(&self) -> PathBuf {
        self.0.path().join("wane.toml")
    }

    fn data(&self, path: &str) -> PathBuf {
        self.0.path().join("data").join(path)
    }

    fn serve(&self) -> Command {
        let mut command = serve();
        command.args(["--resp", "127.0.0.1:0", "--config"]).arg(self.config());
        command
    }

    fn start(&self) -> Server {
        Server::run(&mut self.serve())
    }

    /// `wane data` with these arguments.
    fn data_tool(&self, arguments: &str) -> Command {
        let mut command = wane();
        command.arg("data").args(arguments.split(' ')).arg("--data-dir").arg(self.data(""));
        command
    }

    /// Runs that, and gives what it prints.
    #[track_caller]
    fn data_command(&self, arguments: &str) -> String {
        let output = self.data_tool(arguments).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The files of the cache `c`'s log, oldest first.
    fn segments(&self) -> Vec<PathBuf> {
        let paths = paths_under(&self.data("caches/c/log")).into_iter();
        paths.filter(|path| path.extension().is_some_and(|it| it == "log")).collect()
    }

    /// Makes the data directory hold these files alone.
    fn restore(&self, files: &BTreeMap<PathBuf, Vec<u8>>) {
        fs::remove_dir_all(self.data("")).unwrap();
        for (path, bytes) in files {
            fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| fs::write(path, bytes))
                .unwrap();
        }
    }
}

fn files_under(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    paths_under(directory).into_iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[track_caller]
fn stop(mut server: Server) {
    server.signal(Signal::TERM);
    assert!(server.wait().success());
}

/// The path of an entry in the cache `c`.
fn entry(key: impl std::fmt::Display) -> String {
    format!("/v1/caches/c/entries/{key}")
}

/// A Redis client of the cache with `db = 1`.
fn redis(server: &Server) -> Connection {
    let mut connection = Connection::open(server.resp_address());
    connection.check("SELECT 1", "OK");
    connection
}
