//! Loads that hang, find nothing, or keep failing.

use std::future::{pending, ready};
use std::pin::pin;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, mpsc};

use wane::{BoxError, Cache, CacheBuilder, Error, ExpiryMode, ManualClock};

use crate::support::{Rig, eventually, finish, in_each_storage, ms, poll, secs};

type Loaded = Result<&'static str, BoxError>;

/// Each load blocks until it is sent its value, or the sender is dropped.
fn gated(builder: CacheBuilder) -> (CacheBuilder, mpsc::Sender<&'static str>) {
    let (send, receive) = mpsc::channel();
    let receive = Mutex::new(receive);
    (builder.loader(move |_| receive.lock().unwrap().recv().map(Some)), send)
}

#[test]
fn a_load_that_hangs_is_given_up_for_all_its_callers_and_stores_nothing() {
    in_each_storage(|builder, _| {
        let (builder, gate) = gated(builder.load_timeout(secs(2)));
        let rig = Rig::lazy(builder);
        std::thread::scope(|scope| {
            let leader = scope.spawn(|| rig.cache.get("a"));
            eventually(|| rig.stats().loads == 1);
            let mut waiter = pin!(rig.get_async("a"));
            rig.pass(ms(1999));
            assert!(poll(waiter.as_mut()).is_pending() && !leader.is_finished());
            rig.pass(ms(1));
            let error = leader.join().unwrap().unwrap_err();
            assert_eq!(error.to_string(), "the load was given up after its load_timeout of 2s");
            assert!(matches!(finish(waiter), Err(Error::LoadTimedOut(_))));
        });
        gate.send("late").unwrap();
        // The late load holds the gate until it has ended.
        rig.update_settings(|it| it.loader(|_| Ok::<_, Error>(Some("new")))).unwrap();
        eventually(|| gate.send("").is_err());
        assert_eq!(rig.get("a").unwrap().unwrap(), "new");
        assert_eq!((rig.stats().loads, rig.stats().load_failures), (2, 1));
    });
}

#[test]
fn a_timed_out_future_is_dropped_and_its_caller_gets_a_stale_value() {
    let rig =
        Rig::eager(Cache::builder().ttl(secs(1)).stale_if_error(secs(9)).load_timeout(secs(2)));
    rig.put("a", "old").unwrap();
    rig.pass(secs(1));
    let held = Arc::new(());
    let in_load = Arc::clone(&held);
    let mut get =
        pin!(rig.get_with_async("a", async move { (pending::<Loaded>().await, in_load).0 }));
    assert!(poll(get.as_mut()).is_pending());
    rig.pass(secs(2));
    eventually(|| rig.stats().load_failures == 1);
    assert!(finish(get).unwrap().is_stale());
    assert_eq!(Arc::strong_count(&held), 1);
}

#[test]
fn a_put_a_remove_or_a_close_frees_those_who_wait() {
    in_each_storage(|builder, _| {
        let cache = builder.build().unwrap();
        let hanging = |key| Box::pin(cache.get_with_async(key, pending::<Loaded>()));
        let ready = |key| Box::pin(cache.get_with_async(key, ready(Loaded::Ok("own"))));
        let (mut leaders, mut waiters) = (["a", "b", "c"].map(hanging), ["a", "b", "c"].map(ready));
        assert!(leaders.iter_mut().all(|leader| poll(leader.as_mut()).is_pending()));
        assert!(waiters.iter_mut().all(|waiter| poll(waiter.as_mut()).is_pending()));

        cache.put("a", "written").unwrap();
        assert_eq!(finish(waiters[0].as_mut()).unwrap(), "written");
        assert_eq!(finish(leaders[0].as_mut()).unwrap(), "written");
        cache.remove("b").unwrap();
        assert_eq!(finish(waiters[1].as_mut()).unwrap(), "own");
        cache.close().unwrap();
        assert!(matches!(finish(waiters[2].as_mut()), Err(Error::Closed)));
        assert!(
            leaders[1..].iter_mut().all(|it| matches!(finish(it.as_mut()), Err(Error::Closed)))
        );
    });
}

#[test]
fn a_key_that_is_removed_during_every_load_is_still_returned() {
    let cache = Cache::builder().load_timeout(secs(60)).build().unwrap();
    let (loads, handle) = (AtomicU32::new(0), cache.clone());
    let load = move |key: &[u8]| {
        assert!(loads.fetch_add(1, SeqCst) < 10);
        handle.remove(key).map(|_| Some("loaded"))
    };
    cache.update_settings(|settings| settings.loader(load)).unwrap();
    assert_eq!(cache.get("a").unwrap().unwrap(), "loaded");
    cache.reconfigure(Cache::builder()).unwrap();
}

#[test]
fn refreshes_that_hang_hold_up_no_other_cache_and_their_own_only_until_the_timeout() {
    let stale = || Cache::builder().ttl(secs(1)).stale_while_revalidate(secs(60));
    let (sick, _gate) = gated(stale().load_timeout(secs(5)));
    let (sick, healthy) =
        (Rig::lazy(sick), Rig::lazy(stale().loader(|_| Ok::<_, Error>(Some("new")))));
    for rig in [&sick, &healthy] {
        (0..70).for_each(|key| _ = rig.put([key], "old").unwrap());
        rig.pass(secs(1));
    }
    (0..70).for_each(|key| assert!(sick.get([key]).unwrap().unwrap().is_stale()));
    assert_eq!(sick.stats().loads, 64);
    healthy.get([0]).unwrap();
    eventually(|| healthy.contains([0]).unwrap());
    sick.pass(secs(5));
    eventually(|| sick.stats().load_failures == 64);
    sick.get([69]).unwrap();
    assert_eq!(sick.stats().loads, 65);
}

