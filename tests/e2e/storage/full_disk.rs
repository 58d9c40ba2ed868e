//! A real file system that fills up.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::json;

use super::{Site, entry, files_under, format_1, redis, stop};
use crate::support::{Process, Server, assert_mentions, eventually, fails};

/// A tmpfs as a site's data directory. It is in a namespace of its own, which needs no privilege, and
/// goes with the process that holds it.
pub struct SmallDisk {
    root: PathBuf,
    _holder: Process,
}

impl SmallDisk {
    pub fn under(site: &Site, size: &str) -> Self {
        let (mut unshare, mount_point) =
            (Command::new("unshare"), site.config().with_file_name("disk"));
        fs::create_dir(&mount_point).unwrap();
        let script =
            format!("mount -t tmpfs -o size={size} tmpfs \"$0\" && echo mounted && exec cat");
        unshare.args(["--map-root-user", "--mount", "sh", "-c", &script]).arg(&mount_point);
        let mut holder =
            Process(unshare.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(holder.0.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert_eq!(line, "mounted\n", "this system does not allow user namespaces");
        let root = PathBuf::from(format!("/proc/{}/root{}", holder.0.id(), mount_point.display()));
        fs::create_dir(root.join("data")).unwrap();
        std::os::unix::fs::symlink(root.join("data"), site.config().with_file_name("data"))
            .unwrap();
        SmallDisk { root, _holder: holder }
    }

    /// Takes all the space that is free, as another program would.
    pub fn fill(&self) {
        let mut filler =
            fs::File::options().append(true).create(true).open(self.root.join("filler")).unwrap();
        while filler.write_all(&[0; 4096]).is_ok() {}
    }

    pub fn free(&self) {
        _ = fs::remove_file(self.root.join("filler"));
    }
}

const VALUE: [u8; 4000] = [b'v'; 4000];

/// Returns how many writes were acknowledged.
fn write_until_full(server: &Server, query: &str) -> u64 {
    let mut replies = (0..).map(|key| (key, server.put(&entry(format!("{key}{query}")), VALUE)));
    let (written, refusal) = replies.find(|(_, reply)| reply.status != 201).unwrap();
    refusal.problem(500, &["caches/c", "No space left"]);
    written
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn reads_listings_and_removes_go_on_and_writes_resume_by_themselves() {
    for storage in ["persistent", "overflow"] {
        let site = Site::new(&format!(
            "caches.c = {{ storage = '{storage}', max_memory = '200KiB', max_disk = '1GiB', db = 1 }}"
        ));
        let (disk, server) = (SmallDisk::under(&site, "16m"), site.start());
        (0..300).for_each(|key| _ = server.put(&entry(format!("early{key}")), VALUE).is(201));
        disk.fill();
        let written = write_until_full(&server, "");
        disk.fill();

        server.get("/readyz").problem(503, &["cache `c`", "No space left"]);
        assert_eq!(server.stat("c", "failing"), 1);
        assert_mentions(&server.get("/metrics").text(), &["wane_failing{cache=\"c\"} 1"]);
        assert_mentions(&server.log(), &["ERROR", "takes no more writes"]);
        server.get("/healthz").is(200);
        (0..300).for_each(|key| {
            assert_eq!(server.get(&entry(format!("early{key}"))).is(200).body, VALUE)
        });
        assert!(server.stat("c", "bytes") < 220 << 10);
        let mut redis = redis(&server);
        redis
            .check("DEL early0", "1")
            .check("EXPIRE early1 7200", "1")
            .check("PEXPIRE early2 1", "1");
        eventually("it expires", || server.stat("c", "expired") == 1);
        redis.check("DBSIZE", &(298 + written).to_string());
        assert_eq!(redis.call(&["KEYS", "early*"]).items().len(), 298);

        disk.free();
        eventually("the server is ready", || server.get("/readyz").status == 200);
        server.put(&entry("late"), VALUE).is(201);
        assert_mentions(&server.log(), &["takes writes again"]);
        server.get(&entry("early1")).expires_in_hours(2);
    }
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn what_is_changed_on_a_full_disk_survives_a_restart_on_it() {
    let site = Site::new(
        "caches.c = { storage = 'persistent', db = 1, action = 'invalidate', policy = { on_create = '9h', on_access = '3h' } }",
    );
    let (disk, server) = (SmallDisk::under(&site, "4m"), site.start());
    for key in ["read", "removed", "brief", "untouched"] {
        server.put(&entry(key), VALUE).is(201);
    }
    disk.fill();
    write_until_full(&server, "");
    server.get(&entry("read")).is(200).expires_in_hours(3);
    server.delete(&entry("removed")).is(204);
    server.call("PATCH", &entry("brief?ttl=1ms")).is(204);
    eventually("it expires", || server.stat("c", "invalidated") == 1);
    drop(server);

    disk.fill();
    let server = site.start();
    server.call("HEAD", &entry("read")).expires_in_hours(3);
    server.call("HEAD", &entry("untouched")).expires_in_hours(9);
    server.get(&entry("removed")).is(404);
    assert_eq!(server.get(&entry("brief")).header("wane-invalidated"), Some("true"));
    redis(&server).check("FLUSHDB", "OK");
    drop(server);

    disk.fill();
    redis(&site.start()).check("DBSIZE", "0").check("GET untouched", "nil");
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn a_cache_that_has_filled_its_disk_makes_room_as_entries_go() {
    let site = Site::new("caches.c = { storage = 'persistent', db = 1 }");
    let (_disk, server) = (SmallDisk::under(&site, "8m"), site.start());
    let written = write_until_full(&server, "?ttl=1h");
    assert!(written > 1500, "{written}");
    let mut redis = redis(&server);
    (0..written).step_by(2).for_each(|key| _ = redis.check(&format!("PEXPIRE {key} 1"), "1"));
    eventually("the server is ready", || server.get("/readyz").status == 200);
    for key in 0..written / 3 {
        eventually("there is room", || {
            server.put(&entry(format!("new{key}")), VALUE).status == 201
        });
    }
    (1..written).step_by(2).for_each(|key| assert_eq!(server.get(&entry(key)).is(200).body, VALUE));
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn any_cache_can_be_deleted() {
    let site = Site::new("caches.declared.storage = 'persistent'");
    let (disk, server) = (SmallDisk::under(&site, "4m"), site.start());
    for (name, storage) in [("c", "persistent"), ("spill", "overflow"), ("plain", "memory")] {
        server.put_cache(name, json!({ "storage": storage })).is(201);
    }
    write_until_full(&server, "");
    for name in ["plain", "spill", "declared", "c"] {
        disk.fill();
        server.delete(&format!("/v1/admin/caches/{name}")).is(204);
    }
    server.put_cache("c", json!({ "storage": "persistent" })).is(201);
    server.put(&entry(0), VALUE).is(201);
    stop(server);
    site.start().get("/v1/admin/caches/plain").is(404);
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn a_migration_without_room_leaves_the_old_files_as_they_were() {
    let (site, released) = (Site::new(""), Site::new(""));
    let disk = SmallDisk::under(&site, "12m");
    format_1::unpack(&released, "data-dir");
    let copy = Command::new("cp").arg("-a").arg(released.data(".")).arg(site.data("")).status();
    assert!(copy.unwrap().success());
    fs::write(disk.root.join("filler"), vec![0; 4 << 20]).unwrap();
    let before = files_under(&site.data("caches/c"));
    assert_mentions(&fails(&mut site.serve()), &["caches/c", "No space left"]);
    assert!(files_under(&site.data("caches/c")) == before);
    disk.free();
    redis(&site.start()).check("DBSIZE", "2400");
}
