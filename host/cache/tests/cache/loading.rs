use std::future::{pending, ready};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use tokio::sync::oneshot;
use wane::{BoxError, Cache, Error, Value};

use crate::support::{Rig, finish, ms, poll, secs};

async fn load(cache: &Cache, value: &'static str) -> wane::Result<Value> {
    cache.get_with_async("a", ready(Ok::<_, BoxError>(value))).await
}

#[test]
fn a_loader_fills_misses_and_does_not_cache_absence() {
    let cache = Cache::builder()
        .loader(|key| Ok::<_, BoxError>((key != b"none").then(|| key.to_ascii_uppercase())));
    let cache = cache.build().unwrap();
    assert_eq!(cache.peek("a").unwrap(), None);
    assert_eq!(
        cache.get_many(["a", "a", "none", "none"]).unwrap(),
        [Some(b"A"[..].into()), Some(b"A"[..].into()), None, None]
    );
    assert_eq!((cache.stats().loads, cache.stats().hits, cache.stats().misses), (3, 1, 3));
}

#[test]
fn a_thousand_threads_cause_one_load() {
    let cache = Cache::builder().build().unwrap();
    let slow_load = || {
        while cache.stats().misses < 1000 {
            std::thread::yield_now();
        }
        Ok::<_, BoxError>("loaded")
    };
    std::thread::scope(|scope| {
        for _ in 0..1000 {
            scope.spawn(|| assert_eq!(cache.get_with("a", slow_load).unwrap(), "loaded"));
        }
    });
    assert_eq!(cache.stats().loads, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_tasks_cause_one_load() {
    let loads = Arc::new(AtomicU32::new(0));
    let counter = Arc::clone(&loads);
    let cache = Cache::builder().async_loader(move |key| {
        counter.fetch_add(1, SeqCst);
        async {
            tokio::task::yield_now().await;
            Ok::<_, BoxError>(Some(key))
        }
    });
    let cache = cache.build().unwrap();
    let tasks: tokio::task::JoinSet<_> = (0..1000)
        .map(|_| cache.clone())
        .map(|cache| async move { cache.get_async("a").await })
        .collect();
    assert!(tasks.join_all().await.into_iter().all(|value| value.unwrap().unwrap() == "a"));
    assert_eq!(loads.load(SeqCst), 1);
}

#[test]
fn an_error_reaches_every_waiter_and_is_not_cached() {
    let cache = Cache::builder().build().unwrap();
    let (origin, answer) = oneshot::channel::<&str>();
    let (mut leader, mut waiter) =
        (pin!(cache.get_with_async("a", answer)), pin!(load(&cache, "unused")));
    assert!(poll(leader.as_mut()).is_pending() && poll(waiter.as_mut()).is_pending());
    drop(origin);
    for result in [finish(leader), finish(waiter)] {
        assert_eq!(result.unwrap_err().to_string(), "the load failed: channel closed");
    }
    assert_eq!(finish(pin!(load(&cache, "again"))).unwrap(), "again");
    assert_eq!(cache.stats().load_failures, 1);
}

#[test]
fn a_waiter_takes_over_from_a_cancelled_load() {
    let cache = Cache::builder().build().unwrap();
    let mut leader = Box::pin(cache.get_with_async("a", pending::<Result<&str, BoxError>>()));
    let mut waiter = pin!(load(&cache, "mine"));
    assert!(poll(leader.as_mut()).is_pending() && poll(waiter.as_mut()).is_pending());
    drop(leader);
    assert_eq!(finish(waiter).unwrap(), "mine");
}

#[test]
fn a_panicking_load_fails_its_waiters() {
    let cache = Cache::builder().build().unwrap();
    let mut waiter = pin!(load(&cache, "unused"));
    let panicking = || -> Result<&str, BoxError> {
        assert!(poll(waiter.as_mut()).is_pending());
        panic!("bug")
    };
    assert!(
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| cache.get_with("a", panicking)))
            .is_err()
    );
    assert!(
        matches!(finish(waiter), Err(Error::Load(cause)) if cause.to_string() == "the loader panicked")
    );
    assert_eq!(finish(pin!(load(&cache, "again"))).unwrap(), "again");
}

#[test]
fn a_write_during_the_load_wins() {
    let cache = Cache::builder().build().unwrap();
    assert_eq!(
        cache.get_with("a", || cache.put("a", "written").map(|_| "loaded")).unwrap(),
        "written"
    );
    assert_eq!(cache.get("a").unwrap().unwrap(), "written");
}

#[test]
fn a_remove_or_clear_during_the_load_wins() {
    let cache = Cache::builder().build().unwrap();
    assert_eq!(cache.get_with("a", || cache.remove("a").map(|_| "loaded")).unwrap(), "loaded");
    assert_eq!(cache.get_with("b", || cache.clear().map(|()| "loaded")).unwrap(), "loaded");
    assert!(cache.is_empty().unwrap());
}

#[test]
fn a_lifetime_starts_when_the_load_ends() {
    let rig = Rig::lazy(Cache::builder().ttl(secs(1)));
    let slow_load = || {
        rig.pass(secs(5));
        Ok::<_, BoxError>("loaded")
    };
    rig.get_with("a", slow_load).unwrap();
    rig.pass(ms(500));
    assert!(rig.has("a"));
    rig.pass(ms(500));
    assert!(!rig.has("a"));
}

