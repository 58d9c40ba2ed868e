//! How much space the files take, and how it comes back.

use fastrand::Rng;

use super::{SMALL, entry, get, new_disk, open, put, settle, write};
use crate::{Change, Durability, Id};

#[test]
fn the_files_stay_within_twice_the_entries_without_any_upkeep() {
    // Keys, how many of them are overwritten, and the length of values. Cold data is the worst case.
    for (keys, hot, len) in [(4000, 4000, 160), (4000, 3, 160), (9000, 9000, 0), (60, 6, 9000)] {
        let (disk, mut random) = (new_disk(1), Rng::with_seed(1));
        let (log, mut peak) = (open(&disk).unwrap(), 0);
        for key in (0..keys).chain((0..5 * keys).map(|_| random.u32(..hot))) {
            put(&log, entry(format!("{key:04}"), vec![1; len], 0)).unwrap();
            assert_eq!(log.file_bytes(), disk.state().used() as u64);
            peak = peak.max(log.file_bytes());
        }
        let weight = log.tally().weight;
        assert!(peak <= 2 * weight + 64 * SMALL.unit + 3 * len as u64, "{peak} for {weight}");
    }
}

#[test]
fn removing_everything_gives_all_space_back() {
    let disk = new_disk(1);
    let log = open(&disk).unwrap();
    let ids = Vec::from_iter((0..1000).map(|key| put(&log, entry(key, vec![1; 999], 0)).unwrap()));
    ids.into_iter().for_each(|id| _ = write(&log, Change::Remove(id), Durability::Soon).unwrap());
    settle(&log);
    assert!(disk.state().used() < 100);
}

#[test]
fn removing_some_entries_makes_room_on_a_full_disk() {
    let disk = new_disk(1);
    disk.state().capacity = 500_000;
    let log = open(&disk).unwrap();
    let ids: Vec<Id> = (0..).map_while(|key| put(&log, entry(key, vec![1; 999], 0)).ok()).collect();
    assert!(ids.len() > 350 && log.health().is_err());
    // No segment is left without live records, and the oldest ones lose none.
    for &id in ids.iter().skip(ids.len() / 2).step_by(3) {
        write(&log, Change::Remove(id), Durability::Soon).unwrap();
    }
    settle(&log);
    settle(&log);
    log.health().unwrap();
    (1000..1040).for_each(|key| _ = put(&log, entry(key, vec![2; 999], 0)).unwrap());
    assert_eq!(get(&log, 0).unwrap().unwrap().value, vec![1; 999]);
}

#[test]
fn overwriting_a_few_keys_never_fills_a_small_disk() {
    let disk = new_disk(1);
    disk.state().capacity = 60_000;
    let log = open(&disk).unwrap();
    (0..3000).for_each(|key| _ = put(&log, entry(key % 20, vec![1; 300], 0)).unwrap());
}
