//! Cluster caches through the library, where a test can hold a node in the middle of a step.

use std::io;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use wane::{Cache, CacheBuilder, Clock, Cluster, Entry, Error, Expiry, ExpiryPolicy, Scope};

use crate::support::{Redis, eventually};

const SCOPES: [Scope; 3] = [Scope::Shared, Scope::Replicated, Scope::Partitioned];
const HOUR: Duration = Duration::from_hours(1);

/// A node with connections of its own.
fn join(redis: &Redis, scope: Scope, builder: CacheBuilder) -> Cache {
    let cluster = Cluster::builder([redis.url()]).timeout(Duration::from_secs(1)).build().unwrap();
    builder.cluster(&cluster, scope.as_str(), scope).build().unwrap()
}

#[test]
fn remove_on_another_node_wins_over_a_load() {
    let redis = Redis::start("");
    for scope in SCOPES {
        let [loading, other] = [(); 2].map(|()| join(&redis, scope, Cache::builder()));
        for key in (0..20).map(|key: u8| [key]) {
            let loaded = loading.get_with(key, || other.remove(key).map(|_| "old"));
            assert_eq!(loaded.unwrap(), "old");
            assert!(!other.with_entry(key, |entry| Ok(entry.exists())).unwrap());
        }
        let loaded = loading.get_with("key", || other.put("key", "written").map(|_| "old"));
        assert_eq!(loaded.unwrap(), "written");
    }
}

#[test]
fn entry_that_is_passed_over_is_loaded_again() {
    let redis = Redis::start("");
    let producer = join(&redis, Scope::Shared, Cache::builder());
    struct NotOld;
    impl ExpiryPolicy for NotOld {
        fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
            if entry.value() == b"old" { Expiry::NOW } else { Expiry::NEVER }
        }
    }
    let consumer = join(&redis, Scope::Shared, Cache::builder().policy(NotOld));
    producer.put("key", "old").unwrap();
    assert_eq!(consumer.get_with("key", || io::Result::Ok("new")).unwrap(), "new");
    eventually("the producer has it", || producer.get("key").unwrap().unwrap() == "new");
}

#[test]
fn node_that_stalls_with_a_lock_holds_others_up_for_a_lease_and_then_cannot_write() {
    let redis = Redis::start("");
    let [stalled, other] = [(); 2].map(|()| join(&redis, Scope::Shared, Cache::builder()));
    let mut transaction = stalled.lock_keys(["key"]).unwrap();
    transaction.with_entry("key", |entry| entry.put("late", None)).unwrap();
    other.put("key", "meanwhile").unwrap();
    other.remove("key").unwrap();

    assert!(matches!(transaction.commit(), Err(Error::Unavailable(_))));
    assert_eq!([&stalled, &other].map(|node| node.get("key").unwrap()), [None, None]);
}

/// A clock whose calendar is a day out.
struct Skewed(Instant);

impl Clock for Skewed {
    fn elapsed(&self) -> Duration {
        self.0.elapsed()
    }

    fn wall(&self) -> SystemTime {
        SystemTime::now() + 24 * HOUR
    }
}

#[test]
fn deadlines_and_ages_hold_between_nodes_whose_clocks_differ() {
    static AGES: Mutex<Vec<Duration>> = Mutex::new(Vec::new());
    struct NotesAge;
    impl ExpiryPolicy for NotesAge {
        fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
            AGES.lock().unwrap().push(entry.accessed_at().duration_since(entry.now()).unwrap());
            Expiry::NEVER
        }
    }
    let redis = Redis::start("");
    let exact = join(&redis, Scope::Shared, Cache::builder().ttl(HOUR));
    let skewed = join(
        &redis,
        Scope::Shared,
        Cache::builder().policy(NotesAge).clock(Skewed(Instant::now())),
    );
    exact.put("one", "value").unwrap();
    skewed.put_with_ttl("other", "value", HOUR).unwrap();
    std::thread::sleep(Duration::from_millis(200));
    let minutes = |left: Option<Duration>| left.unwrap().as_secs_f64() / 60.0;
    for left in [skewed.remaining("one"), exact.remaining("other")] {
        assert!((59.0..60.0).contains(&minutes(left.unwrap())));
    }
    let ages = AGES.lock().unwrap();
    assert!(matches!(ages[..], [age] if (100..60_000).contains(&age.as_millis())), "{ages:?}");
}

#[test]
fn random_operations_on_two_nodes_match_a_map() {
    let redis = Redis::start("");
    for (scope, seed) in SCOPES.into_iter().zip(1..) {
        let nodes =
            [(); 2].map(|()| join(&redis, scope, Cache::builder().tti(HOUR).max_entries(4)));
        let (mut rng, mut model) = (fastrand::Rng::with_seed(seed), [None; 8]);
        for _ in 0..1000 {
            let (node, key, value) = (&nodes[rng.usize(..2)], [rng.u8(..8)], [rng.u8(..3)]);
            let held = &mut model[usize::from(key[0])];
            match rng.u8(..6) {
                0 => {
                    let old = node.get_and_put(key, value).unwrap();
                    assert_eq!(old.map(|old| [old[0]]), held.replace(value));
                }
                1 => assert_eq!(node.remove(key).unwrap(), held.take().is_some()),
                2 => {
                    assert_eq!(node.put_if_absent(key, value).unwrap(), held.is_none());
                    held.get_or_insert(value);
                }
                3 => assert_eq!(
                    node.remove_if(key, value).unwrap(),
                    held.take_if(|it| *it == value).is_some()
                ),
                4 => assert_eq!(node.set_ttl(key, 2 * HOUR).unwrap(), held.is_some()),
                _ => {
                    node.get(key).unwrap();
                    continue;
                }
            }
            assert_eq!(
                node.get(key).unwrap().map(|it| [it[0]]),
                *held,
                "a node reads its own writes"
            );
        }
        for (node, key) in nodes.iter().flat_map(|node| (0..8).map(move |key| (node, key))) {
            eventually("the nodes agree", || {
                node.get([key]).unwrap().map(|it| [it[0]]) == model[usize::from(key)]
            });
        }
    }
}
