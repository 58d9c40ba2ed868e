//! Entries leave at their deadlines with no call on the cache.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use wane::{Cache, Clock, EventFilter, EventKind, Expiry, FixedRule};

use crate::support::{PATIENCE, Rig, ms, secs};

fn expiries() -> EventFilter {
    EventFilter::only([EventKind::Expired]).values(false)
}

#[test]
fn an_entry_expires_unread_on_the_system_clock() {
    let cache = Cache::builder().ttl(ms(20)).build().unwrap();
    let mut events = cache.subscribe(expiries());
    cache.put("a", "1").unwrap();
    let event = events.recv_timeout(PATIENCE).unwrap();
    assert!(event.at >= event.deadline.unwrap());
    assert_eq!(cache.stats().entries, 0);
}

#[test]
fn an_update_that_adds_a_deadline_wakes_the_sweeper() {
    let rule = FixedRule::per_hook(Expiry::NEVER, Expiry::UNCHANGED, Expiry::after(secs(2)));
    let mut rig = Rig::eager(Cache::builder().policy(rule));
    rig.put_many([("a", "1"), ("a", "2")]).unwrap();
    rig.pass(secs(2));
    assert_eq!(rig.wait_for(EventKind::Expired).at, rig.clock.wall());
}

#[test]
fn a_jump_of_the_clock_is_swept() {
    for jump in [1 << 31, 1 << 32] {
        let mut rig = Rig::eager(Cache::builder().ttl(secs(5)));
        rig.put("a", "1").unwrap();
        rig.pass(ms(jump));
        assert_eq!(rig.wait_for(EventKind::Expired).key, "a");
        assert_eq!(rig.sweep().unwrap(), 0);
    }
}

#[test]
fn short_entries_among_a_million_long_ones_all_expire_on_time() {
    let mut rig = Rig::watching(Cache::builder().ttl(secs(3600)), expiries());
    rig.put_many((0..1_000_000u32).map(|key| (key.to_le_bytes(), ""))).unwrap();
    for key in 0..1000 {
        rig.put_with_ttl(format!("short:{key}"), "", secs(5)).unwrap();
    }
    rig.pass(secs(5));
    for _ in 0..1000 {
        assert!(rig.wait_for(EventKind::Expired).key.starts_with(b"short:"));
    }
    assert_eq!(rig.len().unwrap(), 1_000_000);
    assert_eq!(rig.stats().max_sweep_lag_ms, 0);
}

#[test]
fn clearing_and_evicting_leave_no_timer_behind() {
    let mut rig = Rig::watching(Cache::builder().ttl(secs(5)).max_entries(100), expiries());
    let fill = |count: u32| {
        (0..count).try_for_each(|key| rig.put(key.to_le_bytes(), "").map(drop)).unwrap()
    };
    fill(100);
    let full = rig.stats().bytes;
    for _ in 0..20 {
        rig.clear().unwrap();
        assert_eq!(rig.stats().bytes, 0);
        fill(100);
    }
    fill(1_000_000);
    assert_eq!(rig.stats().bytes, full);
    rig.pass(secs(5));
    rig.sweep().unwrap();
    assert_eq!(rig.log().len(), 100);
}

#[test]
fn a_sweep_interval_gathers_the_work() {
    let mut rig = Rig::watching(Cache::builder().ttl(secs(1)).sweep_interval(secs(10)), expiries());
    // Another cache's event shows that the sweeper has had its turn.
    let witness = Cache::builder().ttl(secs(9)).clock(rig.clock.clone()).build().unwrap();
    let mut witnessed = witness.subscribe(expiries());
    rig.put("a", "1").unwrap();
    witness.put("a", "1").unwrap();
    rig.pass(secs(9));
    witnessed.recv_timeout(PATIENCE).unwrap();
    assert_eq!(rig.stats().entries, 1);
    rig.pass(secs(1));
    let event = rig.wait_for(EventKind::Expired);
    assert_eq!(event.at.duration_since(event.deadline.unwrap()).unwrap(), secs(9));
}

#[test]
fn a_lazy_cache_keeps_expired_entries_until_it_is_swept() {
    let rig = Rig::lazy(Cache::builder().ttl(secs(1)));
    rig.put_many([("a", "1"), ("b", "2")]).unwrap();
    rig.pass(secs(3));
    assert_eq!(rig.stats().entries, 2);
    assert_eq!(rig.sweep().unwrap(), 2);
    assert_eq!((rig.stats().entries, rig.stats().sweep_lag_ms), (0, 2000));
}

#[test]
fn several_expiry_threads_sweep_every_cache() {
    let mut rigs: Vec<Rig> = (0..8).map(|_| Rig::eager(Cache::builder().ttl(secs(1)))).collect();
    for threads in [4, 1] {
        wane::set_expiry_threads(NonZeroUsize::new(threads).unwrap()).unwrap();
        for rig in &rigs {
            rig.put("a", "1").unwrap();
            rig.pass(secs(1));
        }
        for rig in &mut rigs {
            assert_eq!(rig.wait_for(EventKind::Expired).key, "a");
        }
    }
}

#[test]
fn a_reader_gets_its_turns_while_a_million_entries_expire_at_once() {
    const ENTRIES: u64 = 1_000_000;

    /// Counts the readings of other threads. The sweep takes one for each hold of a lock.
    #[derive(Clone)]
    struct Counted(wane::ManualClock, std::thread::ThreadId, Arc<AtomicU64>);

    impl Clock for Counted {
        fn elapsed(&self) -> std::time::Duration {
            self.2.fetch_add((std::thread::current().id() != self.1).into(), SeqCst);
            self.0.elapsed()
        }
    }

    let clock = Counted(wane::ManualClock::new(), std::thread::current().id(), Arc::default());
    let cache = Cache::builder().ttl(secs(5)).expiry(wane::ExpiryMode::Lazy).clock(clock.clone());
    let cache = cache.build().unwrap();
    cache.put_many((0..ENTRIES).map(|key| (key.to_le_bytes(), ""))).unwrap();
    cache.put_with_ttl("read", "value", secs(3600)).unwrap();
    clock.0.advance(secs(5));

    // How far the sweep had come at each read.
    let mut stages = BTreeSet::new();
    std::thread::scope(|threads| {
        let sweep = threads.spawn(|| assert_eq!(cache.sweep().unwrap(), ENTRIES));
        while !sweep.is_finished() {
            assert_eq!(cache.get("read").unwrap().unwrap(), "value");
            stages.insert(cache.stats().expired);
        }
    });
    assert!(stages.range(1..ENTRIES).count() >= 3, "the reads came at {stages:?}");
    let holds = clock.2.load(SeqCst);
    assert!(holds >= ENTRIES / 100, "the sweep took only {holds} holds of a lock");
}
