//! Every scope on a Redis Cluster, while a slot moves and while a primary fails.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use super::redis_cluster::RedisCluster;
use super::*;

const KEYS: u64 = 40;

fn each_entry(name: &str) -> impl Iterator<Item = String> {
    SCOPES
        .into_iter()
        .flat_map(move |scope| (0..KEYS).map(move |key| entry(scope, &format!("{name}{key}"))))
}

#[test]
fn failover_revives_nothing_and_each_entry_expires_once() {
    let mut cluster = RedisCluster::start();
    // The only server that the nodes are told of is the one that fails.
    let [a, b, doomed] = nodes(&cluster.servers[0], &each_scope(""));
    for path in each_entry("kept").chain(each_entry("removed")) {
        doomed.put(&path, "old").is(201);
        comes_to_have(&b, &path, "old");
    }
    for primary in &cluster.servers[..3] {
        assert_ne!(primary.ask("KEYS *:partitioned:e:*"), "[]");
    }
    each_entry("removed").for_each(|path| _ = a.delete(&path).is(204));
    each_entry("early").for_each(|path| _ = a.put(&format!("{path}?ttl=1ms"), "old").is(201));
    each_entry("late").for_each(|path| _ = doomed.put(&format!("{path}?ttl=15s"), "old").is(201));
    for scope in SCOPES {
        eventually("the early ones expire", || total(&[&a, &b, &doomed], scope, "expired") >= KEYS);
    }
    let decided_by_doomed = SCOPES.map(|scope| doomed.stat(scope, "expired"));
    drop(doomed);
    cluster.await_replicas();
    cluster.servers[0].kill();

    eventually("a replica takes over", || cluster.servers[3].ask("ROLE").starts_with("[master"));
    for path in each_entry("kept") {
        eventually("it can be written", || a.put(&path, "new").status == 204);
        comes_to_have(&b, &path, "new");
    }
    for node in [&a, &b] {
        for path in each_entry("removed").chain(each_entry("early")) {
            eventually("it has an answer", || node.get(&path).status != 503);
            node.get(&path).is(404);
        }
        each_entry("late").for_each(|path| comes_to_lack(node, &path));
    }
    for (scope, earlier) in SCOPES.into_iter().zip(decided_by_doomed) {
        eventually("all are counted", || earlier + total(&[&a, &b], scope, "expired") >= 2 * KEYS);
        assert_eq!(earlier + total(&[&a, &b], scope, "expired"), 2 * KEYS);
        select(&b, scope).check("DBSIZE", &KEYS.to_string());
    }
}

#[test]
fn nodes_agree_after_a_slot_has_moved_under_their_writes() {
    let cluster = RedisCluster::start();
    let [a, b] = nodes(&cluster.servers[0], &each_scope(""));
    each_entry("key").for_each(|path| _ = a.put(&path, "first").is(201));
    let count_keys = || cluster.servers[0].ask("DBSIZE").parse::<u32>().unwrap();
    let (before, has_moved) = (count_keys(), AtomicBool::new(false));
    std::thread::scope(|threads| {
        threads.spawn(|| {
            for path in each_entry("key")
                .collect::<Vec<_>>()
                .iter()
                .cycle()
                .take_while(|_| !has_moved.load(SeqCst))
            {
                assert!(matches!(a.put(path, "during").status, 204 | 503));
                assert!(matches!(b.get(path).status, 200 | 503));
            }
        });
        // The first partition is in slot 512.
        let moved =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| cluster.move_slots(513)));
        has_moved.store(true, SeqCst);
        moved.unwrap();
    });
    assert!(count_keys() < before);
    for path in each_entry("key") {
        eventually("it can be written", || a.put(&path, "last").status == 204);
        comes_to_have(&b, &path, "last");
    }
}
