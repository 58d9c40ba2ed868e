//! Files that are missing, cut or altered, and the ways on.

use std::fs;
use std::path::Path;

use serde_json::json;

use super::{Site, entry, files_under, redis, stop};
use crate::support::{Server, assert_mentions, eventually, fails, wat};

const KEYS: u64 = 300;

fn value(key: u64) -> String {
    format!("{key:>9999}")
}

/// A stopped server's persistent cache `c`, of several files, from which `revoked` has been removed.
/// The cache `a` opens before it, and has an entry to expire when it does.
fn filled() -> Site {
    let site = Site::new("");
    let server = site.start();
    server.put_plugin("p", wat::lives_hours(1)).is(201);
    server.put_cache("a", json!({ "storage": "persistent" })).is(201);
    let settings =
        json!({ "storage": "persistent", "db": 1, "max_entries": 5, "policy": { "plugin": "p" } });
    server.put_cache("c", settings).is(201);
    server.put(&entry("revoked"), "secret").is(201);
    (0..KEYS).for_each(|key| _ = server.put(&entry(key), value(key)).is(201));
    server.delete(&entry("revoked")).is(204);
    server.put("/v1/caches/a/entries/k?ttl=50ms", "v").is(201);
    stop(server);
    site
}

/// How many keys have their value. No other may have any.
fn count_kept(server: &Server) -> u64 {
    server.get(&entry("revoked")).is(404);
    let replies = (0..KEYS).map(|key| (key, server.get(&entry(key))));
    let kept = replies.filter(|(_, reply)| reply.status != 404);
    let kept = kept.map(|(key, reply)| assert_eq!(reply.is(200).text(), value(key))).count() as u64;
    redis(server).check("DBSIZE", &kept.to_string());
    kept
}

/// The ways in which the tests damage a file. `None` removes it.
pub fn harms(bytes: &[u8]) -> Vec<Option<Vec<u8>>> {
    let used = bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0);
    let flipped = |at: usize| {
        let mut bytes = bytes.to_vec();
        bytes.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 4);
        Some(bytes)
    };
    vec![
        None,
        Some(Vec::new()),
        Some(bytes[..used / 2].to_vec()),
        flipped(0),
        flipped(used / 3),
        flipped(used),
    ]
}

pub fn replace(path: &Path, bytes: Option<&[u8]>) {
    bytes.map_or_else(|| fs::remove_file(path), |bytes| fs::write(path, bytes)).unwrap();
}

fn zero_a_block(path: &Path) {
    use std::os::unix::fs::FileExt;
    let file = fs::File::options().write(true).open(path).unwrap();
    file.write_all_at(&[0; 32_768], 65_536).unwrap();
}

#[test]
fn any_harm_to_any_file_gives_all_the_data_or_a_refusal_that_names_it_and_changes_nothing() {
    let site = filled();
    let (sound, mut refusals) = (files_under(&site.data("")), 0);
    for (path, bytes) in sound.iter().filter(|(path, _)| !path.starts_with(site.data("caches/a"))) {
        for harmed in harms(bytes) {
            site.restore(&sound);
            replace(path, harmed.as_deref());
            let before = files_under(&site.data(""));
            match Server::try_run(&mut site.serve()) {
                Ok(server) => assert_eq!(count_kept(&server), KEYS, "{path:?}"),
                Err(message) => {
                    assert_mentions(&message, &[path.file_name().unwrap().to_str().unwrap()]);
                    assert!(files_under(&site.data("")) == before, "{path:?}: {message}");
                    refusals += 1;
                }
            }
        }
    }
    assert!(refusals >= 35, "only {refusals} starts were refused");
}

#[test]
fn a_saved_cache_whose_directory_is_gone_starts_only_once_it_is_discarded() {
    let site = filled();
    fs::remove_dir_all(site.data("caches/c")).unwrap();
    assert_mentions(&fails(&mut site.serve()), &["caches/c is missing", "wane data discard c"]);
    site.data_command("discard c");
    assert_eq!(count_kept(&site.start()), 0);
}

#[test]
fn a_manifest_can_be_edited_on_purpose() {
    let site = filled();
    let text = fs::read_to_string(site.data("manifest.json")).unwrap();
    fs::write(site.data("manifest.json"), format!("\u{feff}{}\r\n", text.replace('\n', "\r\n")))
        .unwrap();
    stop(site.start());

    let edited = text.replace("\"max_entries\": 5", "\"max_entries\": 7");
    fs::write(site.data("manifest.json"), &edited).unwrap();
    assert_mentions(&fails(&mut site.serve()), &["manifest.json", "delete its `checksum` line"]);
    let lines = edited.lines().filter(|line| !line.contains("checksum"));
    fs::write(site.data("manifest.json"), lines.collect::<String>()).unwrap();
    assert_eq!(site.start().settings("c")["max_entries"], 7);
}

