//! Caches in front of an HTTP origin.

mod https;
pub mod mock;
mod outdated;
mod reading;
mod redis;
mod refresh;
mod replies;
mod stale;
mod urls;
mod waiting;
mod writing;

use serde_json::Value;

use crate::support::Server;

const KEY: &str = "/v1/caches/c/entries/k";

/// A server with the cache `c`.
fn server_with(settings: Value) -> Server {
    let server = Server::start();
    server.put_cache("c", settings).is(201);
    server
}
