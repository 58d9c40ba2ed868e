//! A disk that stops taking writes, by a limit on the size of the server's files.

use std::io::Read;

use rustix::process::Signal;
use serde_json::json;

use super::{Site, entry, redis};
use crate::support::{Server, assert_mentions, read_to_close};

const CACHE: &str = "caches.c = { storage = 'persistent', max_entries = 4, db = 1 }";

/// It does not compress.
fn value(key: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(key);
    (0..3000).map(|_| random.u8(..)).collect()
}

/// Returns how many writes were acknowledged.
fn write_until_one_fails(server: &Server) -> u64 {
    server.limit_file_size(100_000);
    let mut replies = (0..1000).map(|key| (key, server.put(&entry(key), value(key))));
    let (written, refusal) = replies.find(|(_, reply)| reply.status != 201).unwrap();
    refusal.problem(500, &["caches/c", "no more writes"]);
    assert!(written > 10);
    written
}

#[test]
fn a_failed_write_is_reported_and_loses_nothing_acknowledged() {
    let site = Site::new(CACHE);
    let mut server = site.start();
    server.put(&entry("doomed"), "v").is(201);
    let written = write_until_one_fails(&server);
    let check = |server: &Server| {
        (0..written).for_each(|key| assert_eq!(server.get(&entry(key)).is(200).body, value(key)));
    };
    check(&server);
    server.get(&entry(written)).is(404);
    server.delete(&entry("doomed")).is(204);
    assert_mentions(&redis(&server).ask("SET k v"), &["-ERR ", "no more writes"]);
    server.put("/v1/caches/default/entries/k", "v").is(201);
    server.signal(Signal::TERM);
    assert_eq!(server.wait().code(), Some(1));
    assert_mentions(&server.log(), &["cannot save the cache"]);

    let server = site.start();
    check(&server);
    server.get(&entry("doomed")).is(404);
    server.put(&entry("k"), "v").is(201);
    drop(server);
    site.start().get(&entry("k")).is(200);
}

#[test]
fn a_cache_whose_disk_has_failed_can_be_deleted() {
    let site = Site::new(CACHE);
    let server = site.start();
    write_until_one_fails(&server);
    let mut events = server.connect("GET /v1/caches/c/events HTTP/1.0\r\nHost: localhost\r\n\r\n");
    events.read_exact(&mut [0]).unwrap();
    server.delete("/v1/admin/caches/c").is(204);
    assert!(!site.data("caches/c").exists());
    assert_mentions(&read_to_close(events), &["200 OK"]);
    server.put_cache("c", json!({})).is(201);
}
