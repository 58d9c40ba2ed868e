use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use wane::{
    Action, Cache, CacheAction, Compute, Error, EventFilter, Eviction, Expiry, ExpiryMode,
    ManualClock, ObjectCache, ObjectKey, Put, TypedPolicy,
};

use crate::support::{eventually, hooks, ms, secs};

fn objects<K: ObjectKey, V: Serialize + Send + Sync + 'static>() -> ObjectCache<K, V> {
    ObjectCache::new(Cache::builder()).unwrap()
}

/// The model test holds the cache of bytes to a reference, and this holds objects to that cache.
#[test]
fn objects_agree_with_a_typed_cache_on_results_hooks_and_events() {
    for seed in 0..200 {
        let (rng, clock) = (&mut fastrand::Rng::with_seed(seed), ManualClock::new());
        let policy = hooks(|hook, entry| {
            let digit = |bytes: &[u8]| u64::from(bytes[0] - b'0');
            match (hook, digit(entry.value()) + entry.old_value().map_or(entry.hits(), digit)) {
                ("access", 1..) => Expiry::UNCHANGED,
                (_, 3) => Expiry::after(ms(9)).with_action(Action::Invalidate),
                (_, sum) => Expiry::after(ms(5 * sum)),
            }
        });
        let builder = Cache::builder()
            .policy(policy)
            .clock(clock.clone())
            .seed(seed)
            .expiry(ExpiryMode::Lazy);
        let builder = builder
            .max_entries(rng.u64(2..8))
            .eviction(Eviction::Lru)
            .stale_if_error(ms(seed % 2 * 20));
        let typed = builder.clone().typed::<String, u8>().build().unwrap();
        let objects = ObjectCache::<String, u8>::new(builder).unwrap();
        let filter = EventFilter::all().lossless();
        let (mut expected, mut actual) =
            (typed.untyped().subscribe(filter), objects.subscribe(filter));
        for step in 0..200 {
            clock.advance(ms(rng.u64(..4)));
            // The last is too long for a slot.
            let key = ["a", "ab", "b", "c", "d", &"e".repeat(2000)][rng.usize(..6)].to_owned();
            let (k, value, other, ttl) = (key.clone(), rng.u8(..5), rng.u8(..5), ms(rng.u64(..20)));
            let load = || if other == 0 { Err("down") } else { Ok(value) };
            let change = |old: Option<&u8>| {
                [Compute::Keep, Compute::Remove, Compute::Put(value)]
                    [usize::from(old.map_or(2, |old| old % 3))]
                .clone()
            };
            macro_rules! both {
                ($method:ident($($typed:expr),*), ($($objects:expr),*)) => {
                    assert_eq!(
                        format!("{:?}", objects.$method($($objects),*)),
                        format!("{:?}", typed.$method($($typed),*)),
                        "seed {seed}, step {step}: {}", stringify!($method)
                    )
                };
                ($method:ident($($argument:expr),*)) => { both!($method($($argument),*), ($($argument),*)) };
            }
            match rng.u8(..20) {
                0..3 => both!(put(&key, &value), (k, value)),
                3 => both!(put_with_ttl(&key, &value, ttl), (k, value, ttl)),
                4 => both!(put_if_absent(&key, &value), (k, value)),
                5 => both!(replace(&key, &value), (k, value)),
                6 => both!(replace_if(&key, &other, &value), (k, &other, value)),
                7 => both!(get_and_put(&key, &value), (k, value)),
                8 => both!(compute(&key, change), (k, change)),
                9 => both!(get(&key)),
                10 => both!(get_with(&key, load)),
                11 => both!(get_many([&*key, "a"])),
                12 => both!(peek(&key)),
                13 => both!(remaining(&key)),
                14 => both!(set_ttl(&key, ttl)),
                15 => both!(remove(&key)),
                16 => both!(remove_if(&key, &other)),
                17 => both!(get_and_remove(&key)),
                18 => both!(remove_prefix(&key)),
                _ => both!(remove_where(|_, &value| value == other)),
            }
        }
        objects.close().and(typed.untyped().close()).unwrap();
        let actual = actual.by_ref().map(|event| objects.typed_event(event));
        let expected = expected.by_ref().map(|event| typed.typed_event(event));
        assert_eq!(
            Vec::from_iter(actual.map(|it| (
                it.kind,
                it.key,
                it.value.map(|it| *it),
                it.old_value.map(|it| *it),
                it.untyped.deadline
            ))),
            Vec::from_iter(expected.map(|it| (
                it.kind,
                it.key,
                it.value,
                it.old_value,
                it.untyped.deadline
            ))),
            "seed {seed}"
        );
    }
}

