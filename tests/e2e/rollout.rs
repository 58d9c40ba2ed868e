//! Explain, try, shadow and re-evaluate, through the API and the command line.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Client, Redis, Server, assert_mentions, eventually, wane, wat};

const CACHE: &str = "/v1/admin/caches/c";
const CLOSED: &str = r#"{"status":"closed"}"#;

fn entry(key: &str) -> String {
    format!("/v1/caches/c/entries/{key}")
}

fn closed_for(lifetime: &str) -> Value {
    json!({ "plugin": "field-rules", "config": format!("status,closed,{lifetime}"), "ttl": "9h" })
}

fn shadow_when(server: &Client, compared: u64) -> Value {
    let report = || server.get(&format!("{CACHE}/shadow")).is(200).json();
    eventually("the shadow has caught up", || report()["compared"].as_u64() >= Some(compared));
    report()
}

fn reevaluate(server: &Client, query: &str) -> Value {
    let route = format!("{CACHE}/reevaluate");
    assert!(matches!(server.call("POST", &format!("{route}{query}")).status, 200 | 202));
    eventually("it is done", || server.get(&route).json()["state"] == "done");
    server.get(&route).json()
}

/// What `wane` prints, and its exit status.
fn run(server: &Server, arguments: &[&str]) -> (String, i32) {
    let output =
        wane().args(arguments).env("WANE_URL", server.address.to_string()).output().unwrap();
    (
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        output.status.code().unwrap(),
    )
}

#[test]
fn explain_says_why_and_counts_no_read() {
    let server = Server::start();
    server.put_cache("c", json!({ "policy": closed_for("2h") })).is(201);
    server.put(&entry("a/b%FF"), CLOSED).is(201);
    server.put(&entry("pinned?ttl=never"), "é".repeat(1000)).is(201);

    let why = server.get(&format!("{CACHE}/explain/a/b%FF")).is(200).json();
    assert_eq!(why["deadline"].as_u64().unwrap() - why["updated_at"].as_u64().unwrap(), 7_200_000);
    let fields =
        ["key_base64", "value", "pinned", "set_by", "plugin", "hits"].map(|field| &why[field]);
    assert_eq!(json!(fields), json!(["YS9i/w==", CLOSED, false, "policy", "field-rules", 0]));
    assert_eq!(why["answers"]["create"]["expires_in_ms"], 7_200_000);
    assert!(why["answers"]["create"]["fuel"].as_u64() > Some(100));

    let why = server.get(&format!("{CACHE}/explain?key=pinned")).is(200).json();
    let fields = ["pinned", "deadline", "value", "value_size"].map(|field| &why[field]);
    assert_eq!(json!(fields), json!([true, null, "é".repeat(512), 2000]));
    server.get(&format!("{CACHE}/explain/other")).problem(404, &["no live entry"]);
    server.get(&format!("{CACHE}/explain")).problem(400, &["explain/KEY"]);
    assert_eq!([server.stat("c", "hits"), server.stat("c", "misses")], [0, 0]);
}

#[test]
fn explain_knows_an_invalidated_key() {
    let server = Server::start();
    server
        .put_cache("c", json!({ "policy": { "on_access": "now" }, "action": "invalidate" }))
        .is(201);
    server.put(&entry("key"), "value").is(201);
    server.get(&entry("key")).is(200);
    assert_eq!(server.get(&format!("{CACHE}/explain/key")).is(200).json()["state"], "invalidated");
}

#[test]
fn try_runs_any_plugin_and_leaves_its_log_alone() {
    let server = Server::start();
    server.put_plugin("traps", wat::TRAPS).is(201);
    server.put_plugin("echo", wat::ANSWERS_REQUESTED_TTL).is(201);
    let attempt = |plugin: &str, sample: Value| {
        server.post(&format!("/v1/admin/plugins/{plugin}/try"), sample.to_string())
    };
    let create =
        |plugin, sample| attempt(plugin, sample).is(200).json()["answers"]["create"].take();

    let sample = json!({ "config": "status,closed,30s,invalidate", "key": "k", "value": { "status": "closed" } });
    let answer = create("field-rules", sample);
    assert_eq!(json!([answer["expires_in_ms"], answer["action"]]), json!([30_000, "invalidate"]));
    assert_eq!(create("echo", json!({ "ttl": "5s", "value_base64": "/w==" }))["answer"], "5s");
    let failed = create("traps", json!({}));
    assert_eq!(failed["failure"], "trap");
    assert_mentions(failed["logs"][0]["message"].as_str().unwrap(), &["expiry_for_create failed"]);
    assert_eq!(server.get("/v1/admin/plugins/traps/logs").json()["logs"], json!([]));

    attempt("field-rules", json!({ "config": "status" })).problem(422, &["config"]);
    attempt("echo", json!({ "key": "k", "key_base64": "aw==" })).problem(422, &["not both"]);
    attempt("echo", json!({ "vaule": "v" })).problem(422, &["vaule"]);
    attempt("missing", json!({})).problem(404, &["no plugin"]);
}