#[test]
fn a_blocking_get_survives_a_loader_that_parks_its_thread() {
    let cache = Cache::builder().async_loader(|_| {
        let mut is_ready = false;
        std::future::poll_fn(move |context| {
            if std::mem::replace(&mut is_ready, true) {
                return Poll::Ready(Ok::<_, BoxError>(Some("loaded")));
            }
            context.waker().wake_by_ref();
            std::thread::park_timeout(ms(1));
            Poll::Pending
        })
    });
    assert_eq!(cache.build().unwrap().get("a").unwrap().unwrap(), "loaded");
}

#[test]
fn a_loaded_value_that_is_too_large_to_keep_is_returned() {
    for builder in [Cache::builder().max_memory(1000), Cache::builder().max_value_size(1000)] {
        let cache = builder.build().unwrap();
        assert_eq!(cache.get_with("a", || Ok::<_, Error>(vec![7; 2000])).unwrap(), [7; 2000]);
        let stats = cache.stats();
        assert_eq!((stats.entries, stats.not_stored, stats.load_failures), (0, 1, 0));
    }
}

#[test]
fn the_source_of_a_failed_load_is_the_loaders_own_error() {
    let cache = Cache::builder().build().unwrap();
    let error = cache.get_with("a", || "x".parse::<u8>().map(|_| "")).unwrap_err();
    assert!(std::error::Error::source(&error).unwrap().is::<std::num::ParseIntError>());
}

#[test]
fn stale_if_error_needs_no_loader_of_the_caches_own() {
    let rig = Rig::lazy(Cache::builder().ttl(secs(1)).stale_if_error(secs(5)));
    rig.put("a", "old").unwrap();
    rig.pass(secs(5));
    assert!(rig.get_with("a", || Err::<&str, _>("down")).unwrap().is_stale());
    rig.pass(secs(1));
    assert!(rig.get_with("a", || Err::<&str, _>("down")).is_err());
}

#[test]
fn a_loads_future_is_held_once() {
    async fn large<T>(value: T) -> Result<T, BoxError> {
        let buffer = [0_u8; 16 << 10];
        ready(()).await;
        std::hint::black_box(&buffer);
        Ok(value)
    }
    let cache = Cache::builder().build().unwrap();
    let typed = wane::TypedCache::<String, u8>::new(cache.clone());
    let objects = wane::ObjectCache::<String, u8>::new(Cache::builder()).unwrap();
    let sizes = [
        size_of_val(&cache.get_with_async("a", large(""))),
        size_of_val(&cache.optionally_get_with_async("a", large(Some("")))),
        size_of_val(&typed.get_with_async("a", large(1))),
        size_of_val(&typed.optionally_get_with_async("a", large(Some(1)))),
        size_of_val(&objects.get_with_async("a", large(1))),
        size_of_val(&objects.optionally_get_with_async("a", large(Some(1)))),
        size_of_val(&typed.get_with_async("a", typed.get_with_async("b", large(1)))),
    ];
    assert!(sizes.iter().all(|&size| size < 18 << 10), "{sizes:?}");
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn with_a_spawner_a_load_has_its_runtime_and_outlives_its_callers() {
    let gate = Arc::new(tokio::sync::Semaphore::new(0));
    let waits = Arc::clone(&gate);
    let builder = Cache::builder().ttl(secs(1)).stale_while_revalidate(secs(9)).tokio();
    let mut rig = Rig::lazy(builder.async_loader(move |_| {
        let (gate, timer) = (Arc::clone(&waits), tokio::time::sleep(ms(0)));
        async move {
            timer.await;
            gate.acquire().await.map(|permit| (permit.forget(), Some("loaded")).1)
        }
    }));
    for round in 1..=2 {
        // The first is cancelled, and the second gets the stale value.
        assert_eq!(poll(pin!(rig.get_async("a"))).is_ready(), round == 2);
        gate.add_permits(1);
        while rig.events.recv().await.unwrap().kind != wane::EventKind::Created {}
        assert_eq!((rig.stats().loads, rig.stats().load_failures), (round, 0));
        rig.pass(secs(1));
    }
}

#[cfg(feature = "tokio")]
#[test]
fn a_missing_runtime_is_an_error() {
    assert!(
        Cache::builder().tokio().build().unwrap_err().to_string().contains("outside a runtime")
    );
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let builder = runtime.block_on(async { Cache::builder().tokio() });
    let cache = builder.async_loader(|key| ready(Ok::<_, Error>(Some(key)))).build().unwrap();
    drop(runtime);
    assert!(cache.get("a").unwrap_err().to_string().contains("shut down"));
}

#[test]
fn a_panic_beside_the_load_only_cancels_it() {
    let cache = Cache::builder().build().unwrap();
    let mut leader = Box::pin(cache.get_with_async("a", pending::<Result<&str, BoxError>>()));
    let mut waiter = pin!(load(&cache, "mine"));
    assert!(poll(leader.as_mut()).is_pending() && poll(waiter.as_mut()).is_pending());
    let task = std::panic::AssertUnwindSafe(move || {
        let _dropped = leader;
        panic!("bug")
    });
    assert!(std::panic::catch_unwind(task).is_err());
    assert_eq!(finish(waiter).unwrap(), "mine");
}

#[tokio::test]
async fn a_load_that_writes_its_own_key_runs_to_its_end() {
    let cache = Cache::builder().build().unwrap();
    let warm_up = async {
        cache.put("a", "written")?;
        tokio::task::yield_now().await;
        cache.put("b", "too").map(|_| "loaded")
    };
    assert_eq!(cache.get_with_async("a", warm_up).await.unwrap(), "written");
    assert!(cache.contains("b").unwrap());
}
