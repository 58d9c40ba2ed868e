//! Directories that the first release wrote. The fixtures are never written again.
//!
//! `data-dir` has the plugin `century`, whose entries live that long, and the caches `c`, `spill` and
//! `plain`. `cleared` has a cache `c` that was cleared, restarted, written to and killed, which that
//! release could not open.

use std::path::Path;
use std::process::Command;

use super::damage::{harms, replace};
use super::{Site, entry, files_under, redis, stop};
use crate::support::{Server, assert_mentions, fails};

pub fn unpack(site: &Site, fixture: &str) {
    let archive =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("fixtures/format-1/{fixture}.tar.gz"));
    std::fs::create_dir(site.data("")).unwrap();
    let mut tar = Command::new("tar");
    assert!(tar.arg("-xzf").arg(archive).current_dir(site.data("")).status().unwrap().success());
}

fn released() -> Site {
    let site = Site::new("");
    unpack(&site, "data-dir");
    site
}

fn expected(key: usize) -> Option<String> {
    match key {
        3 => Some("last".to_owned()),
        _ if key == 1 || key.is_multiple_of(5) => None,
        _ => Some(format!("{:x<1000}", format!("{}:{key}:", 1 - key % 2))),
    }
}

/// How many entries are there. None of them may be wrong.
fn count_kept(server: &Server) -> usize {
    let keys = (0..3000).map(|key| format!("k{key}"));
    let found = redis(server).call(&Vec::from_iter(["MGET".to_owned()].into_iter().chain(keys)));
    let found = found.items().iter().map(ToString::to_string).enumerate();
    let kept = found.filter(|(_, value)| value != "nil");
    kept.map(|(key, value)| assert_eq!(Some(value), expected(key), "k{key}")).count()
}

#[test]
fn a_data_directory_opens_whole_and_is_migrated_once() {
    let site = released();
    assert_mentions(&site.data_command("check"), &["c: sound"]);
    for is_first in [true, false] {
        let server = site.start();
        assert_eq!(server.log().contains("migrating"), is_first);
        assert_eq!(count_kept(&server), 2399);
        redis(&server)
            .check("DBSIZE", "2400")
            .check("TTL forever", "-1")
            .check("EXISTS brief", "0");
        let years = server.call("HEAD", &entry("k2")).expires_in_ms().unwrap() / 31_557_600_000;
        assert!((50..=100).contains(&years), "{years}");
        server.put("/v1/caches/plain/entries/k", "v").expires_in_hours(2);
        server.put("/v1/caches/spill/entries/a", "v").is(201);
        server.get("/v1/admin/plugins/century").is(200);
        assert!(!site.data("caches/c/entries").exists());
    }
}

#[test]
fn a_directory_that_the_release_left_unable_to_start_opens() {
    let site = Site::new("caches.c = { storage = 'persistent', db = 1 }");
    unpack(&site, "cleared");
    let server = site.start();
    redis(&server).check("DBSIZE", "671").check("KEYS k*", "[]");
    for key in ["n0", "n300", "n670"] {
        assert_eq!(server.get(&entry(key)).is(200).body, [b'v'; 100_000]);
    }
}

#[test]
fn harm_to_a_file_gives_all_the_data_or_a_refusal_that_changes_nothing() {
    let site = released();
    let journal = site.data("caches/c/entries/1.jnl");
    // The rest is zeros, which the release too cuts off at its next start.
    std::fs::File::options().write(true).open(&journal).unwrap().set_len(3 << 20).unwrap();
    let (sound, mut refusals) = (files_under(&site.data("")), 0);
    let is_read = |path: &Path| {
        ["1.jnl", "1/current", "1/v42", "1/tables/40", "c/FORMAT"]
            .iter()
            .any(|it| path.ends_with(it))
    };
    for (path, bytes) in sound.iter().filter(|(path, _)| is_read(path)) {
        // In format 1, nothing tells a journal that has been cut from one that a crash has torn.
        let is_cut = |harmed: &Vec<u8>| *path == journal && harmed.len() < bytes.len();
        for harmed in harms(bytes).into_iter().filter(|harmed| !harmed.as_ref().is_some_and(is_cut))
        {
            site.restore(&sound);
            replace(path, harmed.as_deref());
            let before = files_under(&site.data(""));
            match Server::try_run(&mut site.serve()) {
                Ok(server) => assert_eq!(count_kept(&server), 2399, "{path:?}"),
                Err(message) => {
                    let name = path.extension().or(path.file_name()).unwrap();
                    assert_mentions(&message, &[name.to_str().unwrap()]);
                    assert!(files_under(&site.data("")) == before, "{path:?}: {message}");
                    refusals += 1;
                }
            }
        }
    }
    assert!(refusals >= 24, "only {refusals} starts were refused");
}

#[test]
fn a_damaged_table_is_salvaged_and_the_library_that_reads_it_reaches_the_log() {
    let site = released();
    let table = site.data("caches/c/entries/keyspaces/1/tables/40");
    let mut bytes = std::fs::read(&table).unwrap();
    let at = bytes.windows(6).position(|window| window == b"0:777:").unwrap();
    bytes[at] ^= 1;
    std::fs::write(&table, bytes).unwrap();
    assert_mentions(&fails(&mut site.serve()), &["tables/40", "lsm_tree", "wane data salvage"]);
    site.data_command("salvage c");
    let server = site.start();
    assert!((2390..2399).contains(&count_kept(&server)));
    stop(server);
}

#[test]
fn a_migration_that_is_cut_short_starts_again() {
    let site = released();
    let sound = files_under(&site.data(""));
    stop(site.start());
    let migrated = files_under(&site.data("caches/c/log"));
    site.restore(&sound.into_iter().chain(migrated.into_iter().step_by(2)).collect());
    assert_eq!(count_kept(&site.start()), 2399);
}
