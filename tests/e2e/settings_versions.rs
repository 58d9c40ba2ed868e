//! The versions of a cache's settings, and the commands that change settings.

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::commands::{at, text};
use crate::origin::mock::Mock;
use crate::support::{Client, Server, assert_mentions, fails, serve, wat};

const CACHE: &str = "/v1/admin/caches/c";

fn hours(hours: u64) -> Value {
    json!({ "policy": { "ttl": format!("{hours}h") } })
}

/// Their numbers, newest first, and that of the current one.
pub fn versions(server: &Client) -> (Vec<u64>, u64) {
    let listed = server.get(&format!("{CACHE}/versions")).is(200).json()["versions"].take();
    let (listed, number) = (listed.as_array().unwrap(), |it: &Value| it["version"].as_u64());
    let current = listed.iter().find(|it| it["current"] == true).and_then(number);
    (listed.iter().filter_map(number).collect(), current.unwrap())
}

/// A table's rows, with one space between the cells.
fn squeezed(text: &str) -> String {
    Vec::from_iter(text.split(' ').filter(|word| !word.is_empty())).join(" ")
}

#[test]
fn rollback_goes_back_step_by_step_and_skips_what_was_rolled_back() {
    let server = Server::start();
    let roll_back = |query: &str| server.post(&format!("{CACHE}/rollback{query}"), "");
    server.put_cache("c", hours(1)).is(201);
    roll_back("").problem(409, &["no earlier settings"]);
    server.put("/v1/caches/c/entries/kept", "v").is(201);
    for (ttl, version) in [(2, 2), (2, 2), (3, 3)] {
        assert_eq!(server.put_cache("c", hours(ttl)).is(200).json()["version"], version);
    }
    server.put_cache("c", json!({ "policy": { "plugin": "absent" } })).is(422);

    assert_eq!(roll_back("").is(200).json()["version"], 2);
    server.put("/v1/caches/c/entries/k", "v").expires_in_hours(2);
    server.put_cache("c", hours(4)).is(200);
    assert_eq!([(); 2].map(|()| roll_back("").json()["version"].take()), [2, 1]);
    assert_eq!(roll_back("?to=3").is(200).json()["settings"]["policy"]["ttl"], "3h");
    assert_eq!(versions(&server), (vec![4, 3, 2, 1], 3));
    server.get("/v1/caches/c/entries/kept").is(200).expires_in_hours(1);

    roll_back("?to=9").problem(404, &["no version 9", "[1, 2, 3, 4]"]);
    roll_back("?to=last").problem(400, &["`to`"]);
    roll_back("?to=1&version=2").problem(400, &["not both"]);
    server.post(&format!("{CACHE}/rollback"), r#"{"to": 1}"#).problem(400, &["no body"]);

    server.put_plugin("p", wat::lives_hours(1)).is(201);
    server.put_cache("c", json!({ "policy": { "plugin": "p" } })).is(200);
    server.put_cache("c", hours(5)).is(200);
    server.delete("/v1/admin/plugins/p").is(204);
    roll_back("").problem(422, &["no plugin named"]);
    assert_eq!(versions(&server).1, 6);
}

#[test]
fn ten_versions_survive_a_restart_and_end_with_the_cache() {
    let dir = tempdir().unwrap();
    let start = |flags: &[&str]| Server::run(serve().arg("--data-dir").arg(dir.path()).args(flags));
    let server = start(&[]);
    (1..=12).for_each(|ttl| _ = server.put_cache("c", hours(ttl)));
    server.post(&format!("{CACHE}/rollback"), "").is(200);
    let listed = server.get(&format!("{CACHE}/versions")).json();
    drop(server);

    let server = start(&[]);
    assert_eq!(versions(&server), ((3..=12).rev().collect(), 11));
    assert_eq!(server.get(&format!("{CACHE}/versions")).json(), listed);
    drop(server);

    let server = start(&["--cache", "c", "--client-ttl", "shorten"]);
    assert_eq!(versions(&server).1, 13);
    assert_mentions(&server.log(), &["differ from those of the last run", "version 11"]);
    server.delete(CACHE).is(204);
    server.put_cache("c", hours(1)).is(201);
    assert_eq!(versions(&server), (vec![1], 1));
}

#[test]
fn undeclared_database_points_to_default_and_leaves_it_its_refresh_time() {
    let (server, origin) = (crate::resp::start(""), Mock::serving(""));
    let policy = json!({ "ttl": "2h", "refresh_after": "1h" });
    server.put_cache("default", origin.settings(json!({ "policy": policy }))).is(200);
    let mut client = crate::resp::client::Connection::open(server.resp_address());
    client.check("SELECT 3", "OK").check("SET k v", "OK");
    let database = "/v1/admin/caches/default.3";
    let described = server.get(database).is(200).json();
    assert_eq!([&described["implicit_db"], &described["version"]], [3, 2]);
    server.get(&format!("{database}/versions")).problem(409, &["`default`"]);
    server.post(&format!("{database}/rollback"), "").problem(409, &["`default`"]);

    text(&mut at(server.address, "shadow start default.3 --ttl 3h"));
    assert_mentions(&text(&mut at(server.address, "shadow promote default.3")), &["`default`"]);
    assert_eq!(server.settings("default")["policy"], json!({ "ttl": "3h", "refresh_after": "1h" }));
    server.post("/v1/admin/caches/default/rollback", "").is(200);
    assert_eq!(server.settings("default.3")["policy"]["ttl"], "2h");
}

#[test]
fn shadow_from_the_command_line_keeps_what_its_flags_do_not_name() {
    let (server, origin) = (Server::start(), Mock::serving(""));
    let say = |words: &str| squeezed(&text(&mut at(server.address, words)));
    let policy = json!({ "ttl": "2h", "ttl_action": "invalidate", "refresh_after": "1h" });
    server.put_cache("c", origin.settings(json!({ "policy": policy }))).is(201);

    let started = say("shadow start --cache c --policy field-rules --policy-config a,b,5m");
    assert_mentions(&started, &["policy.plugin none field-rules", "policy.ttl 2h 2h"]);
    let promoted = say("shadow promote --cache c");
    assert_mentions(&promoted, &["policy.config none a,b,5m", "policy.refresh_after 1h 1h"]);
    server.put("/v1/caches/c/entries/k", "{}").expires_in_hours(2);

    let started = say("shadow start c --without ttl,plugin");
    assert_mentions(&started, &["policy.ttl 2h none", "gives entries no deadline"]);
    assert_mentions(&say("shadow promote c"), &["policy.ttl 2h none"]);
    assert_eq!(server.settings("c")["policy"], json!({ "refresh_after": "1h" }));
    assert_mentions(&fails(&mut at(server.address, "shadow start c --without tll")), &["ttl"]);

    server.put_cache("c", json!({ "policy": { "on_create": "1h" } })).is(200);
    assert_mentions(&say("shadow start c --ttl 2h"), &["policy.on_create 1h none"]);
}

#[test]
fn commands_change_some_settings_show_what_changed_and_go_back() {
    let (server, origin) = (Server::start(), Mock::serving(""));
    let say = |words: &str| squeezed(&text(&mut at(server.address, words)));
    let url = origin.url().replace("//", "//me:secret@");
    say(&format!("cache create --cache c --ttl 1h --tti 5m --max-entries 7 --origin {url}"));
    let first = server.settings("c");

    let changed = say("cache set c --ttl 2h --without tti,max-entries");
    assert_mentions(
        &changed,
        &["version 2", "policy.ttl 1h 2h", "policy.tti 5m none", "max_entries 7 none"],
    );
    assert_eq!(server.settings("c")["origin"], first["origin"]);
    assert_mentions(&say("cache set c --ttl 2h"), &["version 2", "no setting has changed"]);
    assert_mentions(&fails(&mut at(server.address, "cache set c --without tll")), &["tll"]);

    let replaced = say("cache create c --replace --max-entries 9");
    assert_mentions(&replaced, &["policy.ttl 2h none", "origin.url http://me:"]);
    let listed = [say("cache versions c"), say("cache versions c --json")].concat();
    assert_mentions(&listed, &["max_entries, policy.tti, policy.ttl", "current"]);
    assert!(![replaced, listed].concat().contains("secret"));

    assert_mentions(&say("cache rollback --cache c"), &["version 2", "policy.ttl none 2h"]);
    say("cache rollback c --to 1");
    assert_eq!(server.settings("c"), first);
}

#[test]
fn commands_take_the_cache_as_a_flag() {
    let server = Server::start();
    let run = |words: &str| at(server.address, words);
    for (command, part) in [
        ("cache create --policy field-rules --policy-config a,b,7m", "`c`"),
        ("cache show", "name: c"),
        ("cache list", "field-rules"),
        ("cache reevaluate", "examined 0"),
        ("shadow start --ttl 1h", "field-rules"),
        ("shadow show", "field-rules"),
        ("shadow stop", "stopped"),
        ("plugin versions", "built-in"),
        (r#"plugin try field-rules k {"a":"b"}"#, "7m"),
    ] {
        assert_mentions(&text(&mut run(&format!("{command} --cache c"))), &[part]);
    }
    assert_eq!(text(&mut run("plugin list --cache c")).lines().count(), 2);
    assert_mentions(&fails(&mut run("plugin logs --cache default")), &["has no plugin"]);
    assert_mentions(&fails(&mut run("cache remove default --cache c")), &["cannot be used with"]);
    assert_mentions(&fails(&mut run("cache remove")), &["required", "--cache"]);
    text(&mut run("cache remove --cache c"));
    server.get(CACHE).is(404);
}
