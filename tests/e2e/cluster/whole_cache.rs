//! `cache_ttl` and `cache_tti` across nodes.

use serde_json::json;

use super::{SCOPES, comes_to_have, each_scope, entry, node, nodes, pause, total};
use crate::support::{Redis, eventually};

#[test]
fn use_on_any_node_counts_and_the_timeout_fires_once() {
    let redis = Redis::start("");
    let [a, b, c] =
        nodes(&redis, &each_scope("cache_tti = { after = '4s', action = 'invalidate' }"));
    let mut streams =
        SCOPES.map(|scope| [&a, &b, &c].map(|node| node.subscribe(scope, "kind=cleared,created")));
    SCOPES.iter().for_each(|scope| _ = a.put(&entry(scope, "k"), "v").is(201));
    // Only one node is used, for longer than the timeout.
    for _ in 0..20 {
        SCOPES.iter().for_each(|scope| comes_to_have(&b, &entry(scope, "k"), "v"));
        pause(300);
    }
    for (scope, streams) in SCOPES.into_iter().zip(&mut streams) {
        for events in streams.iter_mut() {
            events.expect("created");
            assert_eq!(events.expect("cleared")["action"], "invalidate");
        }
        for node in [&a, &b, &c] {
            assert_eq!(
                node.call("HEAD", &entry(scope, "k")).is(404).header("wane-invalidated"),
                Some("true")
            );
        }
        eventually("one node has counted it", || total(&[&a, &b, &c], scope, "cleared") == 1);
        c.put(&entry(scope, "k"), "again").is(201);
        streams.iter_mut().for_each(|events| _ = events.expect("created"));
    }
}

#[test]
fn a_timeout_that_passes_while_no_node_runs_is_carried_out_by_the_next() {
    let (redis, settings) = (Redis::start(""), each_scope("cache_ttl = '2s'"));
    let first = node(&redis, &settings);
    SCOPES.iter().for_each(|scope| _ = first.put(&entry(scope, "k"), "v").is(201));
    pause(500);
    drop(first);
    pause(2000);
    let next = node(&redis, &settings);
    SCOPES.iter().for_each(|scope| _ = next.get(&entry(scope, "k")).is(404));
}

#[test]
fn destroy_removes_the_cache_from_every_node_and_from_later_ones() {
    let redis = Redis::start("");
    let [a, b] = nodes(&redis, "");
    a.put_cache("c", json!({ "scope": "replicated" })).is(201);
    a.put(&entry("c", "k"), "v").is(201);
    comes_to_have(&b, &entry("c", "k"), "v");
    a.put_cache(
        "c",
        json!({ "scope": "replicated", "cache_ttl": { "after": "1s", "action": "destroy" } }),
    )
    .is(200);
    for node in [&a, &b] {
        eventually("the cache is removed", || {
            node.log().contains("cache destroyed") || node.log().contains("cache deleted")
        });
    }
    let later = node(&redis, "");
    [&a, &b, &later].iter().for_each(|node| _ = node.get("/v1/admin/caches/c").is(404));

    later.put_cache("c", json!({ "scope": "replicated" })).is(201);
    later.put(&entry("c", "new"), "v").is(201);
    comes_to_have(&a, &entry("c", "new"), "v");
    a.get(&entry("c", "k")).is(404);
}

#[test]
fn a_write_puts_the_timeout_off_although_its_node_dies_at_once() {
    let (redis, settings) =
        (Redis::start(""), format!("touch_interval = '500ms'\n{}", each_scope("cache_ttl = '6s'")));
    let [dying, other] = nodes(&redis, &settings);
    pause(4000);
    SCOPES.iter().for_each(|scope| _ = dying.put(&entry(scope, "k"), "v").is(201));
    drop(dying);
    pause(2500);
    SCOPES.iter().for_each(|scope| _ = other.get(&entry(scope, "k")).is(200));
}

#[test]
fn a_write_through_that_outlasts_the_timeout_restarts_it() {
    let (redis, origin) = (Redis::start(""), crate::origin::mock::Mock::serving(""));
    let settings =
        format!("cache_ttl = '2s'\norigin = {{ url = '{}', write_through = true }}", origin.url());
    let a = node(&redis, &each_scope(&settings));
    let mut events = a.subscribe("shared", "kind=cleared");
    origin.hold();
    std::thread::scope(|threads| {
        threads.spawn(|| a.put(&entry("shared", "k"), "slow"));
        events.expect("cleared");
        origin.release();
    });
    super::comes_to_lack(&a, &entry("shared", "k"));
}
