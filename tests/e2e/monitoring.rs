//! The dashboard and the alerts in `deploy/`, on a real Prometheus.

use std::fs;
use std::io::{Seek, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::resp::{self, client::Connection};
use crate::support::{Client, Process, Server, eventually, free_address, target_dir, wat};

const ALERTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/alerts.yml");
const DASHBOARD: &str = include_str!("../../deploy/grafana-dashboard.json");

fn debian(program: &str) -> Command {
    Command::new(target_dir().join("debian/usr/bin").join(program))
}

#[test]
#[ignore = "needs Debian's packages; tests/run installs them"]
fn debian_promtool_finds_no_fault_in_the_metrics() {
    let server =
        resp::start("caches.default.policy = { plugin = 'field-rules', config = 'a,b,1s' }");
    server.put("/v1/caches/default/entries/k", "{}").is(201);
    Connection::open(server.resp_address()).ask("LPUSH list 1");
    for accept in ["*/*", "text/plain"] {
        let mut page = tempfile::tempfile().unwrap();
        let reply = server.with_header("Accept", accept).get("/metrics").is(200);
        page.write_all(&reply.body).and_then(|()| page.rewind()).unwrap();
        let checked = debian("promtool").args(["check", "metrics"]).stdin(page).output().unwrap();
        assert!(checked.status.success(), "{accept}: {}", String::from_utf8_lossy(&checked.stderr));
    }
}

/// One round of traffic in which all goes wrong that an alert is for, but for damage to a disk.
fn misbehave(server: &Server, round: u32) {
    let entry = |cache: &str| format!("/v1/caches/{cache}/entries/key");
    if server.get(&entry("default")).status == 404 {
        server.put(&format!("{}?ttl=500ms", entry("default")), round.to_string());
    }
    server.get(&entry("default"));
    (0..50).for_each(|_| _ = server.put(&entry("trapping"), "value"));
    (0..5).for_each(|_| _ = server.put(&entry("watched"), vec![b'x'; 200_000]));
    server.get(&entry("loading")).is(502);
    Connection::open(server.resp_address()).ask("LPUSH list 1");
}

#[test]
#[ignore = "needs Debian's packages; tests/run installs them"]
fn debian_prometheus_answers_every_panel_and_raises_the_alerts() {
    let dir = tempfile::tempdir().unwrap();
    let traps = dir.path().join("traps.wat");
    fs::write(&traps, wat::TRAPS).unwrap();
    let (nowhere, address) = (free_address(), free_address());
    let server = resp::start(&format!(
        "server.limits.max_event_queue = 1\ncluster.redis = ['redis://{nowhere}']\n\
         caches.shared.scope = 'shared'\ncaches.watched = {{}}\n\
         caches.loading.origin = 'http://{nowhere}/{{key}}'\n\
         caches.trapping.policy.plugin = {traps:?}"
    ));
    let _stalled = server.subscribe("watched", "values=true");

    let targets = [server.address.to_string(), nowhere.to_string()];
    let config = json!({
        "global": { "scrape_interval": "500ms", "evaluation_interval": "500ms" },
        "rule_files": [ALERTS],
        "scrape_configs": [{ "job_name": "wane", "static_configs": [{ "targets": targets }] }],
    });
    fs::write(dir.path().join("config.yml"), config.to_string()).unwrap();
    let mut command = debian("prometheus");
    command.current_dir(&dir).args(["--config.file=config.yml", "--storage.tsdb.path=data"]);
    command.arg(format!("--web.listen-address={address}")).stderr(Stdio::null());
    let (_prometheus, prometheus) = (Process(command.spawn().unwrap()), Client::new(address));
    eventually("Prometheus is ready", || {
        TcpStream::connect(address).is_ok() && prometheus.get("/-/ready").status == 200
    });

    let mut rounds = 0..;
    let mut await_series = |query: &str| {
        let query = query
            .replace("$__rate_interval", "1m")
            .replace("$instance", ".*")
            .replace("$cache", ".*");
        let encoded = String::from_iter(query.bytes().map(|it| format!("%{it:02X}")));
        let path = format!("/api/v1/query?query={encoded}");
        eventually(&format!("{query} has a result"), || {
            misbehave(&server, rounds.next().unwrap());
            prometheus.get(&path).is(200).json()["data"]["result"] != json!([])
        });
    };
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    for panel in dashboard["panels"].as_array().unwrap() {
        let targets = panel["targets"].as_array().unwrap();
        targets.iter().for_each(|target| await_series(target["expr"].as_str().unwrap()));
    }
    let groups = prometheus.get("/api/v1/rules").json()["data"]["groups"].take();
    for rule in groups[0]["rules"].as_array().unwrap() {
        match rule["name"].as_str().unwrap() {
            "WaneEntriesDamaged" => {
                await_series(&rule["query"].as_str().unwrap().replace('>', "=="))
            }
            name => await_series(&format!("ALERTS{{alertname='{name}'}}")),
        }
    }
}
