//! Calls that would wait for themselves.

use std::sync::{Arc, Barrier, OnceLock};

use wane::{Cache, Compute, Error, Expiry, Value};

use crate::support::{hooks, in_each_storage};

fn is_recursive(result: wane::Result<Value>) -> bool {
    result.is_err_and(|error| error.to_string().ends_with(&Error::RecursiveLoad.to_string()))
}

#[test]
fn a_load_that_reaches_its_own_key_fails_and_leaves_the_key_free() {
    let cache = Cache::builder().build().unwrap();
    let plain = |key| cache.get_with(key, || Ok::<_, Error>("value"));
    assert!(is_recursive(cache.get_with("a", || plain("a"))));
    assert!(is_recursive(cache.get_with("a", || cache.get_with("b", || plain("a")))));
    assert_eq!(cache.get_with("a", || plain("b")).unwrap(), "value");
}

#[test]
fn loads_on_two_threads_that_need_each_other_fail() {
    let (cache, both) = (Cache::builder().build().unwrap(), Barrier::new(2));
    let load = |key, other| {
        cache.get_with(key, || {
            (both.wait(), cache.get_with(other, || Err::<&str, _>(Error::RecursiveLoad))).1
        })
    };
    std::thread::scope(|scope| {
        let other = scope.spawn(|| load("a", "b"));
        assert!(is_recursive(load("b", "a")) && is_recursive(other.join().unwrap()));
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cycle_is_found_through_spawned_tasks() {
    let handle = Arc::new(OnceLock::<Cache>::new());
    let inner = Arc::clone(&handle);
    let builder = Cache::builder().spawner(|task| drop(tokio::spawn(task)));
    let builder = builder.async_loader(move |key| {
        let cache = inner.get().unwrap().clone();
        async move { cache.get_async([(key[0] + 1) % 3]).await }
    });
    let cache = handle.get_or_init(|| builder.build().unwrap());
    assert!(is_recursive(cache.get_async([0]).await.map(Option::unwrap)));
    cache.reconfigure(Cache::builder()).unwrap();
}

#[test]
fn a_closure_that_calls_its_own_cache_gets_an_error() {
    in_each_storage(|builder, _| {
        let (cache, other) = (builder.build().unwrap(), Cache::builder().build().unwrap());
        let call_everything = || {
            let results = [
                cache.get("b").map(drop),
                cache.put("a", "").map(drop),
                cache.lock_keys(["b"]).map(drop),
                cache.keys("", 0, 1).map(drop),
                cache.len().map(drop),
                cache.remove_prefix("").map(drop),
                cache.update_settings(|settings| settings),
                cache.clear(),
                cache.close(),
            ];
            assert!(
                results.iter().all(|result| matches!(result, Err(Error::Reentered))),
                "{results:?}"
            );
            assert!(!cache.is_closed() && cache.stats().entries == 0);
        };
        cache.put("a", "").unwrap();
        cache.compute("a", |_| (call_everything(), Compute::Keep).1).unwrap();
        cache.remove_where(|_, _| (call_everything(), false).1).unwrap();
        let change = |settings: wane::CacheBuilder| {
            assert!(matches!(cache.reconfigure(settings.clone()), Err(Error::Reentered)));
            settings.max_entries(cache.len().unwrap())
        };
        cache.update_settings(change).unwrap();
        cache.lock_all().unwrap().with_entry("a", |_| (call_everything(), Ok(())).1).unwrap();
        cache
            .with_entry("a", |_| other.with_entry("a", |_| (call_everything(), Ok(())).1))
            .unwrap();
        assert!(cache.contains("a").unwrap());
    });
}

#[test]
fn so_does_a_hook() {
    let cache = Cache::builder().build().unwrap();
    let inner = cache.clone();
    let policy = hooks(move |_, _| match inner.get("b") {
        Err(Error::Reentered) => Expiry::NEVER,
        _ => Expiry::NOW,
    });
    cache.with_policy(policy).put("a", "").unwrap();
    assert!(cache.contains("a").unwrap());
}
