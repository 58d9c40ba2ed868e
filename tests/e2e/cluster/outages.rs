//! A standalone Redis that is away, restarts, or stops telling a node of changes.

use std::time::Instant;

use rustix::process::Signal;

use super::*;

#[test]
fn without_redis_writes_fail_and_copies_are_served_for_a_bounded_time() {
    let mut redis = Redis::start("");
    let a = node(&redis, &format!("max_staleness = \"4s\"\n{}", each_scope("")));
    for scope in SCOPES {
        a.put(&entry(scope, "key"), "value").is(201);
    }
    a.put(&entry("shared", "brief?ttl=1s"), "value").is(201);
    redis.kill();
    for (scope, status) in [("shared", 200), ("replicated", 200), ("partitioned", 503)] {
        a.put(&entry(scope, "key"), "new").problem(503, &["Redis is unavailable"]);
        a.get(&entry(scope, "key")).is(status);
        assert!(select(&a, scope).ask("INCR counter").starts_with("-ERR Redis is unavailable"));
    }
    pause(1000);
    a.get(&entry("shared", "brief")).is(503);
    pause(3000);
    for scope in SCOPES {
        a.get(&entry(scope, "key")).is(503);
        eventually("the statistics show it", || a.stat(scope, "unreachable_partitions") == 16);
    }
    a.put(&entry("default", "key"), "a local cache goes on").is(201);
}

#[test]
fn redis_that_hangs_costs_a_timeout_and_no_more() {
    let redis = Redis::start("");
    let a = node(&redis, &format!("timeout = \"1s\"\n{}", each_scope("")));
    redis.signal(Signal::STOP);
    a.put(&entry("shared", "key"), "value").problem(503, &["Redis is unavailable"]);
    redis.signal(Signal::CONT);
    eventually("writes work again", || a.put(&entry("shared", "key"), "value").status == 201);
    eventually("all is well", || a.stat("shared", "unreachable_partitions") == 0);
}

#[test]
fn restart_of_an_empty_redis_empties_every_node() {
    let mut redis = Redis::start("");
    let [a, b] = nodes(&redis, &each_scope(""));
    for scope in SCOPES {
        a.put(&entry(scope, "key"), "old").is(201);
        comes_to_have(&b, &entry(scope, "key"), "old");
    }
    redis.restart();
    for scope in SCOPES {
        let path = entry(scope, "key");
        [&a, &b].iter().for_each(|node| comes_to_lack(node, &path));
        a.put(&path, "new").is(201);
        comes_to_have(&b, &path, "new");
    }
}

#[test]
fn node_reads_its_own_writes_straight_after_a_restart() {
    let mut redis = Redis::start("");
    let a = node(&redis, &each_scope(""));
    for scope in SCOPES {
        let path = entry(scope, "key");
        (0..3).for_each(|_| _ = a.put(&path, "old"));
        redis.restart();
        eventually("it can write", || a.put(&path, "new").status == 201);
        assert_eq!(a.get(&path).is(200).text(), "new");
    }
    eventually("the layout is recorded again", || redis.ask("EXISTS wane:default:format") == "1");
}

#[test]
fn restart_with_a_log_revives_nothing_and_expires_each_entry_once() {
    let mut redis = Redis::start("--appendonly yes --appendfsync always");
    let [a, b] = nodes(&redis, &each_scope(""));
    for scope in SCOPES {
        for key in ["kept", "removed"] {
            a.put(&entry(scope, key), "value").is(201);
            comes_to_have(&b, &entry(scope, key), "value");
        }
        a.delete(&entry(scope, "removed")).is(204);
        a.put(&entry(scope, "early?ttl=1ms"), "value").is(201);
        eventually("the early one expires", || total(&[&a, &b], scope, "expired") == 1);
    }
    let began = Instant::now();
    SCOPES.iter().for_each(|scope| _ = a.put(&entry(scope, "meanwhile?ttl=3s"), "value").is(201));
    redis.kill();
    eventually("their time has passed", || began.elapsed().as_secs() >= 4);
    redis.restart();
    for scope in SCOPES {
        for node in [&a, &b] {
            comes_to_have(node, &entry(scope, "kept"), "value");
            eventually("it has recovered", || node.stat(scope, "unreachable_partitions") == 0);
            ["removed", "early", "meanwhile"]
                .iter()
                .for_each(|key| _ = node.get(&entry(scope, key)).is(404));
        }
        eventually("both are counted", || total(&[&a, &b], scope, "expired") >= 2);
        assert_eq!(total(&[&a, &b], scope, "expired"), 2);
    }
}

#[test]
fn node_that_hears_no_notices_finds_out_and_resynchronises() {
    let redis = Redis::start("");
    assert_eq!(redis.ask("ACL SETUSER deaf on >secret ~* &* +@all"), "OK");
    let writer = node(&redis, &each_scope(""));
    let toml = format!("max_staleness = \"1h\"\n{}", each_scope(""));
    let deaf = node_at(&format!("redis://deaf:secret@{}", redis.address), &toml);
    let mut events = deaf.subscribe("replicated", "kind=evicted");
    for scope in ["shared", "replicated"] {
        for key in ["changed", "removed"] {
            writer.put(&entry(scope, key), "old").is(201);
            comes_to_have(&deaf, &entry(scope, key), "old");
        }
    }
    assert_eq!(redis.ask("ACL SETUSER deaf -psubscribe"), "OK");
    assert_eq!(redis.ask("CLIENT KILL USER deaf TYPE pubsub"), "1");
    for scope in ["shared", "replicated"] {
        writer.put(&entry(scope, "changed"), "new").is(204);
        writer.put(&entry(scope, "added"), "new").is(201);
        writer.delete(&entry(scope, "removed")).is(204);
        comes_to_have(&deaf, &entry(scope, "changed"), "new");
        comes_to_have(&deaf, &entry(scope, "added"), "new");
        comes_to_lack(&deaf, &entry(scope, "removed"));
        assert!(deaf.stat(scope, "resyncs") > 0);
    }
    events.expect("missed");
}

#[test]
fn full_redis_refuses_values_and_still_lets_entries_go() {
    let redis = Redis::start("");
    let a = node(&redis, &format!("timeout = \"1h\"\n{}", each_scope("")));
    let path = entry("shared", "key");
    a.put(&path, "value").is(201);
    assert_eq!(redis.ask("CONFIG SET maxmemory 1"), "OK");
    a.put(&path, "new").problem(507, &["maxmemory"]);
    assert_eq!(a.get(&path).is(200).text(), "value");
    a.delete(&path).is(204);
}

#[test]
fn nodes_follow_a_standalone_replica_that_takes_over() {
    let mut primary = Redis::start("--repl-diskless-sync-delay 0");
    let replica = Redis::start(&format!("--replicaof 127.0.0.1 {}", primary.address.port()));
    let a = node_at(&format!("{}\", \"{}", replica.url(), primary.url()), &each_scope(""));
    a.put(&entry("partitioned", "key"), "value").is(201);
    eventually("the replica has it", || replica.ask("KEYS *:e:key") != "[]");
    primary.kill();
    assert_eq!(replica.ask("REPLICAOF NO ONE"), "OK");
    comes_to_have(&a, &entry("partitioned", "key"), "value");
}
