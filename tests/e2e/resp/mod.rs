//! The Redis protocol front end.

mod access;
mod atomicity;
mod channels;
pub mod client;
mod collections;
mod databases;
mod differential;
mod introspection;
mod limits;
mod notifications;
mod policies;
pub mod scripts;
mod wire;

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::NamedTempFile;

use self::client::Connection;
use crate::support::{Server, serve};

const TWO_DATABASES: &str = "caches.second.db = 1\n";

fn serve_resp() -> Command {
    let mut command = serve();
    command.args(["--resp", "127.0.0.1:0"]);
    command
}

pub fn start(toml: &str) -> Server {
    let config = NamedTempFile::new().unwrap();
    fs::write(&config, toml).unwrap();
    Server::run(serve_resp().arg("--config").arg(config.path()))
}

/// With a persistent `default`, whose data is in `directory`. `toml` has no table headers.
fn start_on_disk(directory: &Path, toml: &str) -> Server {
    start(&format!(
        "server.data_dir = {directory:?}\ncaches.default.storage = \"persistent\"\n{toml}"
    ))
}

fn connect(server: &Server) -> Connection {
    Connection::open(server.resp_address())
}
