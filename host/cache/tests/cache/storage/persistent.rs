use std::fs;
use std::path::Path;
use std::time::Duration;

use tempfile::tempdir;
use wane::{Action, CacheBuilder, Clock, Error, EventKind, Expiry, ManualClock, SyncMode};

use super::{overflow, persistent};
use crate::support::{Rig, all_keys, answering, hooks, secs};

/// A cache that starts `later` than a new manual clock does.
fn restart(builder: CacheBuilder, later: Duration) -> Rig {
    Rig::on(
        builder.expiry(wane::ExpiryMode::Lazy),
        ManualClock::starting_at(ManualClock::new().wall() + later),
    )
}

fn copy_dir(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_dir(&entry.path(), &target)
        } else {
            _ = fs::copy(entry.path(), target).unwrap()
        }
    }
}

#[test]
fn time_spent_stopped_counts() {
    let directory = tempdir().unwrap();
    Rig::lazy(persistent(directory.path()).ttl(secs(10))).put("a", "1").unwrap();
    assert_eq!(restart(persistent(directory.path()), secs(5)).left("a"), Some(secs(5)));
    let mut rig = restart(persistent(directory.path()), secs(10));
    assert_eq!(rig.sweep().unwrap(), 1);
    assert_eq!(rig.log(), ["expired a=1"]);
}

#[test]
fn a_wall_clock_that_went_back_while_stopped_lengthens_nothing() {
    let directory = tempdir().unwrap();
    restart(persistent(directory.path()).ttl(secs(10)), secs(86_400)).put("a", "1").unwrap();
    assert_eq!(restart(persistent(directory.path()), Duration::ZERO).left("a"), Some(secs(10)));
}

#[test]
fn a_clean_stop_keeps_what_reads_changed() {
    let directory = tempdir().unwrap();
    let rig = Rig::lazy(persistent(directory.path()).tti(secs(10)));
    rig.put("a", "1").unwrap();
    rig.pass(secs(8));
    rig.get("a").unwrap();
    drop(rig);
    let echo_history = hooks(|_, entry| {
        Expiry::after(
            entry.accessed_at().duration_since(entry.created_at()).unwrap() * 10
                + secs(entry.hits()),
        )
    });
    let rig = restart(persistent(directory.path()).policy(echo_history), secs(12));
    assert_eq!(rig.left("a"), Some(secs(6)));
    rig.get("a").unwrap();
    assert_eq!(rig.left("a"), Some(secs(81)));
}

#[test]
fn a_crash_can_undo_a_read_that_extends_but_not_one_that_shortens() {
    let (directory, crashed) = (tempdir().unwrap(), tempdir().unwrap());
    let policy = hooks(|hook, entry| {
        Expiry::after(secs(if hook == "create" { 50 } else { entry.key().len() as u64 * 10 }))
    });
    let rig = Rig::lazy(persistent(directory.path()).policy(policy));
    rig.put_many(["cut", "extended", "asked", "removed"].map(|key| (key, "1"))).unwrap();
    rig.get_many(["cut", "extended"]).unwrap();
    rig.set_ttl("asked", secs(99)).unwrap();
    rig.remove("removed").unwrap();
    copy_dir(directory.path(), crashed.path());
    let after = Rig::lazy(persistent(crashed.path()));
    assert_eq!(
        ["cut", "extended", "asked", "removed"].map(|key| after.left(key)),
        [Some(secs(30)), Some(secs(50)), Some(secs(99)), None]
    );
}

#[test]
fn concurrent_synced_writes_are_all_kept() {
    let directory = tempdir().unwrap();
    let cache =
        persistent(directory.path()).sync(SyncMode::Always).max_entries(10).build().unwrap();
    std::thread::scope(|scope| {
        for thread in 0..8 {
            let cache = &cache;
            scope.spawn(move || {
                cache.put_many((0..40).map(|key| (format!("{thread}:{key}"), "1"))).unwrap()
            });
        }
    });
    drop(cache);
    let cache = persistent(directory.path()).build().unwrap();
    assert_eq!((cache.len().unwrap(), all_keys(&cache).len()), (320, 320));
}

