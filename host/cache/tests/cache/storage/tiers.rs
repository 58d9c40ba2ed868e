//! What holds for both kinds of disk, as entries move between it and memory.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::time::Instant;

use tempfile::tempdir;
use wane::{BoxError, EventFilter, Expiry};

use super::{overflow, persistent};
use crate::support::{PATIENCE, Rig, hooks, ms, secs};

#[test]
fn an_entry_that_came_back_from_disk_is_gone_at_its_first_deadline() {
    for storage in [overflow, persistent] {
        let directory = tempdir().unwrap();
        let mut rig = Rig::lazy(storage(directory.path()).max_entries(1).ttl(secs(10)));
        rig.put("a", "1").unwrap();
        rig.pass(secs(5));
        rig.put("b", "2").unwrap();
        assert_eq!(rig.get("a").unwrap().unwrap(), "1");
        rig.pass(ms(4999));
        assert_eq!(rig.get("a").unwrap().unwrap(), "1");
        rig.pass(ms(1));
        assert_eq!(rig.get("a").unwrap(), None);
        assert_eq!(rig.sweep().unwrap(), 0);
        assert_eq!(rig.log(), ["created a=1", "created b=2", "expired a=1"]);
    }
}

#[test]
fn a_loaded_entry_that_has_expired_is_loaded_again_from_either_tier() {
    for storage in [overflow, persistent] {
        for is_in_memory in [true, false] {
            let (directory, loads) = (tempdir().unwrap(), AtomicU32::new(1));
            let builder = storage(directory.path()).max_entries(1).ttl(secs(5));
            let rig = Rig::lazy(builder.loader(move |_| {
                Ok::<_, BoxError>(Some(format!("load {}", loads.fetch_add(1, SeqCst))))
            }));
            assert_eq!(rig.get("a").unwrap().unwrap(), "load 1");
            rig.put("b", "").unwrap();
            if is_in_memory {
                assert_eq!(rig.get("a").unwrap().unwrap(), "load 1");
            }
            rig.pass(secs(5));
            assert_eq!(rig.get("a").unwrap().unwrap(), "load 2");
            assert_eq!(rig.left("a"), Some(secs(5)));
        }
    }
}

#[test]
fn hooks_read_values_while_many_writers_push_entries_to_disk() {
    const WRITERS: u64 = 8;
    const KEYS: u64 = 200;
    for storage in [overflow, persistent] {
        let directory = tempdir().unwrap();
        let by_length = hooks(|_, entry| Expiry::after(secs(entry.value().len() as u64)));
        let rig = Rig::lazy(storage(directory.path()).max_entries(10).policy(by_length));
        let (done, finished) = mpsc::channel();
        // Not scoped, so that a deadlock fails the test and does not hang it.
        for writer in 0..WRITERS {
            let (cache, done) = (rig.cache.clone(), done.clone());
            std::thread::spawn(move || {
                for key in 0..KEYS {
                    cache.put(key.to_string(), "v".repeat(1 + writer as usize)).unwrap();
                    assert!(cache.get((key / 2).to_string()).unwrap().is_some());
                }
                drop(cache);
                done.send(()).unwrap();
            });
        }
        drop(done);
        (0..WRITERS).for_each(|_| finished.recv_timeout(PATIENCE).expect("every writer ends"));
        assert_eq!(rig.stats().entries, KEYS);
        for key in (0..KEYS).map(|key| key.to_string()) {
            let left = rig.left(&key);
            assert_eq!(left, Some(secs(rig.get(&key).unwrap().unwrap().len() as u64)));
        }
    }
}

#[test]
fn the_files_are_reported_stay_within_their_bound_and_go_when_the_entries_expire() {
    const MAX_DISK: u64 = 20 << 20;
    for storage in [overflow, persistent] {
        let directory = tempdir().unwrap();
        let rig = Rig::watching(
            storage(directory.path()).max_entries(1).max_disk(MAX_DISK).ttl(secs(10)),
            EventFilter::only([]),
        );
        let (value, mut random) = (vec![7; 50_000], fastrand::Rng::with_seed(1));
        for key in (0..400).chain((0..4000).map(|_| random.u32(..100))) {
            rig.put(key.to_string(), &value).unwrap();
            assert!(rig.stats().disk_file_bytes <= 2 * MAX_DISK + (64 << 20));
        }
        rig.pass(secs(10));
        let give_up = Instant::now() + PATIENCE;
        let size = || {
            let files = directory.path().join("log").read_dir().unwrap();
            files.filter_map(|file| file.ok()?.metadata().ok()).map(|file| file.len()).sum::<u64>()
        };
        while rig.stats().disk_file_bytes != size() || size() > 3 << 20 {
            assert!(Instant::now() < give_up, "the files take {} bytes", size());
            std::thread::yield_now();
        }
    }
}

#[test]
fn the_disks_index_takes_up_to_half_of_max_memory_from_the_entries() {
    let directory = tempdir().unwrap();
    let cache = persistent(directory.path()).max_memory(200_000).build().unwrap();
    for (count, most) in [(2000, 200_000 - 2000 * 36), (9000, 100_000)] {
        cache.put_many((0..count).map(|key: u32| (key.to_string(), [0; 100]))).unwrap();
        assert!((most - 500..=most).contains(&cache.stats().bytes), "{}", cache.stats().bytes);
    }
}
