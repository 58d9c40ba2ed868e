//! Many clients, and an origin that is slow.

use std::net::{Shutdown, TcpStream};

use serde_json::json;

use super::mock::Mock;
use super::redis::{ask, send, server_with_db};
use super::{KEY, server_with};
use crate::support::{Server, assert_mentions, eventually, read_to_close};

fn start_get(server: &Server, key: &str) -> TcpStream {
    server.connect(&format!(
        "GET /v1/caches/c/entries/{key} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
    ))
}

#[test]
fn hundreds_who_wait_for_one_key_hold_up_no_stale_read() {
    // With write-through, every step runs in the cache's pool.
    for write_through in [false, true] {
        let origin = Mock::serving("new");
        let more = json!({ "stale_while_revalidate": "1h", "origin": { "timeout": "1m", "write_through": write_through } });
        let server = server_with_db(&origin, more);
        server.put(&format!("{KEY}?ttl=1ms"), "old");
        eventually("the entry expires", || server.stat("c", "expired") == 1);
        origin.hold();
        let waiters = Vec::from_iter(
            (0..100).flat_map(|_| [start_get(&server, "slow"), send(&server, "GET slow\r\nQUIT")]),
        );
        eventually("all have missed", || server.stat("c", "misses") == 200);
        assert_eq!(server.get(KEY).is(200).text(), "old");
        assert_eq!(ask(&server, &["GET k"]), "$3 old");
        origin.release();
        waiters.into_iter().for_each(|waiter| assert_mentions(&read_to_close(waiter), &["new"]));
    }
}

#[test]
fn mget_loads_its_misses_together_also_for_a_client_that_has_ended_its_input() {
    let origin = Mock::serving("v");
    let server = server_with_db(&origin, json!({}));
    origin.hold();
    let client = send(&server, "MGET a b a c\r\nQUIT");
    eventually("all three are asked for", || origin.lines().len() == 3);
    origin.release();
    assert_eq!(read_to_close(client).matches("$1\r\nv").count(), 4);

    let client = send(&server, "GET d");
    client.shutdown(Shutdown::Write).unwrap();
    assert_eq!(read_to_close(client), "+OK\r\n$1\r\nv\r\n");
}

#[test]
fn clients_that_leave_before_their_turn_start_no_load() {
    let origin = Mock::serving("v");
    let server = server_with_db(&origin, json!({ "origin": { "timeout": "1m" } }));
    origin.hold();
    let _first = Vec::from_iter((0..128).map(|key| start_get(&server, &key.to_string())));
    eventually("all turns are taken", || origin.lines().len() == 128);
    let (leaving, stays) = (
        [start_get(&server, "left"), send(&server, "GET gone\r\nGET next\r\nSET kept 1")],
        start_get(&server, "stays"),
    );
    eventually("three are waiting", || server.stat("c", "loads") == 131);
    for client in leaving {
        client.shutdown(Shutdown::Write).unwrap();
        assert_mentions(&read_to_close(client), &["has closed its side"]);
    }
    origin.release();
    assert_mentions(&read_to_close(stays), &["200 OK"]);
    assert_eq!(origin.lines()[128..], ["GET /items/stays"]);
    assert_eq!(ask(&server, &["GET kept"]), "$1 1");
}

#[test]
fn the_timeout_covers_the_wait_for_a_turn() {
    let origin = Mock::serving("late");
    origin.hold();
    let server = server_with(
        origin.settings(json!({ "load_timeout": "200ms", "origin": { "timeout": "1m" } })),
    );
    for client in Vec::from_iter((0..200).map(|key| start_get(&server, &key.to_string()))) {
        assert_mentions(&read_to_close(client), &["502", "within 200ms (load_timeout)"]);
    }
}
