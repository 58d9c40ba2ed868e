//! Redis commands on a cache with a plugin.

use serde_json::json;

use super::client::Connection;
use super::{connect, start};
use crate::support::wat::{self, HOUR};
use crate::support::{Server, assert_mentions};

/// Tells the hooks apart: 1 hour on create, 2 on update and 3 on access, on top of any TTL of up
/// to 100 hours that was asked for.
fn telltale() -> String {
    let hook = |(name, hours)| {
        let own = hours * HOUR;
        format!(
            r#"(func (export "expiry_for_{name}") (result i64)
                 (i64.add (i64.const {own})
                   (select (call $ttl) (i64.const 0) (i64.le_u (call $ttl) (i64.const {})))))"#,
            100 * HOUR
        )
    };
    let hooks = [("create", 1), ("update", 2), ("access", 3)].map(hook).concat();
    format!(r#"(module (import "wane_v1" "requested_ttl" (func $ttl (result i64))) {hooks})"#)
}

fn with_plugin(module: &str, client_ttl: &str) -> (Server, Connection) {
    let server = start("");
    server.put_plugin("p", module).is(201);
    server
        .put_cache("default", json!({"policy": {"plugin": "p"}, "client_ttl": client_ttl}))
        .is(200);
    let client = connect(&server);
    (server, client)
}

const NEVER: i64 = -1;
const GONE: i64 = -2;

/// Runs each command, and checks the hours that the key `k` has left after it.
#[track_caller]
fn assert_hours(client: &mut Connection, steps: &[(&str, i64)]) {
    for &(command, hours) in steps {
        let reply = client.ask(command);
        assert!(!reply.starts_with('-'), "{command}: {reply}");
        let left: i64 = client.ask("PTTL k").parse().unwrap();
        assert_eq!(if left < 0 { left } else { (left + HOUR - 1) / HOUR }, hours, "{command}");
    }
}

#[test]
fn each_command_runs_the_hook_of_its_kind() {
    let (_server, mut client) = with_plugin(&telltale(), "honor");
    let creates = ["SET k 1", "SETNX k 1", "MSETNX k 1", "INCR k", "APPEND k 1", "SET k 1 KEEPTTL"];
    let updates =
        ["SET k 2", "GETSET k 2", "MSET k 2", "INCR k", "INCRBYFLOAT k 1", "SETRANGE k 0 2"];
    let reads = ["GET k", "MGET k l", "GETEX k", "GETRANGE k 0 0", "TOUCH k"];
    let looks = ["EXISTS k", "TYPE k", "STRLEN k", "KEYS *", "SETNX k 2", "SET k 2 KEEPTTL"];
    for command in creates {
        assert_hours(&mut client, &[(command, 1), ("DEL k", GONE)]);
    }
    for (commands, hours) in [(&updates[..], 2), (&reads[..], 3), (&looks[..], 1)] {
        for command in commands {
            assert_hours(&mut client, &[("SET k 1", 1), (command, hours), ("GETDEL k", GONE)]);
        }
    }
}

#[test]
fn an_honored_ttl_pins_the_deadline_until_a_whole_write_without_one() {
    let (server, mut client) = with_plugin(&telltale(), "honor");
    assert_hours(
        &mut client,
        &[
            ("SET k 1 EX 36000", 10),
            ("GET k", 10),
            ("INCR k", 10),
            ("APPEND k 0", 10),
            ("SET k 5 KEEPTTL", 10),
            ("RENAME k l", GONE),
            ("RENAME l k", 10),
            ("GET k", 10),
            ("GETEX k EX 72000", 20),
            ("PERSIST k", NEVER),
            ("GET k", NEVER),
            ("SET k 1", 1),
            ("GET k", 3),
            ("EXPIRE k 36000", 10),
            ("GET k", 10),
            ("GETEX k PERSIST", NEVER),
            ("INCR k", NEVER),
        ],
    );
    assert_eq!(server.stat("default", "pinned_writes"), 5);
}

