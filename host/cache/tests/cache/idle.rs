//! Background work: there is none for an idle cache, and a slow external store does not hold it up.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use wane::{BoxError, CacheAction, Clock, EventKind, ExternalStore};

use crate::support::{PATIENCE, Rig, in_each_storage, secs};

/// The sweeper reads the clock whenever it wakes.
struct Counting(Instant, Arc<AtomicU64>);

impl Clock for Counting {
    fn elapsed(&self) -> Duration {
        self.1.fetch_add(1, SeqCst);
        self.0.elapsed()
    }

    fn wall(&self) -> SystemTime {
        SystemTime::now()
    }
}

/// A write of the value `slow` sends twice, and so lasts until the test has received both.
struct Slow(mpsc::SyncSender<()>);

impl ExternalStore for Slow {
    fn load(&self, _: &[u8]) -> Result<Option<Bytes>, BoxError> {
        Ok(None)
    }

    fn write(&self, _: &[u8], value: &[u8]) -> Result<(), BoxError> {
        Ok((0..2).filter(|_| value == b"slow").try_for_each(|_| self.0.send(()))?)
    }
}

#[test]
fn an_idle_cache_does_not_wake() {
    in_each_storage(|builder, _| {
        let (readings, store) =
            (Arc::<AtomicU64>::default(), Arc::new(Slow(mpsc::sync_channel(0).0)));
        let builder = builder
            .write_through(store)
            .max_entries(1)
            .ttl(secs(3600))
            .cache_tti(secs(7200), CacheAction::Clear);
        let cache = builder.clock(Counting(Instant::now(), Arc::clone(&readings))).build().unwrap();
        cache.put_many([("a", "1"), ("b", "2")]).unwrap();
        cache.get("b").unwrap();
        let give_up = Instant::now() + PATIENCE;
        while readings.swap(0, SeqCst) > 0 {
            assert!(Instant::now() < give_up, "it keeps waking");
            thread::sleep(secs(1));
        }
    });
}

#[test]
fn the_caches_timeouts_count_from_the_end_of_a_slow_write() {
    in_each_storage(|builder, _| {
        let (sender, steps) = mpsc::sync_channel(0);
        let rig = Rig::eager(
            builder.write_through(Arc::new(Slow(sender))).cache_ttl(secs(10), CacheAction::Clear),
        );
        let cache = rig.cache.clone();
        let writer = thread::spawn(move || cache.put("a", "slow").unwrap());
        steps.recv().unwrap();
        rig.pass(secs(20));
        steps.recv().unwrap();
        writer.join().unwrap();
        assert!(rig.has("a"));
        rig.pass(secs(10));
        assert!(!rig.has("a"));
    });
}

#[test]
fn a_slow_write_through_holds_up_neither_expiry_nor_the_sync() {
    in_each_storage(|builder, directory| {
        let (sender, steps) = mpsc::sync_channel(0);
        let mut rig = Rig::eager(builder.write_through(Arc::new(Slow(sender))).ttl(secs(10)));
        rig.put("held", "1").unwrap();
        rig.pass(secs(1));
        rig.put("other", "1").unwrap();
        let cache = rig.cache.clone();
        let writer = thread::spawn(move || cache.put("held", "slow").unwrap());
        steps.recv().unwrap();

        rig.pass(secs(10));
        assert_eq!(rig.wait_for(EventKind::Expired).key, "other");
        rig.put("later", "1").unwrap();
        if let Ok(segment) = directory.join("log/0000000000.log").metadata() {
            // The head's fourth number says how much of the last segment is synced.
            let is_synced = || {
                std::fs::read(directory.join("log/head")).unwrap()[32..40]
                    == segment.len().to_le_bytes()
            };
            let give_up = Instant::now() + PATIENCE;
            while !is_synced() {
                assert!(Instant::now() < give_up, "it is not synced");
                thread::sleep(Duration::from_millis(10));
            }
        }
        steps.recv().unwrap();
        writer.join().unwrap();
    });
}
