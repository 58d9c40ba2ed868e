//! A real Redis Cluster: three primaries, each with a replica.

use std::process::Command;

use crate::support::{Redis, eventually, free_address};

pub struct RedisCluster {
    pub servers: Vec<Redis>,
}

impl RedisCluster {
    pub fn start() -> Self {
        RedisCluster::with_node_timeout(3000)
    }

    /// One whose nodes do not notice that another hangs.
    pub fn without_failover() -> Self {
        RedisCluster::with_node_timeout(600_000)
    }

    fn with_node_timeout(millis: u32) -> Self {
        let arguments = || {
            format!(
                "--cluster-enabled yes --cluster-port {} --cluster-node-timeout {millis} --repl-diskless-sync-delay 0 \
                 --repl-ping-replica-period 1",
                free_address().port()
            )
        };
        let servers = Vec::from_iter((0..6).map(|_| Redis::start_with(arguments)));
        let cluster = RedisCluster { servers };
        let primaries = cluster.servers.iter().take(3);
        for (server, slots) in primaries.zip(["0 5460", "5461 10922", "10923 16383"]) {
            assert_eq!(server.ask(&format!("CLUSTER ADDSLOTSRANGE {slots}")), "OK");
        }
        for (server, epoch) in cluster.servers.iter().zip(1..) {
            assert_eq!(server.ask(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}")), "OK");
        }
        for other in &cluster.servers[1..] {
            let bus =
                other.ask("CONFIG GET cluster-port").replace(|c: char| !c.is_ascii_digit(), "");
            let meet = format!("CLUSTER MEET 127.0.0.1 {} {bus}", other.address.port());
            assert_eq!(cluster.servers[0].ask(&meet), "OK");
        }
        for (primary, replica) in cluster.servers.iter().zip(&cluster.servers[3..]) {
            let follow = format!("CLUSTER REPLICATE {}", primary.ask("CLUSTER MYID"));
            eventually("the replica knows its primary", || replica.ask(&follow) == "OK");
        }
        eventually("the cluster has formed", || {
            cluster.servers.iter().all(|server| {
                server.ask("CLUSTER INFO").contains("cluster_state:ok")
                    && server.ask("CLUSTER NODES").matches("slave").count() == 3
            })
        });
        cluster.await_replicas();
        cluster
    }

    /// Waits until each replica has all that its primary has now.
    pub fn await_replicas(&self) {
        let offset = |server: &Redis| {
            let info = server.ask("INFO replication");
            let (_, rest) = info.split_once("master_repl_offset:").unwrap();
            rest.lines().next().unwrap().parse::<u64>().unwrap()
        };
        for (primary, replica) in self.servers.iter().zip(&self.servers[3..]) {
            let written = offset(primary).max(1);
            eventually("the replica catches up", || {
                replica.ask("INFO replication").contains("master_link_status:up")
                    && offset(replica) >= written
            });
        }
    }

    /// Moves the first primary's lowest slots to the second.
    pub fn move_slots(&self, count: u32) {
        let [from, to] = [0, 1].map(|index| self.servers[index].ask("CLUSTER MYID"));
        let arguments = format!(
            "--cluster reshard {} --cluster-from {from} --cluster-to {to} --cluster-slots {count} --cluster-yes",
            self.servers[0].address
        );
        let output = Command::new("redis-cli").args(arguments.split(' ')).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    }
}
