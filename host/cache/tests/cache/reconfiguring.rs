use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use wane::{Cache, EventKind, Eviction, Expiry, FixedRule};

use crate::support::{Rig, all_keys, hooks, secs};

#[test]
fn a_new_policy_keeps_deadlines_and_the_fixed_rule() {
    let rig =
        Rig::lazy(Cache::builder().policy(hooks(|_, _| Expiry::after(secs(5)))).ttl(secs(60)));
    rig.put("old", "1").unwrap();
    rig.set_policy(hooks(|_, _| Expiry::DEFAULT)).unwrap();
    rig.put("new", "1").unwrap();
    assert_eq!([rig.left("old"), rig.left("new")], [Some(secs(5)), Some(secs(60))]);
}

#[test]
fn a_lower_bound_evicts_in_the_new_order() {
    let rig = Rig::lazy(Cache::builder().max_entries(10).eviction(Eviction::Fifo));
    rig.put_many(["a", "b", "c", "d"].map(|key| (key, ""))).unwrap();
    rig.reconfigure(Cache::builder().max_entries(2).eviction(Eviction::Lifo)).unwrap();
    assert_eq!(all_keys(&rig), ["a", "b"]);
}

#[test]
fn a_lower_max_ttl_reaches_existing_entries() {
    let mut rig = Rig::lazy(Cache::builder());
    rig.put("a", "1").unwrap();
    rig.pass(secs(4));
    rig.reconfigure(Cache::builder().max_ttl(secs(10))).unwrap();
    assert_eq!(rig.left("a"), Some(secs(6)));
    rig.pass(secs(6));
    assert_eq!(rig.wait_for(EventKind::Expired).key, "a");
}

#[test]
fn refused_settings_change_nothing() {
    let rig = Rig::lazy(Cache::builder().ttl(secs(5)));
    assert!(rig.reconfigure(Cache::builder().max_entries(0)).is_err());
    rig.put("a", "1").unwrap();
    assert_eq!(rig.left("a"), Some(secs(5)));
}

#[test]
fn resharding_under_load_loses_no_entry_deadline_or_count() {
    let rig = Rig::lazy(Cache::builder().ttl(secs(60)));
    rig.put_many((0..2000).map(|key| (key.to_string(), key.to_string().repeat(key % 400))))
        .unwrap();
    let (cache, done) = (&rig.cache, AtomicBool::new(false));
    let reads = std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let keys = (0..2000).cycle().take_while(|_| !done.load(SeqCst));
            keys.inspect(|key| {
                assert_eq!(
                    cache.get(key.to_string()).unwrap().unwrap(),
                    key.to_string().repeat(key % 400)
                )
            })
            .count()
        });
        for bound in [2000, 1 << 20, 10_000].repeat(5) {
            cache
                .reconfigure(Cache::builder().policy(FixedRule::ttl(secs(1))).max_entries(bound))
                .unwrap();
        }
        done.store(true, SeqCst);
        reader.join().unwrap()
    });
    assert_eq!(
        (rig.stats().hits, rig.stats().entries, rig.left("7")),
        (reads as u64, 2000, Some(secs(60)))
    );
    rig.pass(secs(60));
    assert_eq!(rig.len().unwrap(), 0);
}

#[test]
fn a_hook_sees_every_read_of_a_key_that_many_threads_have_read() {
    let cache = Cache::builder().ttl(secs(3600)).build().unwrap();
    cache.put("hot", "1").unwrap();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                (0..15_000).for_each(|_| assert_eq!(cache.get("hot").unwrap().unwrap(), "1"))
            });
        }
    });
    cache.set_policy(hooks(|_, entry| Expiry::after(secs(entry.hits())))).unwrap();
    cache.get("hot").unwrap();
    assert_eq!(cache.remaining("hot").unwrap().unwrap().as_secs().div_ceil(100), 600);
    assert_eq!(cache.stats().hits, 60_001);
}

#[test]
fn one_setting_changes_and_the_rest_stay() {
    let builder = Cache::builder().ttl(secs(9)).max_value_size(5);
    let rig = Rig::lazy(builder.loader(|_| Ok::<_, wane::Error>(Some("new"))));
    rig.put_many([("a", ""), ("b", "")]).unwrap();
    rig.update_settings(|settings| settings.max_entries(1)).unwrap();
    assert!(rig.update_settings(|settings| settings.max_entries(0)).is_err());
    assert!(rig.len().unwrap() == 1 && rig.put("a", "too long").is_err());
    assert_eq!((rig.get("c").unwrap().is_some(), rig.left("c")), (true, Some(secs(9))));
    rig.update_settings(|settings| settings.ttl(secs(2))).unwrap();
    assert_eq!((rig.get("d").unwrap().is_some(), rig.left("d")), (true, Some(secs(2))));
    assert_eq!(rig.len().unwrap(), 1);
}