#[test]
fn a_write_beyond_max_disk_is_refused_and_changes_nothing() {
    let directory = tempdir().unwrap();
    let mut rig = Rig::lazy(persistent(directory.path()).max_disk(1000));
    rig.put("a", "1").unwrap();
    assert!(matches!(rig.put("a", [0; 1000]), Err(Error::DiskFull { limit: 1000 })));
    let mut both = rig.lock_keys(["a".to_owned(), "b".repeat(500)]).unwrap();
    assert!(matches!(both.rename("a", "b".repeat(500)), Err(Error::DiskFull { .. })));
    drop(both);
    assert_eq!(rig.get("a").unwrap().unwrap(), "1");
    assert_eq!(rig.log(), ["created a=1"]);
}

#[test]
fn clear_and_close_last() {
    let directory = tempdir().unwrap();
    for end in [wane::Cache::clear, wane::Cache::close] {
        let cache = persistent(directory.path()).build().unwrap();
        cache.put("a", "1").unwrap();
        end(&cache).unwrap();
        drop(cache);
        assert!(persistent(directory.path()).build().unwrap().is_empty().unwrap());
    }
}

#[test]
fn a_directory_that_cannot_be_used_is_refused_with_the_reason() {
    let directory = tempdir().unwrap();
    let refusal = |builder: CacheBuilder| builder.build().unwrap_err().to_string();
    let open = persistent(directory.path()).build().unwrap();
    open.put("a", "1").unwrap();
    assert!(refusal(persistent(directory.path())).contains("another cache has it open"));
    drop(open);
    assert!(refusal(overflow(directory.path())).contains("holds a cache with persistent storage"));
    assert!(refusal(overflow(&directory.path().join("log"))).contains("is not a cache's"));
    assert!(persistent(directory.path()).build().unwrap().contains("a").unwrap());
    fs::write(directory.path().join("FORMAT"), "wane persistent 3\n").unwrap();
    assert!(refusal(persistent(directory.path())).contains("it has format 3"));
}

#[test]
fn a_damaged_value_is_never_served() {
    let directory = tempdir().unwrap();
    persistent(directory.path())
        .build()
        .unwrap()
        .put_many([("a", "precious"), ("b", "later")])
        .unwrap();
    let journal = directory.path().join("log/0000000000.log");
    let mut bytes = fs::read(&journal).unwrap();
    let at = bytes.windows(8).position(|window| window == b"precious").unwrap();
    bytes[at] = b'P';
    fs::write(&journal, bytes).unwrap();
    assert!(persistent(directory.path()).build().unwrap_err().to_string().contains("damaged"));
}

/// `tests/fixtures/persistent-1` was written by the first release, at the start of a manual clock.
/// It must never be written again.
#[test]
fn format_1_opens() {
    let directory = tempdir().unwrap();
    copy_dir(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/persistent-1"),
        directory.path(),
    );
    let (policy, calls) = answering(Expiry::NEVER, Expiry::UNCHANGED, Expiry::NEVER);
    let mut rig = restart(persistent(directory.path()).policy(policy), secs(10));
    assert_eq!(all_keys(&rig), ["forever", "idle", "invalidated!", "large", "pinned"]);
    assert_eq!(
        rig.get_many(["pinned", "large"]).unwrap(),
        [Some(b"3"[..].into()), Some([7; 5000][..].into())]
    );
    assert_eq!(calls.take(), ["access"]);
    assert_eq!(
        ["forever", "idle", "pinned"].map(|key| rig.left(key)),
        [Duration::MAX, secs(52), secs(90)].map(Some)
    );
    rig.pass(secs(52));
    rig.sweep().unwrap();
    let expired = rig.wait_for(EventKind::Expired);
    assert_eq!((expired.key, expired.action), ("idle".into(), Some(Action::Invalidate)));
}

#[test]
fn a_lazy_cache_full_of_expired_entries_makes_room() {
    let directory = tempdir().unwrap();
    let rig = Rig::lazy(persistent(directory.path()).ttl(secs(1)).max_disk(1000));
    rig.put("a", [0; 900]).unwrap();
    rig.pass(secs(1));
    rig.put("b", [0; 900]).or_else(|_| rig.put("b", [0; 900])).unwrap();
    assert_eq!(all_keys(&rig), ["b"]);
}

#[test]
fn a_lower_max_ttl_reaches_entries_on_disk() {
    let directory = tempdir().unwrap();
    let settings = || persistent(directory.path()).max_entries(1);
    let rig = Rig::lazy(settings());
    rig.put_many([("a", "1"), ("b", "2")]).unwrap();
    rig.reconfigure(settings().max_ttl(secs(5))).unwrap();
    rig.reconfigure(settings()).unwrap();
    assert_eq!([rig.left("a"), rig.left("b")], [Some(secs(5)); 2]);
}
