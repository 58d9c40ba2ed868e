//! Writes of several changes, which a crash must keep whole or not at all.

use fastrand::Rng;

use super::{entry, get, new_disk, open, put, write_all};
use crate::{Change, Clock, Durability, LastUse, Log, Metadata, Write};

const KEYS: usize = 12;

type Values = Vec<Option<Vec<u8>>>;

fn values(log: &Log) -> Values {
    (0..KEYS).map(|key| get(log, key).unwrap().map(|entry| entry.value.to_vec())).collect()
}

/// Changes about half of the keys in one write. Returns the values after it, and whether it succeeded.
fn change_some(log: &Log, random: &mut Rng, before: &Values) -> (Values, bool) {
    let clears = random.u8(..6) == 0;
    let (mut after, mut changes) =
        (if clears { vec![None; KEYS] } else { before.clone() }, Vec::new());
    for (key, value) in after.iter_mut().enumerate() {
        let Ok(found) = log.get(key.to_string().as_bytes()) else { continue };
        match (found.filter(|_| !clears).map(|(id, _)| id), random.u8(..6)) {
            (Some(id), 0) => {
                *value = None;
                changes.push(Change::Remove(id));
            }
            (id, 1..3) => {
                let new = vec![random.u8(1..); random.usize(..900)];
                changes.push(Change::Put(id, entry(key, value.insert(new).clone(), 0)));
            }
            _ => {}
        }
    }
    let durability = if random.u8(..8) == 0 { Durability::Now } else { Durability::Soon };
    (after, changes.is_empty() && !clears || write_all(log, clears, changes, durability).is_ok())
}

#[test]
fn a_crash_leaves_the_state_after_some_whole_write() {
    let mut undone = 0;
    for seed in 0..400 {
        let (disk, mut random) = (new_disk(seed), Rng::with_seed(seed));
        let mut states = vec![vec![None; KEYS]];
        for _ in 0..5 {
            let log = open(&disk).unwrap();
            let found = values(&log);
            let place = states.iter().rposition(|state| *state == found);
            undone +=
                states.len() - 1 - place.unwrap_or_else(|| panic!("seed {seed} has half a write"));
            log.sync(Clock::default()).unwrap();
            states = vec![found];
            disk.state().kill(random.u64(..300));
            loop {
                let (after, is_made) = change_some(&log, &mut random, &states[states.len() - 1]);
                states.push(after);
                if !is_made {
                    break;
                }
                log.upkeep(Clock::default());
            }
            drop(log);
            disk.state().lose_power();
            disk.state().restart();
        }
    }
    assert!(undone > 2000, "{undone}");
}

#[test]
fn removing_several_entries_from_a_full_disk_is_atomic_too() {
    let mut outcomes = [0; 2];
    for calls in 0..12 {
        let disk = new_disk(calls);
        disk.state().capacity = 200_000;
        let log = open(&disk).unwrap();
        let ids = Vec::from_iter((0..).map_while(|key| put(&log, entry(key, vec![1; 99], 0)).ok()));
        log.sync(Clock::default()).unwrap();
        disk.state().kill(calls);
        let removals = ids[..KEYS].iter().map(|&id| Change::Remove(id)).collect();
        _ = write_all(&log, false, removals, Durability::Now);
        drop(log);
        disk.state().restart();
        let left = values(&open(&disk).unwrap()).iter().flatten().count();
        assert!(left == 0 || left == KEYS, "{left} are left after {calls} calls");
        outcomes[left / KEYS] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 0), "{outcomes:?}");
}

#[test]
fn the_last_uses_count_a_write_that_the_head_has_missed() {
    let (disk, last_uses) = (new_disk(1), [LastUse::Expired, LastUse::At(40)]);
    let (log, clock) = (open(&disk).unwrap(), Clock { time: 50, wall: 0, last_uses });
    put(&log, entry("old", "", 0)).unwrap();
    assert!(!log.is_idle(clock));
    log.sync(clock).unwrap();
    assert!(log.is_idle(clock) && !log.is_idle(Clock::default()));
    drop(log);

    let log = open(&disk).unwrap();
    assert_eq!(log.opened_at(), clock);
    let mut new = entry("new", "", 0);
    new.metadata = Metadata { updated: 60, accessed: 60, ..new.metadata };
    let (changes, durability) = (vec![Change::Put(None, new)], Durability::Soon);
    log.write(Write { clears: false, changes, durability, clock, max_weight: u64::MAX }).unwrap();
    drop(log);
    let log = open(&disk).unwrap();
    assert_eq!(log.opened_at().last_uses, [LastUse::At(60); 2]);
}