#[test]
fn a_torn_tail_is_not_damage() {
    let site = filled();
    let last = site.segments().pop().unwrap();
    let (bytes, sound) = (fs::read(&last).unwrap(), files_under(&site.data("")));
    for tail in [&bytes[40..3000], &[0; 5000], b"\x01"] {
        site.restore(&sound);
        fs::write(&last, [&bytes, tail].concat()).unwrap();
        let server = site.start();
        assert_eq!(count_kept(&server), KEYS);
        assert_mentions(&server.log(), &["a crash left unfinished"]);
    }
}

#[test]
fn a_salvage_keeps_all_but_the_damaged_entries() {
    let site = filled();
    assert_mentions(&site.data_command("check"), &["a: sound", "c: sound"]);
    let segment = &site.segments()[1];
    zero_a_block(segment);
    assert_mentions(&fails(&mut site.serve()), &["cache `c`", "wane data salvage c --data-dir"]);
    assert_mentions(&fails(&mut site.data_tool("check")), &["1 of the caches"]);
    let before = files_under(&site.data(""));
    assert_mentions(
        &site.data_command("salvage c --dry-run"),
        &[segment.to_str().unwrap(), "would keep 296"],
    );
    assert!(files_under(&site.data("")) == before);

    assert_mentions(&site.data_command("salvage c"), &["kept 296"]);
    let server = site.start();
    assert_eq!(count_kept(&server), 296);
    server.call("HEAD", &entry(0)).expires_in_hours(1);
    assert_mentions(&fails(&mut site.data_tool("discard c")), &["has it open"]);
    assert_mentions(&fails(&mut site.data_tool("discard typo")), &["no cache named `typo`"]);
}

#[test]
fn a_salvage_brings_back_no_removed_value_unless_it_is_told_to() {
    let site = filled();
    // It has the removal of `revoked`.
    fs::remove_file(site.segments().pop().unwrap()).unwrap();
    let damaged = files_under(&site.data(""));
    assert_mentions(&site.data_command("salvage c"), &["is missing", "kept 0", "dropped 2"]);
    assert_eq!(count_kept(&site.start()), 0);

    site.restore(&damaged);
    site.data_command("salvage c --keep-unverified");
    let server = site.start();
    assert_eq!([entry(0), entry("revoked")].map(|path| server.get(&path).status), [200, 200]);
}

#[test]
fn damage_under_a_running_server_stops_no_other_key_nor_the_sweep_nor_a_clear() {
    let site = filled();
    let server = site.start();
    let mut redis = redis(&server);
    (KEYS..2 * KEYS)
        .for_each(|key| _ = server.put(&entry(format!("{key}?ttl=3s")), value(key)).is(201));
    let segments = site.segments();
    zero_a_block(&segments[1]);
    zero_a_block(&segments[segments.len() - 2]);
    eventually("the brief ones are gone", || redis.ask("DBSIZE") == KEYS.to_string());
    assert_eq!(server.stat("c", "expired"), KEYS - 4);

    let lost = Vec::from_iter((0..KEYS).filter(|key| server.get(&entry(key)).status != 200));
    assert_eq!((lost.len(), server.stat("c", "damaged_entries")), (4, 4));
    let name = segments[1].to_str().unwrap();
    server.get(&entry(lost[0])).problem(500, &[name, "replaced or removed"]);
    server.get("/readyz").problem(503, &["cache `c`", "is damaged"]);
    assert_mentions(&redis.ask(&format!("APPEND {} more", lost[0])), &["-ERR", name]);
    assert_eq!(redis.call(&["KEYS", "*"]).items().len() as u64, KEYS - 4);
    server.put_cache("c", json!({ "storage": "persistent", "db": 1, "max_ttl": "30m" })).is(200);

    server.put(&entry(lost[0]), "new").is(201);
    server.delete(&entry(lost[1]));
    assert_eq!(server.get(&entry(lost[0])).text(), "new");
    server.get(&entry(lost[1])).is(404);
    redis.check("FLUSHDB", "OK").check("SET after 1", "OK");
    server.get("/readyz").is(200);
    drop(server);
    super::redis(&site.start()).check("KEYS *", "[after]");
}