#[test]
fn every_kind_of_cache_can_shadow_promote_and_reevaluate() {
    let (redis, dir) = (Redis::start(""), TempDir::new().unwrap());
    let server = Server::with_config(&format!(
        "cluster.redis = [{:?}]\nserver.data_dir = {:?}",
        redis.url(),
        dir.path()
    ));
    let on_disk = |storage| json!({ "storage": storage, "max_entries": 1 });
    let in_cluster = |scope| json!({ "scope": scope });
    let kinds = [json!({}), on_disk("overflow"), on_disk("persistent")];
    for mut settings in
        kinds.into_iter().chain(["shared", "replicated", "partitioned"].map(in_cluster))
    {
        settings["policy"] = closed_for("2h");
        server.put_cache("c", settings.clone()).is(201);
        server.put(&entry("early"), CLOSED).is(201);
        server.put(&entry("pinned?ttl=7h"), CLOSED).is(201);
        let candidate = json!({ "policy": closed_for("5h"), "sample": 1 });
        server.put(&format!("{CACHE}/shadow"), candidate.to_string()).is(201);
        server.put(&entry("late"), CLOSED).is(201).expires_in_hours(2);
        server.put(&entry("open"), "{}").is(201);
        server.get(&entry("open")).is(200);

        let report = shadow_when(&server, 4);
        assert_eq!(
            json!([report["longer"], report["same"], report["reads"]]),
            json!([2, 2, 1]),
            "{settings}"
        );
        assert_eq!(report["examples"]["longer"][0]["key"], "late");
        let candidate = &report["candidate"];
        assert_eq!(json!([candidate["hit_ratio"], candidate["entries"]]), json!([1.0, 4]));

        let promoted = server.call("POST", &format!("{CACHE}/shadow/promote")).is(200).json();
        assert_eq!(promoted["settings"]["policy"], closed_for("5h"));
        server.get(&format!("{CACHE}/shadow")).problem(404, &["no shadow"]);
        let head = |key| server.call("HEAD", &entry(key)).is(200);
        assert_eq!(reevaluate(&server, "?dry_run=true")["longer"], 2, "{settings}");
        head("early").expires_in_hours(2);
        let run = reevaluate(&server, "");
        assert_eq!(
            json!([run["examined"], run["longer"], run["pinned"], run["progress"]]),
            json!([4, 2, 1, 1.0])
        );
        head("early").expires_in_hours(5);
        head("pinned").expires_in_hours(7);
        assert_eq!(server.get(&format!("{CACHE}/explain/late")).json()["set_by"], "policy");
        server.delete(CACHE).is(204);
    }
}

