//! A Redis Cluster in which one node hangs, or is taken out.

use rustix::process::Signal;

use super::redis_cluster::RedisCluster;
use super::*;

/// A test that had to wait out the timeout would run out of patience first.
const NEVER_GIVING_UP: &str = "timeout = \"1h\"\n";

/// Keys of the partitioned cache: those on the cluster's first primary, and the others.
fn split_keys(cluster: &RedisCluster, node: &Server) -> (Vec<String>, Vec<String>) {
    let keys = Vec::from_iter((0..40).map(|key| format!("k{key}")));
    keys.iter().for_each(|key| _ = node.put(&entry("partitioned", key), "1").is(201));
    keys.into_iter()
        .partition(|key| cluster.servers[0].ask(&format!("KEYS *:partitioned:e:{key}")) != "[]")
}

#[test]
fn hung_primary_holds_up_no_other_partitions_writes_expiries_or_notices() {
    let cluster = RedisCluster::without_failover();
    let [a, b] = nodes(&cluster.servers[0], &format!("{NEVER_GIVING_UP}{}", each_scope("")));
    let (_, well) = split_keys(&cluster, &a);
    let mut events = b.subscribe("shared", "kind=expired");
    // Only one of a node's two subscriptions can be on the hung node.
    cluster.servers[0].signal(Signal::STOP);
    pause(600);
    for key in &well {
        a.put(&entry("shared", key), "old").is(201);
        comes_to_have(&b, &entry("shared", key), "old");
        a.put(&entry("shared", &format!("{key}?ttl=50ms")), "new").is(204);
        assert_eq!(events.expect("expired")["key"], **key);
    }
    assert_eq!(total(&[&a, &b], "shared", "resyncs"), 0);
}

#[test]
fn hung_primary_costs_one_timeout_is_shown_and_does_not_keep_a_node_from_joining() {
    let cluster = RedisCluster::without_failover();
    let toml = format!("timeout = \"1s\"\n{}", each_scope(""));
    let a = node(&cluster.servers[1], &toml);
    let (away, well) = split_keys(&cluster, &a);
    let holders =
        cluster.servers[..3].iter().position(|it| it.ask("KEYS wane:default:format") != "[]");
    for (place, primary) in
        cluster.servers[..3].iter().enumerate().filter(|(it, _)| *it == 0 || Some(*it) == holders)
    {
        let (away, well) = if place == 0 { (&away, &well) } else { (&Vec::new(), &away) };
        primary.signal(Signal::STOP);
        let address = primary.address.to_string();
        eventually("it is shown", || a.get("/readyz").text().contains(&address));
        // More than a minute, if each took the timeout.
        for key in away.iter().cycle().take(100) {
            let refusal = a.get(&entry("partitioned", key)).problem(503, &["no answer in time"]);
            assert!(!refusal.text().contains(&address));
        }
        let late = node(&cluster.servers[4], &toml);
        well.iter().for_each(|key| comes_to_have(&late, &entry("partitioned", key), "1"));
        primary.signal(Signal::CONT);
        [&a, &late]
            .iter()
            .for_each(|node| eventually("it is ready", || node.get("/readyz").status == 200));
    }
}

#[test]
fn hung_replica_holds_up_nothing_even_if_it_is_listed_first() {
    let cluster = RedisCluster::without_failover();
    let urls = format!("{}\", \"{}", cluster.servers[3].url(), cluster.servers[0].url());
    cluster.servers[3].signal(Signal::STOP);
    let [a, b] = [(); 2].map(|()| node_at(&urls, &format!("{NEVER_GIVING_UP}{}", each_scope(""))));
    for (key, value) in (0..40).flat_map(|key| ["old", "new"].map(|value| (key, value))) {
        a.put(&entry("shared", &key.to_string()), value);
        comes_to_have(&b, &entry("shared", &key.to_string()), value);
    }
    b.get("/readyz").is(200);
}

#[test]
fn listed_node_that_is_taken_out_of_the_cluster_is_passed_over() {
    let cluster = RedisCluster::start();
    let (removed, urls) = (
        &cluster.servers[3],
        format!("{}\", \"{}", cluster.servers[3].url(), cluster.servers[0].url()),
    );
    let [a, b] = [(); 2].map(|()| node_at(&urls, &each_scope("")));
    let forget = format!("CLUSTER FORGET {}", removed.ask("CLUSTER MYID"));
    cluster
        .servers
        .iter()
        .filter(|it| it.address != removed.address)
        .for_each(|it| _ = it.ask(&forget));
    assert_eq!(removed.ask("CLUSTER RESET"), "OK");
    // New connections must not go there either.
    cluster.servers.iter().for_each(|server| _ = server.ask("CLIENT KILL TYPE normal"));
    let late = node_at(&urls, &each_scope(""));
    for path in (0..40).map(|key| entry("shared", &key.to_string())) {
        a.put(&path, "1").is(201);
        comes_to_have(&b, &path, "1");
        late.put(&path, "2").is(204);
        comes_to_have(&b, &path, "2");
    }
    eventually("no node listens there", || removed.ask("PUBSUB NUMPAT") == "0");
}
