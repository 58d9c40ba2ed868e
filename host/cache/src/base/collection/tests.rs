use std::collections::{BTreeMap, BTreeSet};

use super::CollectionKind::{Hash, Set};
use super::*;

fn contents(collection: &Collection) -> BTreeMap<Vec<u8>, Vec<u8>> {
    collection.iter().map(|(name, value)| (name.to_vec(), value.to_vec())).collect()
}

fn json(collection: &Collection) -> String {
    format!("{collection:?}")
}

fn numbered(count: u32) -> Collection {
    let mut hash = Collection::new(Hash);
    (0..count).for_each(|number| _ = hash.insert(&number.to_le_bytes(), b"value"));
    hash
}

#[test]
fn it_behaves_as_a_map_and_clones_keep_what_they_had() {
    let mut random = fastrand::Rng::with_seed(1);
    for names in [5, 200, 3000] {
        let (mut hash, mut model, mut kept) = (Collection::new(Hash), BTreeMap::new(), Vec::new());
        for step in 0..12_000 {
            let name = random.u32(..names).to_string().into_bytes();
            // It grows for the first half, and then shrinks.
            if (random.u8(..10) < 9) == (step < 6000) {
                let len = [0, 10, 127, 128, 20_000][random.usize(..=1 + step % 50 / 49 * 3)];
                let value = vec![random.u8(..); len];
                assert_eq!(hash.insert(&name, &value), model.insert(name.clone(), value).is_none());
            } else {
                assert_eq!(hash.remove(&name), model.remove(&name).is_some());
            }
            assert_eq!(hash.get(&name), model.get(&name).map(Vec::as_slice));
            assert_eq!(hash.len(), model.len());
            kept.extend((step % 1000 == 0).then(|| (hash.clone(), model.clone())));
        }
        for (hash, model) in kept {
            assert_eq!(contents(&hash), model);
            assert_eq!(hash.pack().len(), hash.size());
            assert_eq!(contents(&Collection::unpack(Hash, &hash.pack())), model);
            assert!((0..=hash.len()).filter_map(|at| hash.nth(at)).eq(hash.iter()));
        }
    }
}

#[test]
fn scan_visits_all_that_stay_while_others_come_and_go() {
    for others in [0..20_000_u32, 0..0] {
        let mut hash = numbered(if others.is_empty() { 20_000 } else { 500 });
        let (mut seen, mut next, mut pages) = (BTreeSet::new(), Some(0), 0);
        let (mut added, mut removed) = (others.map(|it| it + 500), 500..20_000_u32);
        let is_growing = added.len() > 0;
        while let Some(cursor) = next {
            next = hash.scan(cursor, 10, |name, _| _ = seen.insert(name.to_vec()));
            pages += 1;
            added.by_ref().take(300).for_each(|it| _ = hash.insert(&it.to_le_bytes(), b""));
            let gone = removed.by_ref().take(if is_growing { 0 } else { 300 });
            gone.for_each(|it| _ = hash.remove(&it.to_le_bytes()));
        }
        assert!(pages > 10, "{pages} pages");
        assert!((0..500_u32).all(|number| seen.contains(&number.to_le_bytes()[..])));
    }
    assert_eq!(numbered(500).scan(u64::MAX, 10, |_, _| {}), None);
}

#[test]
fn change_allocates_little_whatever_the_size() {
    let large = numbered(200_000);
    let mut changed = large.clone();
    let allocated = allocation_counter::measure(|| _ = changed.insert(b"new", b"value"));
    assert!(allocated.bytes_total < 8192, "{allocated:?}");
    assert_eq!((large.len(), changed.len()), (200_000, 200_001));
}

#[test]
fn memory_is_what_is_allocated_and_goes_with_the_items() {
    let mut hash = Collection::new(Hash);
    let held = allocation_counter::measure(|| hash = numbered(50_000)).bytes_current as usize;
    assert!((held..held * 3 / 2).contains(&hash.memory()), "{} for {held}", hash.memory());
    (1..50_000_u32).for_each(|number| _ = hash.remove(&number.to_le_bytes()));
    assert_eq!(hash.memory(), numbered(1).memory());
}

#[test]
fn json_keeps_the_order_of_a_small_one_and_takes_any_bytes() {
    let (mut hash, mut set) = (Collection::new(Hash), Collection::new(Set));
    for (name, value) in [(&b"z"[..], "é\"".as_bytes()), (b"a", b"1"), (b"\xFF", b"\xE9\n")] {
        hash.insert(name, value);
        set.insert(name, value);
    }
    hash.insert(b"a", b"2");
    assert_eq!(json(&hash), r#"{"z":"é\"","a":"2","ÿ":"é\n"}"#);
    assert_eq!(json(&set), r#"["z","a","ÿ"]"#);
    assert_eq!(json(&Collection::new(Hash)), "{}");
}

#[test]
fn damaged_bytes_unpack_to_the_items_that_are_whole() {
    let packed = numbered(3).pack();
    assert_eq!(Collection::unpack(Hash, &packed[..packed.len() - 1]), numbered(2));
    assert!(Collection::unpack(Hash, &[0xFF; 64]).is_empty());
}