#[test]
fn looping_candidate_only_fails_and_cannot_be_promoted_once_it_has_changed() {
    let server = Server::start();
    let looping =
        r#"(module (func (export "expiry_for_create") (result i64) (loop (br 0)) unreachable))"#;
    server.put_plugin("next", looping).is(201);
    server.put_cache("c", json!({})).is(201);
    let (route, candidate) =
        (format!("{CACHE}/shadow"), json!({ "policy": { "plugin": "next" }, "sample": 1 }));
    server.put(&route, candidate.to_string()).is(201);
    server.put(&route, candidate.to_string()).is(200);
    server.put_cache("c", json!({ "max_entries": 50 })).is(200);
    (0..5).for_each(|key| _ = server.put(&entry(&key.to_string()), "value").is(201));
    let report = shadow_when(&server, 5);
    assert_eq!(
        json!([report["failing"], report["examples"]["failing"][0]["failure"]]),
        json!([5, "fuel"])
    );
    assert_eq!([server.stat("c", "entries"), server.stat("c", "policy_failures")], [5, 0]);
    assert_mentions(report["logs"][0]["message"].as_str().unwrap(), &["used up its fuel"]);
    assert_eq!(server.get("/v1/admin/plugins/next/logs").json()["logs"], json!([]));

    server.put_plugin("next", wat::lives_hours(1)).is(200);
    server
        .call("POST", &format!("{route}/promote"))
        .problem(409, &["`next`", "start the shadow again"]);
    server.put(&route, r#"{"policy": {}, "sample": 2}"#).problem(422, &["sample is 2"]);
    server.put(&route, r#"{"policy": {"plugin": "missing"}}"#).problem(422, &["no plugin"]);
    server.delete(&route).is(204);
    server.delete(&route).is(404);
    #[cfg(target_os = "linux")]
    eventually("its thread ends", || server.threads_named("wane-shadow") == 0);
}

#[test]
fn shadow_follows_the_settings_around_its_policy() {
    let server = Server::start();
    server.put_cache("c", json!({})).is(201);
    server.put(&format!("{CACHE}/shadow"), r#"{"policy": {}, "sample": 1}"#).is(201);
    server.put_cache("c", json!({ "max_ttl": "1h" })).is(200);
    server.put(&entry("key"), "value").is(201);
    assert_eq!(shadow_when(&server, 1)["same"], 1);
}

#[test]
fn node_takes_in_other_nodes_writes_and_its_own_copys_reads() {
    let redis = Redis::start("");
    let config = format!(
        "cluster.redis = [{:?}]\ncaches.c = {{ scope = 'shared', policy.ttl = '1h' }}",
        redis.url()
    );
    let [reader, writer] = [(); 2].map(|()| Server::with_config(&config));
    reader.put(&format!("{CACHE}/shadow"), r#"{"policy": {"ttl": "1h"}, "sample": 1}"#).is(201);
    writer.put(&entry("key"), "value").is(201);
    (0..3).for_each(|_| _ = reader.get(&entry("key")).is(200));
    let report = shadow_when(&reader, 3);
    assert_eq!(json!([report["same"], report["candidate"]["hit_ratio"]]), json!([3, 1.0]));
    assert!(reader.get(&format!("{CACHE}/explain/key")).json()["hits"].as_u64() > Some(0));
}

#[test]
fn long_reevaluation_shows_progress_and_can_be_stopped() {
    let server = crate::resp::start("caches.c.db = 1\nserver.limits.fuel_per_call = 100000000");
    let mut connection = crate::resp::client::Connection::open(server.resp_address());
    let pairs = String::from_iter((0..20_000).map(|key| format!(" {key} value")));
    connection.check("SELECT 1", "OK").check(&format!("MSET{pairs}"), "OK");
    server.put_plugin("slow", wat::busy_for(3_000_000)).is(201);
    server.put_cache("c", json!({ "policy": { "plugin": "slow" } })).is(200);

    let route = format!("{CACHE}/reevaluate");
    server.get(&route).problem(404, &["has not been re-evaluated"]);
    assert_eq!(server.post(&route, r#"{"dry_run": true}"#).is(202).json()["dry_run"], true);
    server.call("POST", &route).problem(409, &["being re-evaluated"]);
    eventually("it has begun", || server.get(&route).json()["progress"].as_f64() > Some(0.0));
    let stopped = server.delete(&route).is(200).json();
    assert_eq!(stopped["state"], "cancelled");
    assert!((1..20_000).contains(&stopped["shorter"].as_u64().unwrap()));
    assert_eq!(server.stat("c", "with_deadline"), 0);
}

#[test]
fn upcoming_expiries_are_counted_by_when_they_come() {
    let server = Server::start();
    server.put_cache("c", json!({})).is(201);
    for (key, ttl) in ["50m", "55m", "2d", "30d", "never"].iter().enumerate() {
        server.put(&entry(&format!("{key}?ttl={ttl}")), "value").is(201);
    }
    let expiries = server.get(&format!("{CACHE}/expiries")).is(200).json();
    let counts = Vec::from_iter(
        expiries["buckets"].as_array().unwrap().iter().map(|bucket| &bucket["count"]),
    );
    assert_eq!(
        json!([counts, expiries["later"], expiries["never"]]),
        json!([[0, 0, 0, 0, 2, 0, 0, 1], 1, 1])
    );
    let listed =
        server.get("/v1/caches/c/keys?prefix=2").json()["keys"][0]["expires_in_ms"].as_u64();
    assert_eq!(listed.map(|ms| ms.div_ceil(3_600_000)), Some(48));
}

#[test]
fn commands_take_a_policy_from_trial_to_every_entry() {
    let server = Server::start();
    server.put("/v1/caches/default/entries/order%1B", CLOSED).is(201);
    let says = |arguments: &[&str], parts: &[&str]| {
        let (printed, status) = run(&server, arguments);
        assert_eq!(status, 0, "{printed}");
        assert_mentions(&printed, parts);
    };
    let rules = ["--policy-config", "status,closed,2h"];
    says(
        &[&["plugin", "try", "field-rules", "key", CLOSED], &rules[..]].concat(),
        &["create", "2h", "FUEL"],
    );
    says(
        &[&["shadow", "start", "--sample", "1", "--policy", "field-rules"], &rules[..]].concat(),
        &["candidate"],
    );
    eventually("it has compared", || run(&server, &["shadow", "show"]).0.contains("1 shorter"));
    says(&["shadow", "show"], &["order\\u{1b}", "existing", "never"]);
    says(&["shadow", "promote"], &["wane cache reevaluate default"]);
    says(&["explain", "order\x1b"], &["expires     never", "field-rules"]);
    says(&["cache", "reevaluate", "--dry-run"], &["1 shorter", "nothing has changed"]);
    says(&["cache", "reevaluate"], &["examined 1: 1 shorter"]);
    says(&["explain", "order\x1b"], &["expires     in 1h 5", "set by      a plugin"]);
    assert_eq!(run(&server, &["explain", "other"]).1, 3);
    assert_eq!(run(&server, &["shadow", "stop"]).1, 1);
}