#[test]
fn a_get_gives_the_very_value_and_allocates_nothing() {
    let (cache, value, long) =
        (objects::<String, Vec<f64>>(), Arc::new(vec![f64::NAN]), "k".repeat(5000));
    // Enough to be moved to more shards.
    (0..5000).for_each(|key| _ = cache.put_arc(key.to_string(), Arc::clone(&value)).unwrap());
    cache.put_arc(long.clone(), Arc::clone(&value)).unwrap();
    let allocations = allocation_counter::measure(|| {
        assert!(
            ["7", &long].iter().all(|key| Arc::ptr_eq(&cache.get(*key).unwrap().unwrap(), &value))
        );
        assert!(cache.get("missing").unwrap().is_none());
    });
    assert_eq!((allocations.count_total, Arc::strong_count(&value)), (0, 5002));
    cache.clear().unwrap();
    assert_eq!(Arc::strong_count(&value), 1);
}

#[cfg(feature = "wasm")]
#[test]
fn a_plugin_gets_the_json_only_if_it_asks_and_fuel_to_read_it() {
    static SERIALISED: AtomicU32 = AtomicU32::new(0);

    #[derive(Serialize)]
    struct Order {
        #[serde(serialize_with = "count")]
        notes: Vec<u8>,
        status: &'static str,
    }

    fn count<S: serde::Serializer>(notes: &Vec<u8>, to: S) -> Result<S::Ok, S::Error> {
        SERIALISED.fetch_add(1, SeqCst);
        notes.serialize(to)
    }

    let plugin = wane::Plugin::from_bytes(wane_plugins::FIELD_RULES).unwrap();
    let by_status = plugin.policy("status,closed,30").unwrap();
    let settings = Cache::builder().clock(ManualClock::new()).policy(by_status.clone());
    let orders = ObjectCache::<u8, Order>::new(settings.clone()).unwrap();
    orders.put(1, Order { notes: vec![0; 500_000], status: "closed" }).unwrap();
    orders.get(&1).unwrap();
    assert_eq!((orders.remaining(&1).unwrap(), SERIALISED.load(SeqCst)), (Some(secs(30)), 1));

    let constant = r#"(module (func (export "expiry_for_create") (result i64) (i64.const 5000)))"#;
    let constant = wane::Plugin::from_bytes(constant).unwrap().policy("").unwrap();
    orders.with_policy(constant.clone()).put(2, Order { notes: Vec::new(), status: "" }).unwrap();
    assert_eq!((orders.remaining(&2).unwrap(), SERIALISED.load(SeqCst)), (Some(secs(5)), 1));

    let opaque = settings.opaque_objects::<u8, fn()>().build().unwrap();
    assert_eq!(opaque.put(1, || ()).unwrap(), Put::NotStored);
    assert_eq!(opaque.with_policy(constant).put(1, || ()).unwrap(), Put::Created);
    assert_eq!(opaque.stats().policy_failures_by_cause.trap, 1);
}

