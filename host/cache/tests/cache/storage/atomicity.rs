//! A crash keeps all of a transaction or none of it.

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use super::persistent;
use crate::support::{Rig, all_keys, secs};

const SEGMENT: &str = "log/0000000000.log";

/// The directory as a crash would leave it, if only `len` bytes of its segment had been written.
fn keys_after_crash(directory: &Path, head: &[u8], len: usize) -> Vec<String> {
    let copy = tempdir().unwrap();
    fs::create_dir(copy.path().join("log")).unwrap();
    fs::copy(directory.join("FORMAT"), copy.path().join("FORMAT")).unwrap();
    fs::write(copy.path().join("log/head"), head).unwrap();
    fs::write(copy.path().join(SEGMENT), &fs::read(directory.join(SEGMENT)).unwrap()[..len])
        .unwrap();
    all_keys(&Rig::lazy(persistent(copy.path())))
}

#[test]
fn a_transaction_that_is_cut_anywhere_has_not_happened() {
    for clears in [false, true] {
        let directory = tempdir().unwrap();
        let rig = Rig::lazy(persistent(directory.path()));
        rig.put_many([("from", "1"), ("kept", "2"), ("removed", "3")]).unwrap();
        rig.flush().unwrap();
        let read = |name| fs::read(directory.path().join(name)).unwrap();
        let (head, start) = (read("log/head"), read(SEGMENT).len());

        let mut all = rig.lock_all().unwrap();
        if clears {
            all.clear().unwrap();
            all.with_entry("from", |entry| entry.put("again", None)).unwrap();
        }
        all.rename("from", "to").unwrap();
        all.with_entry("removed", |entry| Ok(entry.remove())).unwrap();
        all.with_entry("new", |entry| entry.put("4", None)).unwrap();
        all.commit().unwrap();

        let end = read(SEGMENT).len();
        for len in (start..end).step_by(13).chain([end - 1]) {
            assert_eq!(keys_after_crash(directory.path(), &head, len), ["from", "kept", "removed"]);
        }
        assert_eq!(
            keys_after_crash(directory.path(), &head, end),
            ["kept", "new", "to"][usize::from(clears)..]
        );
    }
}

#[test]
fn a_transaction_that_finds_a_lazy_cache_full_of_expired_entries_fits_the_next_time() {
    let directory = tempdir().unwrap();
    let rig = Rig::lazy(persistent(directory.path()).max_disk(1000).ttl(secs(1)));
    rig.put("old", [0; 900]).unwrap();
    rig.pass(secs(1));
    let put =
        || rig.lock_keys(["new"]).unwrap().with_entry("new", |entry| entry.put([0; 900], None));
    assert!(matches!(put(), Err(wane::Error::DiskFull { .. })));
    put().unwrap();
}
