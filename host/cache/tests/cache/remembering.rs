//! What a hook learns of a key's last value.

use std::sync::{Arc, Mutex};

use wane::{
    Cache, CacheBuilder, ClientTtl, Collection, CollectionKind, Entry, Expiry, ExpiryPolicy,
    ManualClock, ObjectCache,
};

use crate::support::{Rig, hooks, in_each_storage, secs};

/// What the latest hook that was not for a read has seen.
#[derive(Clone, Default)]
struct Seen(Arc<Mutex<String>>);

impl Seen {
    fn policy(&self) -> impl ExpiryPolicy {
        let seen = self.clone();
        hooks(move |hook, entry: &Entry<'_>| {
            let (lifetime, age) = (entry.previous_lifetime(), entry.previous_age());
            let facts =
                format!("{:?} {lifetime:?} {age:?} {:?}", entry.changed(), entry.previous_hits());
            if hook == "access" {
                assert_eq!(facts, NOTHING);
                return Expiry::UNCHANGED;
            }
            *seen.0.lock().unwrap() = facts;
            Expiry::after(secs(10))
        })
    }

    #[track_caller]
    fn is(&self, expected: &str) {
        assert_eq!(*self.0.lock().unwrap(), expected);
    }
}

const NOTHING: &str = "None None None None";

fn remembers(start: impl Fn(CacheBuilder) -> Rig, builder: CacheBuilder) {
    let seen = Seen::default();
    let rig = start(builder.policy(seen.policy()).client_ttl(ClientTtl::Shorten));
    rig.put("k", "a").unwrap();
    seen.is(NOTHING);
    (0..2).for_each(|_| _ = rig.get("k").unwrap());
    rig.flush().unwrap();
    rig.pass(secs(15));
    rig.sweep().unwrap();
    rig.put("k", "a").unwrap();
    seen.is("Some(false) Some(10s) Some(15s) Some(2)");
    rig.pass(secs(10));
    rig.put("k", "b").unwrap();
    seen.is("Some(true) Some(10s) Some(10s) Some(0)");

    for (value, changed) in [("b", false), ("c", true)] {
        rig.put("k", value).unwrap();
        seen.is(&format!("Some({changed}) None None None"));
    }
    rig.set_ttl("k", secs(60)).unwrap();
    seen.is(NOTHING);
    rig.remove("k").unwrap();
    rig.put("k", "c").unwrap();
    seen.is(NOTHING);
    assert_eq!(rig.stats().policy_failures, 0);
}

#[test]
fn create_sees_the_last_value_if_that_expired() {
    in_each_storage(|builder, _| remembers(Rig::lazy, builder));
}

#[test]
#[cfg(feature = "cluster")]
#[ignore = "needs redis-server; tests/run installs it"]
fn create_sees_the_last_value_in_a_cluster() {
    let redis = crate::redis::Redis::start();
    for scope in [wane::Scope::Shared, wane::Scope::Replicated, wane::Scope::Partitioned] {
        println!("{scope:?}");
        let clock = ManualClock::new();
        let builder = Cache::builder().cluster(&redis.cluster(scope.as_str(), &clock), "c", scope);
        let start = |builder| {
            let rig = Rig::on(builder, clock.clone());
            // This waits until the node follows Redis. Before that, it keeps no copy to count hits in.
            rig.purge(wane::Purge::tag("none")).unwrap();
            rig
        };
        remembers(start, builder);
    }
}

#[test]
fn a_sweep_remembers_each_large_value_as_its_own() {
    let seen = Seen::default();
    let rig = Rig::lazy(Cache::builder().policy(seen.policy()));
    let store = |key: u8, last: u8| {
        let mut value = vec![key; 70_000];
        value.push(last);
        match key % 3 {
            0 => _ = rig.put([key], value).unwrap(),
            1 => {
                let mut hash = Collection::new(CollectionKind::Hash);
                hash.insert(b"field", &value);
                rig.with_entry([key], |entry| entry.put_collection(hash, None)).unwrap();
            }
            _ => _ = rig.with_entry([key], |entry| entry.append(value)).unwrap(),
        }
    };
    (0..100).for_each(|key| store(key, 0));
    rig.pass(secs(10));
    assert_eq!(rig.sweep().unwrap(), 100);
    for key in 0..100 {
        store(key, key % 2);
        seen.is(&format!("Some({}) Some(10s) Some(10s) Some(0)", key % 2 == 1));
    }
}

#[test]
fn objects_are_compared_by_their_json() {
    let (seen, clock) = (Seen::default(), ManualClock::new());
    let builder = Cache::builder().policy(seen.policy()).clock(clock.clone());
    let cache = ObjectCache::<u8, Vec<u8>>::new(builder).unwrap();
    cache.put(1, vec![1]).unwrap();
    for (value, changed) in [(1, false), (2, true)] {
        clock.advance(secs(10));
        cache.put(1, vec![value]).unwrap();
        seen.is(&format!("Some({changed}) Some(10s) Some(10s) Some(0)"));
    }
    cache.put(1, vec![2]).unwrap();
    seen.is("Some(false) None None None");
}

#[test]
fn what_is_remembered_is_bounded_and_counts_against_the_bound() {
    let (seen, bound) = (Seen::default(), 4 << 20);
    let rig = Rig::lazy(Cache::builder().policy(seen.policy()).max_memory(bound));
    let fill = |round: u32| {
        (0..20_000).for_each(|key| _ = rig.put(format!("{round}:{key}"), [0; 200]).unwrap())
    };
    for round in 0..3 {
        fill(round);
        rig.pass(secs(10));
    }
    fill(3);
    let stats = rig.stats();
    assert!(stats.remembered_keys > 1500 && stats.remembered_bytes < bound / 12, "{stats:?}");
    assert!((bound - 1000..=bound).contains(&(stats.bytes + stats.remembered_bytes)), "{stats:?}");

    rig.set_policy(wane::FixedRule::ttl(secs(10))).unwrap();
    assert!(rig.stats().remembered_bytes <= bound / 64);
}