#[test]
fn values_without_json_have_typed_policies_loaders_and_weights() {
    struct Connection(u32);

    let policy = TypedPolicy::on_create(|_: &(String, u16), it: &Connection, _| {
        Expiry::after(secs(it.0.into()))
    })
    .on_access(|(_, port), _, entry| Expiry::after(secs(u64::from(*port) + entry.hits())))
    .on_update(|_, new, old, _| Expiry::after(secs((new.0 + old.unwrap().0).into())));
    let builder =
        Cache::builder().clock(ManualClock::new()).max_memory(10).eviction(Eviction::Fifo);
    let builder = builder.opaque_objects().policy(policy).weigher(|_, it| it.0);
    let load = |keys: &[(String, u16)]| {
        Ok::<_, Error>(Vec::from_iter(keys.iter().map(|key| (key.clone(), Connection(4)))))
    };
    let pool = builder.bulk_loader(load).build().unwrap();
    let [a, b, c] = [80, 81, 82].map(|port| ("host".to_owned(), port));

    assert_eq!(pool.get_many([&a, &b]).unwrap().iter().flatten().count(), 2);
    assert_eq!((pool.remaining(&a).unwrap(), pool.stats().bytes), (Some(secs(4)), 8));
    pool.get(&a).unwrap();
    pool.put(b.clone(), Connection(5)).unwrap();
    assert_eq!([&a, &b].map(|key| pool.remaining(key).unwrap()), [Some(secs(80)), Some(secs(9))]);
    pool.put(c.clone(), Connection(2)).unwrap();
    assert_eq!((pool.contains(&a).unwrap(), pool.stats().bytes), (false, 7));
    assert!(matches!(
        pool.put(c, Connection(11)),
        Err(Error::EntryTooLarge { size: 11, limit: 10 })
    ));
    pool.update_settings(|settings| settings.max_memory(2)).unwrap();
    assert_eq!(pool.stats().bytes, 2);
}

#[test]
fn a_value_is_dropped_with_no_lock_held_however_it_leaves() {
    type Handle = Arc<Mutex<Option<ObjectCache<u32, Probe>>>>;
    struct Probe(Handle, Arc<AtomicU32>);

    impl Drop for Probe {
        fn drop(&mut self) {
            let cache = self.0.lock().unwrap().clone().unwrap();
            // This takes every shard's lock.
            cache.stats();
            self.1.fetch_add(u32::from(!matches!(cache.peek(&0), Err(Error::Reentered))), SeqCst);
        }
    }

    let (clock, handle, dropped) = (ManualClock::new(), Handle::default(), Arc::default());
    let builder =
        Cache::builder().clock(clock.clone()).ttl(secs(1)).cache_ttl(secs(9), CacheAction::Clear);
    let cache = builder.opaque_objects::<u32, Probe>().build().unwrap();
    *handle.lock().unwrap() = Some(cache.clone());
    let probe = || Probe(Arc::clone(&handle), Arc::clone(&dropped));
    let refusing = cache.with_policy(wane::FixedRule::ttl(secs(0)));
    let ways: [(&dyn Fn(), u32); 8] = [
        (&|| _ = (cache.put(1, probe()), cache.put_if_absent(1, probe()), cache.remove(&1)), 2),
        (
            &|| {
                _ = (refusing.put(3000, probe()), refusing.compute(3000, |_| Compute::Put(probe())))
            },
            2,
        ),
        (&|| _ = refusing.get_with(&3000, || Ok::<_, Error>(probe())), 1),
        (&|| _ = refusing.lock_keys([&3000]).unwrap().put(3000, probe()), 1),
        (&|| cache.update_settings(|it| it.max_entries(20_000)).and(cache.clear()).unwrap(), 0),
        (&|| _ = cache.remove_where(|_, _| true), 0),
        (&|| cache.update_settings(|it| it.max_entries(1)).unwrap(), 0),
        (&|| clock.advance(secs(9)), 0),
    ];
    let mut made = 0;
    for (leave, more) in ways {
        cache.update_settings(|it| it.max_entries(u64::MAX)).unwrap();
        (0..2100)
            .for_each(|key| _ = cache.put_with_ttl(key, probe(), secs(u64::from(key % 20 + 1))));
        leave();
        made += 2100 + more;
        eventually(|| u64::from(made - dropped.load(SeqCst)) == cache.len().unwrap());
    }
    cache.close().unwrap();
    assert_eq!(dropped.load(SeqCst), made);
    handle.lock().unwrap().take();
}

