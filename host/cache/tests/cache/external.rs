//! Reading and writing through to a store, and serving stale values.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, mpsc};

use bytes::Bytes;
use wane::{BoxError, Cache, CacheBuilder, Compute, Error, EventKind, Expiry, ExternalStore, Put};

use crate::support::{Rig, all_keys, answering, in_each_storage, secs};

#[derive(Default)]
struct Table {
    rows: Mutex<BTreeMap<Vec<u8>, Bytes>>,
    is_down: AtomicBool,
}

impl Table {
    fn with(key: &str, value: &'static str) -> Arc<Self> {
        Arc::new(Table {
            rows: Mutex::new([(key.into(), value.into())].into()),
            ..Table::default()
        })
    }

    fn rows(&self) -> Result<std::sync::MutexGuard<'_, BTreeMap<Vec<u8>, Bytes>>, BoxError> {
        if self.is_down.load(SeqCst) { Err("down".into()) } else { Ok(self.rows.lock().unwrap()) }
    }
}

impl ExternalStore for Table {
    fn load(&self, key: &[u8]) -> Result<Option<Bytes>, BoxError> {
        Ok(self.rows()?.get(key).cloned())
    }

    fn write(&self, key: &[u8], value: &[u8]) -> Result<(), BoxError> {
        self.rows().map(|mut rows| _ = rows.insert(key.to_vec(), Bytes::copy_from_slice(value)))
    }

    fn delete(&self, key: &[u8]) -> Result<(), BoxError> {
        self.rows().map(|mut rows| _ = rows.remove(key))
    }
}

#[test]
fn expiry_eviction_and_clearing_leave_the_store_alone() {
    let table = Table::with("loaded", "0");
    let rig = Rig::lazy(Cache::builder().write_through(table.clone()).ttl(secs(5)).max_entries(1));
    rig.put_many([("evicted", "1"), ("expired", "2")]).unwrap();
    rig.pass(secs(5));
    assert_eq!(rig.len().unwrap(), 0);
    rig.clear().unwrap();
    assert_eq!(rig.get_many(["loaded", "evicted", "expired"]).unwrap().iter().flatten().count(), 3);
}

#[test]
fn the_store_gets_writes_that_the_cache_declines_and_removes_of_keys_that_it_lacks() {
    let table = Table::with("old", "0");
    let rig = Rig::lazy(Cache::builder().write_through(table.clone()).ttl(secs(0)));
    assert_eq!(rig.put("new", "1").unwrap(), Put::NotStored);
    assert!(!rig.remove("old").unwrap());
    assert_eq!(*table.rows().unwrap(), [(b"new".to_vec(), "1".into())].into());
}

#[test]
fn a_failed_write_through_changes_nothing() {
    let table = Table::with("a", "1");
    let mut rig = Rig::lazy(Cache::builder().write_through(table.clone()));
    rig.get("a").unwrap();
    table.is_down.store(true, SeqCst);
    assert!(matches!(rig.put("a", "2"), Err(Error::WriteThrough(_))));
    assert!(matches!(rig.remove("a"), Err(Error::WriteThrough(_))));
    assert_eq!(rig.get("a").unwrap().unwrap(), "1");
    assert_eq!(rig.log(), ["created a=1"]);
}

#[test]
fn what_depends_on_the_present_value_sees_the_stores_whether_or_not_the_policy_keeps_it() {
    let declining = || answering(Expiry::NOW, Expiry::UNCHANGED, Expiry::UNCHANGED).0;
    type Operation = fn(&Cache) -> bool;
    let operations: [(Operation, Option<&str>); 7] = [
        (
            |cache| cache.compute("a", |old| Compute::Put([old.unwrap(), b"2"].concat())).is_ok(),
            Some("12"),
        ),
        (|cache| !cache.put_if_absent("a", "2").unwrap(), Some("1")),
        (|cache| cache.replace("a", "2").unwrap(), Some("2")),
        (|cache| cache.replace_if("a", "1", "2").unwrap(), Some("2")),
        (|cache| cache.get_and_put("a", "2").unwrap().unwrap() == "1", Some("2")),
        (|cache| cache.remove_if("a", "1").unwrap(), None),
        (|cache| cache.get_and_remove("a").unwrap().unwrap() == "1", None),
    ];
    for (operation, stored) in operations {
        for (builder, is_kept) in
            [(Cache::builder().ttl(secs(5)), true), (Cache::builder().policy(declining()), false)]
        {
            let table = Table::with("a", "0");
            let rig = Rig::lazy(builder.write_through(table.clone()).stale_if_error(secs(60)));
            rig.get("a").unwrap();
            table.write(b"a", b"1").unwrap();
            rig.pass(secs(5));
            assert!(operation(&rig));
            assert_eq!(table.load(b"a").unwrap(), stored.map(Bytes::from));
            assert_eq!(
                rig.peek("a").unwrap().map(Bytes::from),
                stored.filter(|_| is_kept).map(Bytes::from)
            );
        }
    }
}

