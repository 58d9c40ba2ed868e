//! Hashes, sets, scripts, messages and undeclared databases across nodes.

use std::thread;

use super::{SCOPES, comes_to_have, each_scope, entry, node, nodes, select};
use crate::resp::client::Connection;
use crate::resp::scripts::eval;
use crate::support::{Redis, assert_mentions, eventually};

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn nodes_change_one_hash_and_lose_nothing() {
    let redis = Redis::start("");
    let nodes = nodes::<2>(&redis, &each_scope(""));
    for scope in SCOPES {
        thread::scope(|threads| {
            for (at, node) in nodes.iter().enumerate() {
                threads.spawn(move || {
                    let mut client = select(node, scope);
                    for member in 0..100 {
                        client.ask("HINCRBY h n 1");
                        let script = "redis.call('HSET', KEYS[1], 'n', redis.call('HGET', KEYS[1], 'n') + 1)";
                        assert_eq!(eval(&mut client, script, &["h"]), "nil");
                        client.check(&format!("SADD s {at}:{member}"), "1");
                    }
                });
            }
        });
        for node in &nodes {
            comes_to_have(node, &entry(scope, "h"), r#"{"n":"400"}"#);
            let mut client = select(node, scope);
            eventually("the set is whole", || client.ask("SCARD s") == "200");
            assert_eq!(client.call(&["SSCAN", "s", "0"]).items()[1].items().len(), 200);
            assert_mentions(&client.ask("GET h"), &["-WRONGTYPE"]);
        }
        select(&nodes[0], scope).check("EXPIRE h 100", "1").check("RENAME h {h}2", "OK");
        let mut client = select(&nodes[1], scope);
        eventually("it is renamed", || client.ask("HGET {h}2 n") == "400");
        select(&nodes[0], scope).check("SET {h}2 text", "OK");
        eventually("it is a string", || client.ask("GET {h}2") == "text");
    }
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn a_script_keeps_to_its_declared_keys() {
    let redis = Redis::start("");
    let node = node(&redis, &each_scope(""));
    let mut client = select(&node, "shared");
    let script = "redis.call('SET', KEYS[1], 1) return redis.call('INCR', '{a}2')";
    assert_mentions(&eval(&mut client, script, &["{a}1"]), &["declares", "changed nothing"]);
    client.check("EXISTS {a}1", "0");
    assert_eq!(eval(&mut client, script, &["{a}1", "{a}2"]), "1");
    assert_mentions(&eval(&mut client, script, &["a", "b", "c", "d"]), &["-CROSSSLOT"]);
    assert_eq!(eval(&mut client, "return 7", &[]), "7");
    let endless = eval(&mut client, "redis.call('DEL', KEYS[1]) while true do end", &["{a}1"]);
    assert_mentions(&endless, &["`cluster.timeout`", "changed nothing"]);
    client.check("GET {a}1", "1");
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn a_message_reaches_the_subscribers_of_every_node_once_and_in_order() {
    let redis = Redis::start("");
    let nodes = nodes::<2>(&redis, &each_scope(""));
    let mut listeners = nodes.each_ref().map(|node| Connection::open(node.resp_address()));
    listeners.iter_mut().for_each(|listener| _ = listener.ask("SUBSCRIBE news"));
    let mut publisher = select(&nodes[0], "shared");
    publisher.check("PUBLISH news 0", "1").transact(&["PUBLISH news 1"]);
    assert_eq!(eval(&mut publisher, "return redis.call('PUBLISH', 'news', 2)", &[]), "1");
    for listener in &mut listeners {
        for number in 0..3 {
            assert_eq!(listener.receive().to_string(), format!("[message, news, {number}]"));
        }
        assert!(listener.drain().is_empty());
    }
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn an_undeclared_database_is_the_clusters_if_default_is() {
    let (redis, config) = (Redis::start(""), "[caches.default]\nscope = \"shared\"");
    let [first, second] = nodes(&redis, config);
    Connection::open(first.resp_address()).check("SELECT 9", "OK").check("SET k v", "OK");
    comes_to_have(&second, &entry("default.9", "k"), "v");

    let late = node(&redis, config);
    Connection::open(late.resp_address()).check("FLUSHALL", "OK");
    let mut client = Connection::open(first.resp_address());
    client.check("SELECT 9", "OK");
    eventually("it is flushed", || client.ask("GET k") == "nil");
}
