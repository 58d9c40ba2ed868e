//! Creating, changing and deleting caches that have a directory.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use super::{Site, entry};
use crate::support::{Server, assert_mentions, fails, wane, wat};

const PERSISTENT: &str = "caches.c.storage = 'persistent'";

fn persistent() -> Value {
    json!({ "storage": "persistent" })
}

#[test]
fn a_disk_needs_a_data_directory() {
    let server = Server::start();
    for storage in ["overflow", "persistent"] {
        server.put_cache("c", json!({ "storage": storage })).problem(422, &[storage, "--data-dir"]);
    }
    let site = Site::new("");
    fs::write(site.config(), PERSISTENT).unwrap();
    assert_mentions(&fails(&mut site.serve()), &["cache `c`", "--data-dir"]);
    assert_mentions(&fails(wane().args(["config", "check"]).arg(site.config())), &["--data-dir"]);
}

#[test]
fn settings_that_do_not_suit_the_storage_are_refused() {
    let site = Site::new("");
    let server = site.start();
    for (settings, cause) in [
        (json!({ "storage": "tape" }), "persistent"),
        (json!({ "max_disk": "1GiB" }), "max_disk"),
        (json!({ "overflow_after_idle": "1m" }), "overflow_after_idle"),
        (json!({ "storage": "overflow", "sync": "always" }), "sync"),
    ] {
        server.put_cache("c", settings).problem(422, &[cause]);
    }
    assert!(!site.data("caches/c").exists());
}

#[test]
fn flags_set_the_storage_and_a_persistent_cache_keeps_entries_whose_hook_fails() {
    let site = Site::new("");
    let server = site.start();
    let flags = "cache create c --storage persistent --max-disk 1GiB --overflow-after-idle 5m --sync always";
    let url = format!("http://{}", server.address);
    assert!(wane().env("WANE_URL", url).args(flags.split(' ')).output().unwrap().status.success());
    let settings = server.settings("c");
    let shown = ["storage", "max_disk", "overflow_after_idle", "sync", "on_failure"];
    assert_eq!(shown.map(|name| &settings[name]), ["persistent", "1GiB", "5m", "always", "keep"]);
    server.put_cache("c", settings).is(200);

    server.put_cache("c", json!({ "storage": "persistent", "on_failure": "expire" })).is(200);
    assert_eq!(server.settings("c")["on_failure"], "expire");
    assert_eq!(server.settings("default")["on_failure"], "expire");
}

#[test]
fn a_change_that_a_running_cache_cannot_make_is_refused_and_not_saved() {
    let site = Site::new("");
    let server = site.start();
    server.put_cache("c", persistent()).is(201);
    server.put_cache("m", json!({})).is(201);
    server.put(&entry("k"), "v").is(201);
    server.put_cache("c", json!({})).problem(409, &["persistent", "delete"]);
    server.put_cache("m", persistent()).problem(409, &["memory"]);
    let settings = server.settings("m");
    drop(server);

    let server = site.start();
    server.get(&entry("k")).is(200);
    assert_eq!(server.settings("m"), settings);
}

#[test]
fn deleting_a_cache_deletes_its_directory() {
    let site = Site::new("");
    let server = site.start();
    for storage in ["persistent", "overflow", "persistent"] {
        server.put_cache("c", json!({ "storage": storage })).is(201);
        server.put(&entry("k"), "v").is(201);
        assert!(site.data("caches/c").exists());
        server.delete("/v1/admin/caches/c").is(204);
        assert!(!site.data("caches/c").exists());
    }
}

#[test]
fn a_delete_that_a_crash_cut_short_is_finished_at_the_next_start() {
    let site = Site::new(PERSISTENT);
    site.start().put(&entry("k"), "v").is(201);
    let just_saved = json!({ "format": 1, "caches": {}, "plugins": {}, "discarded": ["c"] });
    fs::write(site.data("manifest.json"), just_saved.to_string()).unwrap();

    let server = site.start();
    server.get(&entry("k")).is(404);
    server.put(&entry("later"), "v").is(201);
    drop(server);
    site.start().get(&entry("later")).is(200);
}

