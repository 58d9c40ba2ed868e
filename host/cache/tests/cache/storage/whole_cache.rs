//! `cache_ttl` and `cache_tti` with a disk. `model` covers when they fire.

use tempfile::tempdir;
use wane::{Action, CacheAction, Clock, Error, EventKind, ManualClock};

use super::{overflow, persistent};
use crate::support::{Rig, all_keys, secs};

#[test]
fn destroy_closes_the_cache_and_frees_its_directory() {
    for storage in [overflow, persistent] {
        let directory = tempdir().unwrap();
        let builder =
            storage(directory.path()).max_entries(1).cache_tti(secs(10), CacheAction::Destroy);
        let mut rig = Rig::eager(builder.clone());
        rig.put_many([("a", "1"), ("b", "2")]).unwrap();
        rig.pass(secs(10));
        assert_eq!(rig.wait_for(EventKind::Cleared).action, Some(Action::Destroy));
        assert!(matches!(rig.get("a"), Err(Error::Closed)));

        let next = Rig::on(builder, ManualClock::starting_at(rig.clock.wall()));
        assert_eq!(next.len().unwrap(), 0);
    }
}

#[test]
fn the_time_runs_on_while_the_cache_is_stopped_and_a_timeout_fires_once() {
    let directory = tempdir().unwrap();
    let builder = persistent(directory.path()).cache_ttl(secs(100), CacheAction::Invalidate);
    let restart = |rig: Rig, stopped_for| {
        let clock = ManualClock::starting_at(rig.clock.wall() + secs(stopped_for));
        drop(rig);
        Rig::on(builder.clone(), clock)
    };
    let rig = Rig::eager(builder.clone());
    rig.put("a", "1").unwrap();
    let rig = restart(rig, 99);
    assert_eq!(all_keys(&rig), ["a"]);
    let rig = restart(rig, 1);
    assert_eq!((all_keys(&rig), rig.stats().cleared), (vec!["a!".to_owned()], 1));
    let rig = restart(rig, 1000);
    assert_eq!((all_keys(&rig), rig.stats().cleared), (vec!["a!".to_owned()], 0));
}

#[test]
fn a_timeout_that_is_new_at_a_start_counts_from_then() {
    let directory = tempdir().unwrap();
    let rig = Rig::eager(persistent(directory.path()));
    rig.put("a", "1").unwrap();
    let clock = ManualClock::starting_at(rig.clock.wall() + secs(1000));
    drop(rig);
    let rig = Rig::on(persistent(directory.path()).cache_ttl(secs(10), CacheAction::Clear), clock);
    rig.pass(secs(9));
    assert!(rig.has("a"));
    rig.pass(secs(1));
    assert!(!rig.has("a"));
}