#[test]
fn increments_lose_nothing_while_their_key_is_evicted_and_cleared() {
    let table = Table::with("n", "100");
    let cache = Cache::builder().write_through(table.clone()).max_entries(1).build().unwrap();
    let increment = |old: Option<&[u8]>| {
        let old: u32 = str::from_utf8(old.unwrap()).unwrap().parse().unwrap();
        Compute::Put((old + 1).to_string().into())
    };
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for round in 0..200 {
                    cache.compute("n", increment).unwrap();
                    cache.get("n").unwrap();
                    if round % 2 == 0 {
                        cache.clear().unwrap()
                    } else {
                        _ = cache.put("other", "").unwrap()
                    }
                }
            });
        }
    });
    assert_eq!(table.load(b"n").unwrap().unwrap(), "900");
    table.is_down.store(true, SeqCst);
    cache.clear().unwrap();
    assert!(matches!(cache.compute("n", increment), Err(Error::Load(_))));
}

#[test]
fn a_slow_write_holds_up_no_other_key() {
    struct Slow(mpsc::SyncSender<()>);

    impl ExternalStore for Slow {
        fn load(&self, _: &[u8]) -> Result<Option<Bytes>, BoxError> {
            Ok(Some("loaded".into()))
        }

        fn write(&self, _: &[u8], _: &[u8]) -> Result<(), BoxError> {
            Ok(self.0.send(()).and_then(|()| self.0.send(()))?)
        }
    }

    let (sender, steps) = mpsc::sync_channel(0);
    let cache = Cache::builder()
        .write_through(Arc::new(Slow(sender)))
        .max_entries(10)
        .eviction(wane::Eviction::Fifo)
        .build()
        .unwrap();
    // It is the next to be evicted, too.
    cache.get("slow").unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| cache.put("slow", "1").unwrap());
        steps.recv().unwrap();
        assert!((0..1000).all(|key| cache.get(key.to_string()).unwrap().is_some()));
        steps.recv().unwrap();
    });
}

/// A cache whose entry `a=old` expired a second ago, and whose store now has `a=new`.
fn just_expired(builder: CacheBuilder) -> (Rig, Arc<Table>) {
    let table = Table::with("a", "old");
    let rig = Rig::lazy(builder.read_through(table.clone()).ttl(secs(10)));
    rig.get("a").unwrap();
    table.write(b"a", b"new").unwrap();
    rig.pass(secs(11));
    (rig, table)
}

#[test]
fn a_stale_value_is_served_while_one_refresh_runs() {
    let (policy, calls) = answering(Expiry::DEFAULT, Expiry::UNCHANGED, Expiry::after(secs(30)));
    let (mut rig, table) =
        just_expired(Cache::builder().policy(policy).stale_while_revalidate(secs(5)));
    assert!(!rig.has("a") && all_keys(&rig).is_empty());
    assert_eq!(rig.log(), ["created a=old", "expired a=old"]);
    let hold_the_refresh = table.rows().unwrap();
    for value in rig.get_many(["a"; 3]).unwrap().into_iter().flatten() {
        assert!(value.is_stale() && value == "old");
    }
    drop(hold_the_refresh);
    assert_eq!(rig.wait_for(EventKind::Created).value.unwrap(), "new");
    assert_eq!(
        (calls.take(), rig.stats().loads, rig.left("a")),
        (vec!["create", "update"], 2, Some(secs(30)))
    );
    assert!(!rig.get("a").unwrap().unwrap().is_stale());
}

#[test]
fn a_stale_value_stands_in_for_errors_until_the_window_ends() {
    let (mut rig, table) = just_expired(Cache::builder().stale_if_error(secs(5)));
    table.is_down.store(true, SeqCst);
    assert!(rig.get("a").unwrap().unwrap().is_stale());
    rig.pass(secs(4));
    assert!(matches!(rig.get("a"), Err(Error::Load(_))));
    assert_eq!((rig.log().len(), rig.stats().bytes), (2, 0));
}

#[test]
fn what_must_not_be_stale_is_not() {
    let marked = answering(Expiry::DEFAULT.no_stale(), Expiry::UNCHANGED, Expiry::UNCHANGED).0;
    type Prepare = fn(&Rig, &Table);
    let cases: [(CacheBuilder, Prepare); 4] = [
        (Cache::builder().policy(marked), |_, _| {}),
        (Cache::builder().max_ttl(secs(10)), |_, _| {}),
        (Cache::builder(), |rig, _| assert!(!rig.remove("a").unwrap())),
        (Cache::builder(), |rig, table| {
            assert!(table.delete(b"a").is_ok() && rig.get("a").unwrap().is_none())
        }),
    ];
    for (builder, prepare) in cases {
        let (rig, table) = just_expired(builder.stale_if_error(secs(60)));
        prepare(&rig, &table);
        table.is_down.store(true, SeqCst);
        assert!(rig.get("a").is_err());
    }
}