#[test]
fn keys_of_any_type_stay_distinct_and_come_back() {
    fn check<K: ObjectKey + Clone + Ord + std::fmt::Debug>(keys: &[K]) {
        let cache = objects::<K, ()>();
        keys.iter().for_each(|key| assert!(cache.put_if_absent(key.clone(), ()).unwrap()));
        let mut listed = cache.keys(0, 100).unwrap().0;
        listed.sort();
        assert_eq!(listed, keys);
    }

    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
    enum Page {
        Home,
        User(u64),
    }

    check(&["", "\"7\"", "7", "é\n"].map(String::from));
    check(&[None, Some("\"null\"".to_owned()), Some("null".to_owned())]);
    check(&[i128::MIN, 0]);
    check(&[Page::Home, Page::User(7)]);
    check(&[vec![], vec![0_u8, 255]]);
    check(&[std::net::IpAddr::from([10, 0, 0, 1])]);

    let nested = objects::<Option<Option<u8>>, u8>();
    nested.put(None, 1).unwrap();
    assert!(nested.get(&Some(None)).is_err() && nested.put(Some(None), 2).is_err());
    assert!(nested.remove(&None).unwrap() && nested.put(Some(None), 2).is_err());
    assert!(nested.get_with(&Some(None), || Ok::<_, Error>(2)).is_err());
    assert!(nested.is_empty().unwrap());
}

#[test]
fn settings_that_objects_cannot_have_are_refused() {
    let problems = [
        (Cache::builder().max_memory(1 << 20), "weigher"),
        (Cache::builder().storage(wane::Storage::Overflow("unused".into())), "TypedCache"),
        (Cache::builder().loader(|_| Ok::<_, Error>(Some("bytes"))), "loader of objects"),
    ];
    for (builder, remedy) in problems {
        assert!(ObjectCache::<u8, u8>::new(builder).unwrap_err().to_string().contains(remedy));
    }
    assert!(objects::<u8, u8>().update_settings(|it| it.max_memory(1 << 20)).is_err());
}

#[test]
fn a_typed_policy_can_be_explained_shadowed_and_rolled_out() {
    let cache =
        ObjectCache::<String, u64>::new(Cache::builder().clock(ManualClock::new()).ttl(secs(60)))
            .unwrap();
    cache.put_many([("a".to_owned(), 5), ("b".to_owned(), 90)]).unwrap();
    let candidate = cache.settings().policy(
        cache.untyped_policy(TypedPolicy::on_write(|_, &value, _| Expiry::after(secs(value)))),
    );
    let shadow = cache.shadow(&candidate, 1.0).unwrap();
    eventually(|| shadow.report().candidate.entries == 2);
    assert_eq!((shadow.report().shorter, shadow.report().longer), (1, 1));

    cache.reconfigure(candidate).unwrap();
    assert_eq!(cache.try_policy("c".to_owned(), 7, None).unwrap().create.remaining, secs(7));
    let why = cache.explain("a").unwrap().unwrap();
    assert_eq!(
        (&why.value[..], why.remaining, why.verdicts.create.remaining),
        (&b"5"[..], secs(60), secs(5))
    );
    assert_eq!(cache.reevaluation().finish().unwrap().shorter, 1);
    assert_eq!(cache.remaining("a").unwrap(), Some(secs(5)));
}

#[test]
fn a_transaction_moves_an_amount_between_two_keys() {
    let accounts = objects::<String, u32>();
    accounts.put_many([("a".to_owned(), 1000), ("b".to_owned(), 0)]).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                for _ in 0..500 {
                    let mut both = accounts.lock_keys(["a", "b"]).unwrap();
                    let [a, b] = ["a", "b"].map(|key| *both.get(key).unwrap().unwrap());
                    both.put("a".to_owned(), a - 1).and(both.put("b".to_owned(), b + 1)).unwrap();
                    assert!(matches!(both.remove("c"), Err(Error::NotLocked)));
                }
            });
        }
    });
    assert_eq!(accounts.get_many(["a", "b"]).unwrap(), [Some(0.into()), Some(1000.into())]);
}
