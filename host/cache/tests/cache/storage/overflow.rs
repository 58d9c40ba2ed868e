use std::collections::HashSet;

use tempfile::tempdir;
use wane::{Cache, Clock, EventKind, Eviction, Expiry};

use super::{overflow, persistent};
use crate::support::{PATIENCE, Rig, all_keys, answering, secs};

#[test]
fn moving_between_tiers_keeps_the_deadline_and_runs_no_hook() {
    let directory = tempdir().unwrap();
    let (policy, calls) = answering(Expiry::after(secs(10)), Expiry::UNCHANGED, Expiry::NEVER);
    let mut rig = Rig::lazy(overflow(directory.path()).max_entries(1).policy(policy));
    rig.put("a", "1").unwrap();
    rig.pass(secs(5));
    rig.put("b", "2").unwrap();
    assert_eq!((rig.stats().entries, rig.stats().disk_entries), (2, 1));
    assert_eq!(rig.get("a").unwrap().unwrap(), "1");
    assert_eq!(rig.left("a"), Some(secs(5)));
    assert_eq!(calls.take(), ["create", "create", "access"]);
    assert_eq!(rig.log(), ["created a=1", "created b=2"]);
}

#[test]
fn an_entry_on_disk_expires_on_time_without_being_read() {
    for mode in [overflow, persistent] {
        let directory = tempdir().unwrap();
        let mut rig = Rig::eager(mode(directory.path()).max_entries(1));
        rig.put_with_ttl("a", "1", secs(5)).unwrap();
        rig.put("b", "2").unwrap();
        rig.pass(secs(5));
        let event = rig.wait_for(EventKind::Expired);
        assert_eq!((event.value.unwrap(), event.at), ("1".into(), rig.clock.wall()));
        assert_eq!(all_keys(&rig), ["b"]);
    }
}

#[test]
fn a_full_disk_evicts_what_would_expire_first() {
    let directory = tempdir().unwrap();
    let mut rig = Rig::lazy(
        overflow(directory.path()).max_entries(1).max_disk(2500).eviction(Eviction::Fifo),
    );
    for (key, ttl) in [("late", 90), ("soon", 10), ("middle", 50), ("last", 99)] {
        rig.put_with_ttl(key, [0; 1000], secs(ttl)).unwrap();
    }
    assert_eq!(rig.wait_for(EventKind::Evicted).key, "soon");
    assert_eq!(all_keys(&rig), ["last", "late", "middle"]);
}

#[test]
fn idle_entries_move_to_disk() {
    let directory = tempdir().unwrap();
    let rig = Rig::eager(overflow(directory.path()).overflow_after_idle(secs(10)));
    rig.put_many([("idle", "1"), ("busy", "2")]).unwrap();
    rig.pass(secs(9));
    rig.get("busy").unwrap();
    rig.pass(secs(6));
    let give_up = std::time::Instant::now() + PATIENCE;
    while rig.stats().disk_entries == 0 {
        assert!(std::time::Instant::now() < give_up);
        std::thread::yield_now();
    }
    assert_eq!((rig.stats().disk_entries, rig.get("idle").unwrap().unwrap()), (1, b"1"[..].into()));
}

#[test]
fn it_starts_empty() {
    let directory = tempdir().unwrap();
    let open = || overflow(directory.path()).max_entries(1).build().unwrap();
    open().put_many([("a", "1"), ("b", "2")]).unwrap();
    assert!(open().is_empty().unwrap());
}

#[test]
fn a_listing_finds_every_key_while_readers_move_them() {
    let directory = tempdir().unwrap();
    let cache = overflow(directory.path()).max_entries(50).build().unwrap();
    cache.put_many((0..300).map(|key| (key.to_string(), key.to_string()))).unwrap();
    std::thread::scope(|scope| {
        let readers = [1, 2].map(|seed| {
            let (cache, mut rng) = (&cache, fastrand::Rng::with_seed(seed));
            scope.spawn(move || {
                for key in (0..3000).map(|_| rng.u32(..300).to_string()) {
                    assert_eq!(cache.get(&key).unwrap().unwrap(), key);
                }
            })
        });
        loop {
            let (mut seen, mut cursor) = (HashSet::new(), Some(0));
            while let Some(at) = cursor {
                let page = cache.keys("", at, 40).unwrap();
                assert!(page.keys.into_iter().all(|listed| seen.insert(listed.key)));
                cursor = page.next;
            }
            assert_eq!(seen.len(), 300);
            if readers.iter().all(|reader| reader.is_finished()) {
                break;
            }
        }
    });
    assert_eq!((cache.len().unwrap(), cache.stats().disk_entries), (300, 250));
}

#[test]
fn settings_that_need_another_storage_are_refused_by_name() {
    let directory = tempdir().unwrap();
    let refused = [
        (Cache::builder().max_disk(1), "max_disk"),
        (Cache::builder().overflow_after_idle(secs(1)), "overflow_after_idle"),
        (overflow(directory.path()).sync(wane::SyncMode::Always), "sync"),
        (overflow(directory.path()).max_key_size(1 << 20), "max_key_size"),
    ];
    for (builder, name) in refused {
        assert!(builder.build().unwrap_err().to_string().contains(name), "{name}");
    }
    let error =
        Cache::builder().build().unwrap().reconfigure(overflow(directory.path())).unwrap_err();
    assert!(error.to_string().contains("cannot change its storage"));
}
