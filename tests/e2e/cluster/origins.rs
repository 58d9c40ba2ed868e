//! Write-through and stale windows across nodes.

use std::thread;

use super::{SCOPES, comes_to_lack, each_scope, entry, nodes, pause, select};
use crate::origin::mock::Mock;
use crate::support::{Redis, eventually};

#[test]
fn the_origin_gets_a_keys_writes_once_and_in_order_whichever_nodes_make_them() {
    let (redis, origin) = (Redis::start(""), Mock::serving("100"));
    let settings = format!("origin = {{ url = '{}', write_through = true }}", origin.url());
    let all = nodes::<3>(&redis, &each_scope(&settings));
    for scope in SCOPES {
        let earlier = origin.requests().len();
        thread::scope(|threads| {
            for mut client in all.iter().chain(&all).map(|node| select(node, scope)) {
                threads.spawn(move || {
                    (0..15).for_each(|_| assert!(client.call(&["INCR", "n"]).integer().is_some()))
                });
            }
        });
        let bodies =
            Vec::from_iter(origin.requests().into_iter().skip(earlier).map(|request| request.body));
        assert_eq!(bodies[0], "", "the first increment loads");
        assert_eq!(bodies[1..], Vec::from_iter((101..=190).map(|n| n.to_string())));

        origin.answer(500, "");
        all[0].put(&entry(scope, "n"), "refused").is(502);
        origin.answer(200, "100");
        select(&all[1], scope).check("INCR n", "191");
    }
}

#[test]
fn a_write_through_that_outlasts_the_lease_is_not_overtaken() {
    let (redis, origin) = (Redis::start(""), Mock::serving(""));
    let settings = format!("origin = {{ url = '{}', write_through = true }}", origin.url());
    let [a, b] = nodes(&redis, &format!("timeout = '600ms'\n{}", each_scope(&settings)));
    let key = entry("shared", "k");
    origin.hold();
    thread::scope(|threads| {
        threads.spawn(|| a.put(&key, "slow").is(201));
        eventually("the origin has the first", || origin.requests().len() == 1);
        threads.spawn(|| b.put(&key, "second").is(204));
        pause(2000);
        assert_eq!(origin.requests().len(), 1);
        origin.release();
    });
    assert_eq!(origin.requests()[1].body, "second");
    assert_eq!(b.get(&key).is(200).text(), "second");
}

#[test]
fn any_node_serves_a_stale_value_while_the_origin_fails() {
    let (redis, origin) = (Redis::start(""), Mock::serving(""));
    let settings = format!("origin = '{}'\nstale_if_error = '1h'\npolicy.ttl = '1h'", origin.url());
    let [a, b] = nodes(&redis, &each_scope(&settings));
    for scope in SCOPES {
        let (key, mut events) = (entry(scope, "k"), b.subscribe(scope, "kind=expired"));
        origin.answer(500, "");
        a.put(&format!("{key}?ttl=100ms"), "old").is(201);
        events.expect("expired");
        for node in [&a, &b] {
            comes_to_lack(node, &key);
            let reply = node.get(&key).is(200);
            assert_eq!((&*reply.text(), reply.header("wane-stale")), ("old", Some("true")));
        }
        origin.answer(200, "new");
        assert_eq!(b.get(&key).is(200).text(), "new");

        origin.answer(500, "");
        a.call("PATCH", &format!("{key}?ttl=1ms")).is(204);
        events.expect("expired");
        a.delete(&key).is(404);
        b.get(&key).is(502);
    }
}