#[test]
fn with_ask_policy_the_plugin_sees_the_ttl_and_has_the_last_word() {
    let (server, mut client) = with_plugin(&telltale(), "ask-policy");
    assert_hours(
        &mut client,
        &[
            ("SET k 1 EX 36000", 11),
            ("SET k 5 KEEPTTL", 11),
            ("RENAME k l", GONE),
            ("RENAME l k", 11),
            ("GET k", 3),
            ("SETEX k 36000 1", 12),
            ("INCR k", 2),
            ("GETEX k EX 72000", 23),
            ("EXPIRE k 36000", 12),
            ("PERSIST k", 2),
            ("GETEX k PERSIST", 3),
            ("EXPIRE k 0", GONE),
        ],
    );
    assert_eq!(server.stat("default", "pinned_writes"), 0);
}

#[test]
fn persist_keeps_a_later_hook_from_setting_a_deadline() {
    let server = start(r#"caches.default.policy.on_access = "1h""#);
    assert_hours(
        &mut connect(&server),
        &[
            ("SET k v", NEVER),
            ("PERSIST k", NEVER),
            ("GET k", NEVER),
            ("SET k v", NEVER),
            ("GET k", 1),
        ],
    );
}

#[test]
fn a_failing_plugin_makes_locks_and_counters_errors() {
    let (server, mut client) = with_plugin(wat::TRAPS, "honor");
    let commands = ["SETNX k v", "SET k v NX", "MSETNX k v l v", "INCR k", "INCRBYFLOAT k 1"];
    for command in commands {
        assert_mentions(&client.ask(command), &["-ERR", "expiry policy failed"]);
    }
    client.check("SET k v", "OK").check("DBSIZE", "0");
    assert_eq!(server.stat("default", "policy_failures"), 6);
    client.check("SET k 1 NX EX 3600", "OK").check("INCR k", "2");
}

#[test]
fn under_shorten_the_earlier_of_the_hooks_answer_and_the_ttl_counts() {
    let module = wat::answering(2 * HOUR, &["create", "update"]);
    let (_server, mut client) = with_plugin(&module, "shorten");
    let steps = [("SET k 1 EX 3600", 1), ("INCR k", 1), ("EXPIRE k 36000", 2), ("PERSIST k", 2)];
    assert_hours(&mut client, &steps);
    assert_hours(&mut client, &[("GETEX k EX 3600", 1), ("SET k 1", 2), ("SETEX k 36000 1", 2)]);
}

#[test]
fn under_shorten_a_hook_that_a_plugin_does_not_answer_keeps_its_deadline() {
    let server = start("");
    let policy = json!({"plugin": "cel", "config": {"create": "duration('2h')"}});
    server.put_cache("default", json!({"policy": policy, "client_ttl": "shorten"})).is(200);
    let commands = ["SET k 1", "EXPIRE k 36000", "SETEX k 36000 2", "GETEX k PERSIST"];
    assert_hours(&mut connect(&server), &commands.map(|command| (command, 2)));
}

#[test]
fn the_manuals_recipe_leaves_locks_alone() {
    let page =
        include_str!("../../../docs/redis.md").split("### Leaving locks alone").nth(1).unwrap();
    let server = start(page.split("```").nth(1).unwrap().strip_prefix("toml").unwrap());
    let mut client = connect(&server);
    client.check("SET job-lock token NX EX 3600", "OK").check("SET page v EX 3600", "OK");
    let left =
        ["job-lock", "page"].map(|key| client.ask(&format!("TTL {key}")).parse::<i64>().unwrap());
    assert!(left[0] > 3000 && left[1] <= 10, "{left:?}");
}

#[test]
fn under_shorten_a_policys_deadline_is_not_taken_for_the_callers() {
    let (_server, mut client) = with_plugin(&wat::answering(2 * HOUR, &["create"]), "shorten");
    let steps =
        [("INCR k", 2), ("EXPIRE k 60 XX", 2), ("EXPIRE k 3600 NX", 1), ("EXPIRE k 9999 NX", 1)];
    assert_hours(&mut client, &steps);
}
