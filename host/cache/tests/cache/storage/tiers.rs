//! What holds for both kinds of disk, as entries move between it and memory.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;

use tempfile::tempdir;
use wane::{BoxError, Expiry};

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