#[test]
fn a_refresh_that_would_keep_the_old_deadline_is_a_create() {
    let (policy, calls) = answering(Expiry::after(secs(10)), Expiry::UNCHANGED, Expiry::UNCHANGED);
    let (rig, _table) = just_expired(Cache::builder().policy(policy).stale_if_error(secs(5)));
    assert_eq!(rig.get("a").unwrap().unwrap(), "new");
    assert_eq!((calls.take(), rig.left("a")), (vec!["create", "update", "create"], Some(secs(10))));
}

#[test]
fn stale_while_revalidate_without_a_loader_is_refused() {
    assert!(
        Cache::builder()
            .stale_while_revalidate(secs(1))
            .build()
            .unwrap_err()
            .to_string()
            .contains("need a loader")
    );
}

#[test]
fn a_window_that_is_shortened_serves_nothing_older() {
    let (rig, table) = just_expired(Cache::builder().stale_if_error(secs(3600)));
    rig.pass(secs(3000));
    rig.sweep().unwrap();
    rig.reconfigure(Cache::builder().read_through(table.clone()).stale_if_error(secs(30))).unwrap();
    table.is_down.store(true, SeqCst);
    assert!(rig.get("a").is_err());
}

#[cfg(feature = "disk")]
#[test]
fn at_max_disk_reads_load_and_writes_do_not_reach_the_store() {
    let (directory, table) = (tempfile::tempdir().unwrap(), Table::with("a", "1"));
    let storage = wane::Storage::Persistent(directory.path().to_owned());
    let cache =
        Cache::builder().storage(storage).max_disk(1).write_through(table.clone()).build().unwrap();
    assert!(matches!(cache.put("a", "2"), Err(Error::DiskFull { .. })));
    assert_eq!(cache.get("a").unwrap().unwrap(), "1");
}

#[test]
fn a_window_that_is_changed_counts_from_the_real_deadline() {
    for (before, after) in [(3600, 60), (60, 3600)] {
        in_each_storage(|builder, _| {
            let (rig, table) = just_expired(builder.clone().stale_if_error(secs(before)));
            rig.sweep().unwrap();
            rig.reconfigure(builder.read_through(table.clone()).stale_if_error(secs(after)))
                .unwrap();
            table.is_down.store(true, SeqCst);
            let mut since_deadline = 1;
            for next in [20, 59, 60, 90, 3550, 3599, 3600, 3700] {
                rig.pass(secs(next - std::mem::replace(&mut since_deadline, next)));
                assert_eq!(rig.get("a").is_ok(), next < after, "{next} s into a window of {after}");
            }
        });
    }
}

#[test]
fn write_through_is_turned_on_and_off_under_load_and_loses_no_increment() {
    in_each_storage(|builder, _| {
        let (table, cache) = (Arc::<Table>::default(), builder.clone().build().unwrap());
        let increment = |old: Option<&[u8]>| Compute::Put(vec![0; old.map_or(0, <[u8]>::len) + 1]);
        std::thread::scope(|scope| {
            let writers = [(); 3].map(|()| {
                scope.spawn(|| (0..1000).for_each(|_| _ = cache.compute("n", increment).unwrap()))
            });
            while !writers.iter().all(|writer| writer.is_finished()) {
                cache.reconfigure(builder.clone().write_through(table.clone())).unwrap();
                cache.reconfigure(builder.clone()).unwrap();
            }
        });
        assert_eq!(cache.get("n").unwrap().unwrap().len(), 3000);

        cache.put("off", "1").unwrap();
        cache.reconfigure(builder.write_through(table.clone())).unwrap();
        cache.put("on", "1").unwrap();
        assert_eq!(
            [b"off".as_slice(), b"on"].map(|key| table.load(key).unwrap().is_some()),
            [false, true]
        );
    });
}

#[test]
fn a_put_over_a_value_that_the_policy_declines_replaces_an_invalidated_key() {
    in_each_storage(|builder, _| {
        let declining = answering(Expiry::NOW, Expiry::UNCHANGED, Expiry::UNCHANGED).0;
        let builder = builder.policy(declining).action(wane::Action::Invalidate);
        let rig = Rig::lazy(builder.write_through(Arc::<Table>::default()));
        rig.put_with_ttl("a", "1", secs(1)).unwrap();
        rig.pass(secs(1));
        rig.sweep().unwrap();
        rig.with_entry("a", |entry| entry.put("2", Some(secs(60)))).unwrap();
        assert_eq!(
            (rig.peek("a").unwrap().unwrap(), rig.left("a")),
            ("2".as_bytes().into(), Some(secs(60)))
        );
    });
}
