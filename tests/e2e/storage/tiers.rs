//! Memory and disk are one cache.

use std::collections::BTreeSet;
use std::thread;

use super::{Site, entry, redis};
use crate::support::{Server, assert_mentions, eventually};

const KEYS: u64 = 40;

/// Runs `check` in each mode, on `k0`, `k1` and so on, of which only two are in memory.
fn mostly_on_disk(check: impl Fn(&Server)) {
    for storage in ["overflow", "persistent"] {
        let site =
            Site::new(&format!("caches.c = {{ storage = '{storage}', max_entries = 2, db = 1 }}"));
        let server = site.start();
        for n in 0..KEYS {
            server.put(&entry(format!("k{n}")), n.to_string()).is(201);
        }
        assert!(server.stat("c", "disk_entries") >= KEYS - 2);
        assert_eq!(server.stat("c", "entries"), KEYS);
        check(&server);
    }
}

#[test]
fn a_listing_gives_every_key_once() {
    mostly_on_disk(|server| {
        let (mut listed, mut next) = (Vec::new(), Some(0));
        while let Some(cursor) = next {
            let page = server.get(&format!("/v1/caches/c/keys?limit=7&cursor={cursor}")).json();
            let keys = page["keys"].as_array().unwrap().iter();
            listed.extend(keys.map(|listed| listed["key"].as_str().unwrap().to_owned()));
            next = page["next_cursor"].as_u64();
        }
        listed.sort();
        let all = BTreeSet::from_iter((0..KEYS).map(|n| format!("k{n}")));
        assert_eq!(listed, Vec::from_iter(all));

        server.call("POST", "/v1/admin/caches/c/clear").is(204);
        server.get(&entry("k9")).is(404);
        assert_eq!((server.stat("c", "entries"), server.stat("c", "disk_bytes")), (0, 0));
    });
}

#[test]
fn conditional_writes_see_what_is_on_disk() {
    mostly_on_disk(|server| {
        let tag = server.get(&entry("k10")).header("etag").unwrap().to_owned();
        for n in 11..KEYS {
            server.with_header("If-None-Match", "*").put(&entry(format!("k{n}")), "new").is(412);
        }
        server.with_header("If-Match", &tag).put(&entry("k11"), "new").is(412);
        server.with_header("If-Match", &tag).put(&entry("k10"), "new").is(204);
        assert_eq!(server.get(&entry("k10")).text(), "new");
        assert_eq!(server.get(&entry("k11")).text(), "11");
    });
}

#[test]
fn redis_commands_see_what_is_on_disk() {
    mostly_on_disk(|server| {
        let mut redis = redis(server);
        redis.check("DBSIZE", "40").check("MGET k10 none k11", "[10, nil, 11]");
        redis.check("SETNX k12 x", "0").check("MSETNX fresh x k13 x", "0").check("INCR k14", "15");
        redis.check("RENAME k15 moved", "OK").check("GET moved", "15").check("KEYS mo*", "[moved]");
        redis.check("DEL k16 k17 none", "2").check("WATCH k18", "OK");
        let across = ["INCR k18", "SELECT 0", "SET m 1", "SELECT 1", "DBSIZE"];
        assert_eq!(redis.transact(&across).to_string(), "[19, OK, OK, OK, 38]");

        redis.check("WATCH k19", "OK");
        server.put(&entry("k19"), "changed").is(204);
        assert_eq!(redis.transact(&["DEL k19"]).to_string(), "nil");
        redis.check("FLUSHALL", "OK").check("DBSIZE", "0").check("GET k20", "nil");
    });
}

#[test]
fn more_clients_than_may_wait_at_once_all_get_their_turn() {
    let site = Site::new(
        "caches.c = { storage = 'persistent', sync = 'always', db = 1 }\n\
         caches.default.storage = 'overflow'",
    );
    let server = site.start();
    thread::scope(|scope| {
        for mut redis in (0..100).map(|_| redis(&server)) {
            scope.spawn(move || {
                redis.send("INCR n\r\nSELECT 0\r\nINCR n\r\nSELECT 1\r\n");
                (0..4).for_each(|_| _ = redis.receive());
                redis.transact(&["INCR n", "SELECT 0", "INCR n"]);
            });
        }
    });
    redis(&server).check("GET n", "200").check("SELECT 0", "OK").check("GET n", "200");
}

#[test]
fn idle_entries_move_to_disk_and_expire_there() {
    let site = Site::new("caches.c = { storage = 'overflow', overflow_after_idle = '50ms' }");
    let server = site.start();
    server.put(&entry("kept"), "v").is(201);
    server.put(&entry("brief?ttl=500ms"), "v").is(201);
    let counts = || ["bytes", "disk_entries", "expired"].map(|name| server.stat("c", name));
    eventually("one has expired and the other is on disk", || counts() == [0, 1, 1]);
    assert_eq!(server.get(&entry("kept")).text(), "v");
}

#[test]
fn overflow_evicts_beyond_ten_times_its_memory() {
    let site = Site::new("caches.c = { storage = 'overflow', max_memory = '10KiB' }");
    let server = site.start();
    (0..150).for_each(|key| _ = server.put(&entry(key), [7; 1024]).is(201));
    assert!((90 << 10..=100 << 10).contains(&server.stat("c", "disk_bytes")));
    assert_eq!(server.stat("c", "entries") + server.stat("c", "evicted"), 150);
}

#[test]
fn a_full_persistent_cache_refuses_writes_until_there_is_room() {
    let site = Site::new("caches.c = { storage = 'persistent', max_disk = '3KiB', db = 1 }");
    let (server, value) = (site.start(), "v".repeat(2048));
    server.put(&entry("a"), &value).is(201);
    server.put(&entry("b"), &value).problem(507, &["max_disk"]);
    assert_mentions(&redis(&server).ask(&format!("SET b {value}")), &["-OOM ", "max_disk"]);
    server.delete(&entry("a")).is(204);
    server.put(&entry("b"), &value).is(201);
}

#[test]
fn pipelined_writes_of_many_clients_each_get_their_own_outcome_in_order() {
    let site = Site::new("[caches.c]\nstorage = 'persistent'\nmax_disk = '100KiB'\ndb = 1");
    let server = site.start();
    std::thread::scope(|scope| {
        for (number, mut client) in (0..8).map(|number| (number, super::redis(&server))) {
            scope.spawn(move || {
                let too_large = "v".repeat(60_000);
                let round = format!("INCR all\r\nSET k{number} x\r\nINCR k{number}\r\nSET k{number} y NX\r\nAPPEND k{number} z\r\nGET k{number}\r\n");
                client.send(format!("SET full {too_large}\r\n{}SET other {too_large}\r\nSET last 1\r\n", round.repeat(50)));
                let mut replies = std::iter::repeat_with(|| client.receive().to_string());
                assert_eq!(replies.next().unwrap(), "OK");
                for _ in 0..50 {
                    let round = Vec::from_iter(replies.by_ref().take(6));
                    assert!(round[2].contains("not an integer"), "{round:?}");
                    assert_eq!([&round[1], &round[4], &round[5]], ["OK", "2", "xz"]);
                }
                assert!(replies.next().unwrap().contains("OOM"));
                assert_eq!(replies.next().unwrap(), "OK");
            });
        }
    });
    drop(server);
    super::redis(&site.start()).check("GET all", "400");
}