#[test]
fn a_refresh_keeps_no_directory_locked() {
    in_each_storage(|builder, _| {
        let clock = ManualClock::new();
        let (builder, _gate) = gated(builder.ttl(secs(1)).stale_while_revalidate(secs(60)));
        let cache = builder.clone().clock(clock.clone()).expiry(ExpiryMode::Lazy).build().unwrap();
        cache.put("a", "old").unwrap();
        clock.advance(secs(1));
        assert!(cache.get("a").unwrap().unwrap().is_stale());
        drop(cache);
        builder.build().unwrap();
    });
}

#[test]
fn negative_ttl_remembers_a_missing_key_until_it_is_written_or_removed() {
    in_each_storage(|builder, _| {
        let rig =
            Rig::lazy(builder.negative_ttl(secs(5)).loader(|_| Ok::<Option<&str>, Error>(None)));
        let loads_after_gets = || {
            (0..10).for_each(|_| assert_eq!(rig.get("a").unwrap(), None));
            assert_eq!(rig.optionally_get_with("a", || Ok::<_, Error>(Some(""))).unwrap(), None);
            rig.stats().loads
        };
        assert_eq!(loads_after_gets(), 1);
        rig.pass(ms(4999));
        assert_eq!(loads_after_gets(), 1);
        rig.pass(ms(1));
        assert_eq!(loads_after_gets(), 2);
        rig.put_with_ttl("a", "brief", ms(1)).unwrap();
        rig.pass(ms(1));
        assert_eq!(loads_after_gets(), 3);
        rig.remove_prefix("a").unwrap();
        assert_eq!(loads_after_gets(), 4);
        rig.remove_where(|_, _| true).unwrap();
        assert_eq!(loads_after_gets(), 4);
        rig.update_settings(|settings| settings).unwrap();
        assert_eq!(loads_after_gets(), 5);
        assert_eq!(rig.get_with("a", || Loaded::Ok("needed")).unwrap(), "needed");
    });
}

#[test]
fn missing_keys_are_remembered_within_a_bound() {
    let builder = Cache::builder().negative_ttl(secs(3600)).max_memory(1 << 20);
    let rig = Rig::lazy(builder.loader(|_| Ok::<Option<&str>, Error>(None)));
    let allocations = allocation_counter::measure(|| {
        for key in 0..20_000_u32 {
            rig.get(key.to_le_bytes()).unwrap();
            rig.pass(ms(1));
        }
    });
    assert!(allocations.bytes_current < 400 << 10, "{}", allocations.bytes_current);
    (19_500..20_000_u32).for_each(|key| _ = rig.get(key.to_le_bytes()).unwrap());
    assert_eq!(rig.stats().loads, 20_000);
}

#[test]
fn a_failing_key_is_retried_ever_less_often_until_it_loads() {
    let rig = Rig::lazy(Cache::builder().ttl(secs(1)).load_backoff(secs(1), secs(4)));
    let seconds_of_loads = |seconds| {
        let is_loaded = |_: &u32| {
            let mut was_asked = false;
            let error = rig.get_with("a", || Loaded::Err((was_asked = true, "down").1.into()));
            assert_eq!(error.unwrap_err().to_string(), "the load failed: down");
            rig.pass(secs(1));
            was_asked
        };
        Vec::from_iter((0..seconds).filter(is_loaded))
    };
    assert_eq!(seconds_of_loads(15), [0, 1, 3, 7, 11]);
    rig.get_with("a", || Loaded::Ok("up")).unwrap();
    rig.pass(secs(1));
    assert_eq!(seconds_of_loads(4), [0, 1, 3]);
}

#[test]
fn loads_beyond_max_loads_wait_their_turn_and_are_not_made_for_callers_who_have_left() {
    let (tasks, asked) = (Arc::new(Mutex::new(Vec::new())), Arc::new(Mutex::new(Vec::new())));
    let (spawned, seen) = (Arc::clone(&tasks), Arc::clone(&asked));
    let builder =
        Cache::builder().max_loads(1).spawner(move |task| spawned.lock().unwrap().push(task));
    let builder = builder.async_loader(move |key| {
        seen.lock().unwrap().push(key.clone());
        async move { if key == "hangs" { pending().await } else { Ok::<_, Error>(Some(key)) } }
    });
    let cache = builder.build().unwrap();
    let [mut hangs, mut leaves, mut stays] =
        ["hangs", "leaves", "stays"].map(|key| Box::pin(cache.get_async(key)));
    assert!(
        [&mut hangs, &mut leaves, &mut stays].iter_mut().all(|get| poll(get.as_mut()).is_pending())
    );
    let mut tasks = std::mem::take(&mut *tasks.lock().unwrap());
    assert!(tasks.iter_mut().all(|task| poll(task.as_mut()).is_pending()));

    drop((leaves, tasks.remove(0)));
    tasks.iter_mut().for_each(|task| finish(task.as_mut()));
    assert_eq!(finish(stays.as_mut()).unwrap().unwrap(), "stays");
    assert_eq!(*asked.lock().unwrap(), ["hangs", "stays"]);
}

#[test]
fn limits_that_cannot_work_are_refused() {
    for builder in [
        Cache::builder().max_loads(0),
        Cache::builder().load_timeout(secs(0)),
        Cache::builder().load_backoff(secs(2), secs(1)),
    ] {
        assert!(matches!(builder.build(), Err(Error::InvalidSetting(_))));
    }
}
