//! Undoing a transaction's steps, and transactions that take long.

use std::sync::mpsc;

use wane::{Cache, Transaction};

use crate::support::{PATIENCE, Rig, all_keys, in_each_storage, secs};

fn put(transaction: &mut Transaction<'_>, key: &str, value: &str) {
    transaction.with_entry(key, |entry| entry.put(value, None)).unwrap();
}

#[test]
fn rollback_leaves_no_trace_of_the_steps_since_the_savepoint() {
    in_each_storage(|builder, _| {
        let mut rig = Rig::lazy(builder);
        rig.with_tags(["tag"]).unwrap().put_with_ttl("old", "1", secs(9)).unwrap();
        rig.put("removed", "1").unwrap();
        rig.log();

        let mut all = rig.lock_all().unwrap();
        assert!(!all.rollback());
        put(&mut all, "before", "1");
        all.savepoint();
        ["old", "old", "new", "before"].into_iter().for_each(|key| put(&mut all, key, "2"));
        all.with_entry("removed", |entry| Ok((entry.get(), entry.remove()))).unwrap();
        assert_eq!(all.len().unwrap(), 3);
        assert!(all.rollback());
        put(&mut all, "after", "1");
        all.commit().unwrap();

        assert_eq!(rig.log(), ["created before=1", "created after=1"]);
        assert_eq!(all_keys(&rig), ["after", "before", "old", "removed"]);
        assert!(rig.iter().all(|entry| entry.unwrap().1 == "1"));
        assert_eq!(rig.left("old"), Some(secs(9)));
        let stats = rig.stats();
        assert_eq!((stats.created, stats.updated, stats.hits), (4, 0, 0));
        assert_eq!(rig.purge(wane::Purge::tag("tag")).unwrap(), 1);
    });
}

#[test]
fn without_a_rollback_the_steps_count_and_after_a_clear_there_is_none() {
    in_each_storage(|builder, _| {
        let mut rig = Rig::lazy(builder);
        let mut all = rig.lock_all().unwrap();
        all.savepoint();
        put(&mut all, "a", "1");
        all.clear().unwrap();
        put(&mut all, "b", &"x".repeat(5000));
        // Once in the cache, and once in its event.
        assert!((10_000..15_000).contains(&all.pending_bytes()), "{}", all.pending_bytes());
        put(&mut all, "b", "2");
        assert!(!all.rollback());
        all.commit().unwrap();
        let log = rig.log();
        assert_eq!([&log[0], &log[1], &log[3]], ["created a=1", "cleared", "updated b=2"]);
        assert_eq!((all_keys(&rig), rig.stats().created), (vec!["b".to_owned()], 2));
    });
}

#[test]
fn a_long_transaction_holds_up_its_own_keys_and_no_others() {
    let cache = Cache::builder().max_entries(1000).build().unwrap();
    let mut long = cache.lock_keys_for_long(["held"]).unwrap();
    put(&mut long, "held", "first");
    std::thread::scope(|scope| {
        let (report, reports) = mpsc::channel();
        let (cache, other_report) = (&cache, report.clone());
        scope.spawn(move || {
            cache.with_entry("held", |entry| entry.append(" second")).unwrap();
            report.send("held").unwrap();
        });
        scope.spawn(move || {
            (0..2000).for_each(|key| _ = cache.put(key.to_string(), "v").unwrap());
            assert!(cache.stats().entries <= 1000);
            other_report.send("others").unwrap();
        });
        assert_eq!(reports.recv_timeout(PATIENCE), Ok("others"));
        long.commit().unwrap();
        assert_eq!(reports.recv_timeout(PATIENCE), Ok("held"));
    });
    assert_eq!(cache.get("held").unwrap().unwrap(), "first second");
}

#[test]
fn no_increment_is_lost_while_long_transactions_come_and_go() {
    let cache = Cache::builder().build().unwrap();
    let increment = |entry: &mut wane::LockedEntry<'_>| {
        let old = entry.peek().map_or(0, |old| u32::from_le_bytes(old.try_into().unwrap()));
        entry.edit((old + 1).to_le_bytes())
    };
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let cache = &cache;
            scope.spawn(move || {
                for _ in 0..5000 {
                    match thread {
                        0 => cache.with_entry("n", increment),
                        1 => cache.lock_keys(["n"]).unwrap().with_entry("n", increment),
                        _ => cache.lock_keys_for_long(["n"]).unwrap().with_entry("n", increment),
                    }
                    .unwrap();
                }
            });
        }
    });
    assert_eq!(cache.get("n").unwrap().unwrap(), 20_000_u32.to_le_bytes());
}