#[test]
fn a_create_or_delete_that_cannot_be_saved_changes_nothing() {
    let site = Site::new(PERSISTENT);
    let server = site.start();
    server.put(&entry("k"), "v").is(201);
    fs::create_dir(site.data("draft.tmp")).unwrap();
    server.put_cache("new", persistent()).problem(500, &["not applied"]);
    assert!(!site.data("caches/new").exists());
    server.delete("/v1/admin/caches/c").problem(500, &["not applied"]);
    server.get(&entry("k")).is(200);
}

#[test]
fn a_create_that_fails_after_opening_its_directory_leaves_none() {
    let site = Site::new("");
    let plugin = site.config().with_file_name("p.wat");
    fs::write(&plugin, wat::lives_hours(1)).unwrap();
    let server = Server::run(site.serve().arg("--policy").arg(plugin));
    // Saving the cache begins with saving its plugin.
    fs::create_dir(site.data("modules/draft.tmp")).unwrap();
    server.put_cache("c", json!({ "storage": "persistent", "policy": { "plugin": "p" } })).is(500);
    assert_eq!(fs::read_dir(site.data("caches")).unwrap().count(), 0);
    server.put_cache("c", json!({ "storage": "overflow" })).is(201);
}

#[test]
fn a_cache_that_is_missing_from_the_config_file_keeps_its_entries() {
    let site = Site::new(PERSISTENT);
    site.start().put(&entry("k"), "v").is(201);
    site.configure("");
    let server = site.start();
    assert_mentions(&server.log(), &["no cache uses", "caches/c"]);
    server.put_cache("c", json!({ "storage": "overflow" })).problem(500, &["persistent storage"]);
    server.put_cache("c", persistent()).is(201);
    server.get(&entry("k")).is(200);
}

#[test]
fn checking_the_config_opens_no_directory() {
    let site = Site::new(PERSISTENT);
    let is_valid =
        || wane().args(["config", "check"]).arg(site.config()).output().unwrap().status.success();
    assert!(is_valid());
    assert!(!site.data("").exists());
    let _running = site.start();
    assert!(is_valid());
}

#[test]
fn a_second_process_is_refused_by_name() {
    let (site, other) = (Site::new(PERSISTENT), Site::new(PERSISTENT));
    let server = site.start();
    server.put(&entry("k"), "v").is(201);
    assert_mentions(&fails(&mut site.serve()), &["another Wane server"]);

    fs::create_dir(other.data("")).unwrap();
    symlink(site.data("caches"), other.data("caches")).unwrap();
    assert_mentions(&fails(&mut other.serve()), &["cache `c`", "another cache has it open"]);
    server.get(&entry("k")).is(200);
}

#[test]
fn a_newer_format_is_refused_by_name_and_left_alone() {
    let site = Site::new(PERSISTENT);
    site.start().put(&entry("k"), "v").is(201);
    let marker = site.data("caches/c/FORMAT");
    let current = fs::read(&marker).unwrap();
    fs::write(&marker, "wane persistent 3\n").unwrap();
    assert_mentions(&fails(&mut site.serve()), &["caches/c", "format 3", "newer release"]);
    fs::write(&marker, current).unwrap();
    site.start().get(&entry("k")).is(200);
}

#[test]
fn a_cache_that_destroys_itself_takes_its_directory_along() {
    let site = Site::new("");
    let server = site.start();
    server.put_cache("c", persistent()).is(201);
    server.put(&entry("k"), "v").is(201);
    let doomed =
        json!({ "storage": "persistent", "cache_tti": { "after": "50ms", "action": "destroy" } });
    server.put_cache("c", doomed).is(200);
    crate::support::eventually("the directory is gone", || !site.data("caches/c").exists());
    drop(server);
    site.start().get(&entry("k")).problem(404, &["no cache"]);
}
