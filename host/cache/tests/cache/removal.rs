//! Going through every entry: to list, to remove, and to tell of a clear.

use std::sync::{Arc, Mutex};

use wane::{
    Action, BoxError, Bytes, Cache, CacheAction, CacheBuilder, Error, EventFilter, ExternalStore,
};

use crate::support::{Rig, all_keys, describe, in_each_storage, secs};

/// The storages hold one entry in memory.
fn in_every_mode(test: impl Fn(CacheBuilder)) {
    in_each_storage(|builder, directory| {
        let has_disk = format!("{builder:?}").contains(directory.to_str().unwrap());
        test(if has_disk { builder.max_entries(1) } else { builder })
    });
}

fn removes_values_in_every_state(rig: &Rig) {
    let down = |key| rig.get_with(key, || Err::<&str, _>("down"));
    rig.put_many([("user:7:stale", "x"), ("user:8:stale", "x"), ("user:9:stale", "y")]).unwrap();
    rig.pass(secs(10));
    rig.put_many([("user:7:live", "x"), ("user:8:live", "x"), ("user:9:live", "y")]).unwrap();

    assert_eq!(
        rig.get_with("user:7:loading", || rig.remove_prefix("user:7:").map(|n| n.to_string()))
            .unwrap(),
        "1"
    );
    assert!(down("user:7:stale").is_err() && down("user:8:stale").is_ok());
    let remove_x = || rig.remove_where(|_, value| value == b"x").map(|n| n.to_string());
    assert_eq!(rig.get_with("loading", remove_x).unwrap(), "1");
    assert!(down("user:8:stale").is_err() && down("user:9:stale").is_ok());
    let left = rig.iter().map(|entry| entry.map(|(key, value)| (key, Bytes::from(value))).unwrap());
    assert_eq!(Vec::from_iter(left), [("user:9:live".into(), "y".into())]);
}

#[test]
fn a_removal_reaches_stale_values_and_loads_under_way() {
    in_every_mode(|builder| {
        removes_values_in_every_state(&Rig::lazy(builder.ttl(secs(10)).stale_if_error(secs(60))))
    });
}

#[cfg(feature = "cluster")]
#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn it_does_in_a_cluster_where_a_clear_tells_of_each_entry() {
    let (redis, clock) = (crate::redis::Redis::start(), wane::ManualClock::new());
    let builder =
        Cache::builder().cluster(&redis.cluster("c", &clock), "c", wane::Scope::Replicated);
    let rig = Rig::on(builder.ttl(secs(10)).stale_if_error(secs(60)), clock);
    removes_values_in_every_state(&rig);
    let events = rig.subscribe(
        EventFilter::only([wane::EventKind::Removed, wane::EventKind::Cleared]).lossless(),
    );
    rig.clear().unwrap();
    assert_eq!(
        Vec::from_iter(events.take(2).map(|event| describe(&event))),
        ["removed user:9:live", "cleared"]
    );
}

#[test]
fn a_prefix_takes_invalidated_keys_and_leaves_the_external_store_alone() {
    struct NoDeletes;

    impl ExternalStore for NoDeletes {
        fn load(&self, _: &[u8]) -> Result<Option<Bytes>, BoxError> {
            Ok(Some("loaded".into()))
        }
    }

    let rig = Rig::lazy(
        Cache::builder().ttl(secs(1)).action(Action::Invalidate).write_through(Arc::new(NoDeletes)),
    );
    rig.get("a1").unwrap();
    rig.pass(secs(1));
    rig.get_many(["a2", "b"]).unwrap();
    assert!(matches!(rig.remove("a2"), Err(Error::WriteThrough(_))));
    assert_eq!((rig.remove_prefix("a").unwrap(), all_keys(&rig)), (1, vec!["b".to_owned()]));
}

#[test]
fn iterating_gives_each_entry_once_and_is_no_read() {
    in_every_mode(|builder| {
        let cache = builder.build().unwrap();
        cache.put_many((0..700_u16).map(|key| (key.to_be_bytes(), key.to_be_bytes()))).unwrap();
        let mut keys = Vec::from_iter(cache.iter().map(Result::unwrap).map(|(key, value)| {
            assert!(value == key && cache.remove(&key).unwrap());
            u16::from_be_bytes([key[0], key[1]])
        }));
        keys.sort_unstable();
        assert_eq!((keys, cache.stats().hits), (Vec::from_iter(0..700), 0));
    });
}

#[test]
fn only_a_lossless_listener_hears_of_each_entry_of_a_clear_and_it_can_be_joined() {
    let ends: [fn(&Rig); 3] = [
        |rig| rig.clear().unwrap(),
        |rig| rig.close().unwrap(),
        |rig| (rig.pass(secs(9)), assert!(!rig.has("a"))).1,
    ];
    for end in ends {
        in_every_mode(|builder| {
            let mut rig = Rig::lazy(builder.cache_ttl(secs(9), CacheAction::Invalidate));
            rig.put_many([("a", "1"), ("b", "2"), ("c", "3")]).unwrap();
            rig.log();
            let heard = Arc::new(Mutex::new(Vec::new()));
            let (gate, log) = (heard.lock().unwrap(), Arc::clone(&heard));
            let events = rig.subscribe(EventFilter::all().max_queued_bytes(1).lossless());
            let listener =
                events.listen(move |event| log.lock().unwrap().push(describe(&event))).unwrap();
            end(&rig);
            drop(gate);
            listener.join();
            let heard = &mut *heard.lock().unwrap();
            heard[..3].sort();
            assert_eq!(*heard, ["removed a=1", "removed b=2", "removed c=3", "cleared"]);
            assert_eq!(rig.log(), ["cleared"]);
        });
    }
}

#[test]
fn an_entry_that_expires_while_its_clear_waits_for_the_commit_leaves_once() {
    struct Accepting;

    impl ExternalStore for Accepting {
        fn load(&self, _: &[u8]) -> Result<Option<Bytes>, BoxError> {
            Ok(None)
        }

        fn write(&self, _: &[u8], _: &[u8]) -> Result<(), BoxError> {
            Ok(())
        }
    }

    let builder = Cache::builder().ttl(secs(1)).write_through(Arc::new(Accepting));
    let mut rig = Rig::watching(builder, EventFilter::all().lossless());
    rig.put("a", "1").unwrap();
    let cache = rig.cache.clone();
    let mut all = cache.lock_all().unwrap();
    all.clear().unwrap();
    rig.pass(secs(1));
    rig.wait_for(wane::EventKind::Expired);
    all.commit().unwrap();
    assert_eq!(rig.log(), ["cleared"]);
}
