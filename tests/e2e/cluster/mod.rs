//! Several real nodes on a real Redis. They run on real clocks, so a test waits for what must
//! happen, and gives whatever must not happen yet seconds to spare.

mod atomicity;
mod catalog;
mod embedded;
mod expiry;
mod failover;
mod freshness;
mod origins;
mod outages;
mod primaries;
mod redis_cluster;
mod redis_commands;
mod requirements;
mod scopes;
mod sick_nodes;
mod upgrade;
mod whole_cache;

use std::time::Duration;

use serde_json::Value;

use crate::resp::client::Connection;
use crate::support::{Client, Redis, Server, assert_mentions, eventually, fails, serve};

const SCOPES: [&str; 3] = ["shared", "replicated", "partitioned"];

/// A node of the cluster at `url`. `toml` goes on in the `[cluster]` table.
fn node_at(url: &str, toml: &str) -> Server {
    crate::resp::start(&format!("[cluster]\nredis = [\"{url}\"]\n{toml}"))
}

/// Why such a node does not start.
#[track_caller]
fn refusal(url: &str, toml: &str) -> String {
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, format!("[cluster]\nredis = [\"{url}\"]\n{toml}")).unwrap();
    fails(serve().arg("--config").arg(config.path()))
}

fn node(redis: &Redis, toml: &str) -> Server {
    node_at(&redis.url(), toml)
}

fn nodes<const N: usize>(redis: &Redis, toml: &str) -> [Server; N] {
    std::array::from_fn(|_| node(redis, toml))
}

/// A cache for each scope, named after it, with `settings`. Their `db` is from 1 up.
fn each_scope(settings: &str) -> String {
    let cache =
        |(scope, db)| format!("[caches.{scope}]\nscope = \"{scope}\"\ndb = {db}\n{settings}\n");
    SCOPES.iter().zip(1..).map(cache).collect()
}

fn entry(cache: &str, key: &str) -> String {
    format!("/v1/caches/{cache}/entries/{key}")
}

fn select(node: &Server, scope: &str) -> Connection {
    let mut connection = Connection::open(node.resp_address());
    let db = 1 + SCOPES.iter().position(|known| *known == scope).unwrap();
    connection.check(&format!("SELECT {db}"), "OK");
    connection
}

#[track_caller]
fn comes_to_have(node: &Client, path: &str, value: &str) {
    eventually(&format!("{path} is {value}"), || {
        let reply = node.get(path);
        reply.status == 200 && reply.text() == value
    });
}

/// It asks with `HEAD`, which extends no idle time.
#[track_caller]
fn comes_to_lack(node: &Client, path: &str) {
    eventually(&format!("{path} is gone"), || node.call("HEAD", path).status == 404);
}

fn total(nodes: &[&Server], cache: &str, stat: &str) -> u64 {
    nodes.iter().map(|node| node.stat(cache, stat)).sum()
}

fn stats(node: &Client, cache: &str) -> Value {
    node.get(&format!("/v1/admin/caches/{cache}")).is(200).json()["stats"].take()
}

fn pause(millis: u64) {
    std::thread::sleep(Duration::from_millis(millis));
}
