//! Hashes and sets, appending, and copying entries.

use std::sync::{Arc, Mutex};

use wane::CollectionKind::{Hash, Set};
use wane::{Cache, Collection, Error, Expiry, Put};

use crate::support::{Rig, hooks, in_each_storage, secs};

fn set_field(cache: &Cache, key: &str, field: &str, value: &str) -> wane::Result<()> {
    cache.with_entry(key, |entry| {
        let mut hash = entry.collection().cloned().unwrap_or_else(|| Collection::new(Hash));
        hash.insert(field.as_bytes(), value.as_bytes());
        entry.edit_collection(hash)
    })
}

fn numbered(count: u32) -> Collection {
    let mut set = Collection::new(Set);
    (0..count).for_each(|number| _ = set.insert(number.to_string().as_bytes(), b""));
    set
}

#[test]
fn hooks_and_subscribers_see_json_and_each_change_is_an_edit() {
    in_each_storage(|builder, _| {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let noted = Arc::clone(&seen);
        let mut rig = Rig::lazy(builder.policy(hooks(move |hook, entry| {
            let [old, new] = [entry.old_value().unwrap_or_default(), entry.value()];
            let [old, new] = [old, new].map(String::from_utf8_lossy);
            noted.lock().unwrap().push(format!("{hook} {} {old} {new}", entry.is_edit()));
            Expiry::after(secs(5))
        })));
        set_field(&rig, "k", "a", "1").unwrap();
        set_field(&rig, "k", "b", "2").unwrap();
        assert_eq!(
            *seen.lock().unwrap(),
            [r#"create false  {"a":"1"}"#, r#"update true {"a":"1"} {"a":"1","b":"2"}"#]
        );
        let value = rig.get("k").unwrap().unwrap();
        assert_eq!(value, r#"{"a":"1","b":"2"}"#);
        assert_eq!(value.collection().unwrap().get(b"b"), Some(&b"2"[..]));
        assert_eq!(rig.log()[1], r#"updated k={\"a\":\"1\",\"b\":\"2\"}"#);
        rig.pass(secs(5));
        assert!(!rig.has("k"));
    });
}

#[test]
#[cfg(feature = "disk")]
fn they_come_back_from_a_disk_with_their_kind_and_tags() {
    let directory = tempfile::tempdir().unwrap();
    let storage = wane::Storage::Persistent(directory.path().to_owned());
    let open = || Cache::builder().storage(storage.clone()).max_entries(1).build().unwrap();
    let cache = open();
    set_field(&cache.with_tags(["tag"]).unwrap(), "hash", "a", "1").unwrap();
    cache.with_entry("set", |entry| entry.put_collection(numbered(5000), None)).unwrap();
    set_field(&cache, "string", "a", "1").unwrap();
    cache.put("string", r#"{"a":"1"}"#).unwrap();
    cache.set_ttl("hash", secs(1000)).unwrap();
    drop(cache);

    let cache = open();
    let kind = |key| cache.peek(key).unwrap().unwrap().collection().map(Collection::kind);
    assert_eq!(["hash", "set", "string"].map(kind), [Some(Hash), Some(Set), None]);
    assert_eq!(cache.get("set").unwrap().unwrap().collection(), Some(&numbered(5000)));
    assert_eq!(cache.purge(wane::Purge::tag("tag")).unwrap(), 1);
}

#[test]
fn they_count_against_the_limits_as_they_grow_and_shrink() {
    let cache = Cache::builder().max_value_size(100_000).max_memory(1 << 20).build().unwrap();
    let put =
        |key: &str, count| cache.with_entry(key, |it| it.put_collection(numbered(count), None));
    put("set", 10_000).unwrap();
    assert!((60_000..300_000).contains(&cache.stats().bytes), "{}", cache.stats().bytes);
    assert!(matches!(put("set", 20_000), Err(Error::ValueTooLarge { limit: 100_000, .. })));
    assert_eq!(cache.peek("set").unwrap().unwrap().collection().unwrap().len(), 10_000);
    put("set", 1).unwrap();
    assert!(cache.stats().bytes < 500);

    (0..100).for_each(|key| _ = put(&key.to_string(), 10_000).unwrap());
    assert!(cache.stats().bytes <= 1 << 20 && cache.stats().evicted > 80);
    cache.clear().unwrap();
    assert_eq!(cache.stats().bytes, 0);
}

#[test]
fn changing_a_part_allocates_nothing_for_the_rest() {
    let cache = Cache::builder().policy(hooks(|_, _| Expiry::NEVER)).build().unwrap();
    let append = || cache.with_entry("log", |entry| entry.append("line")).unwrap();
    cache.put("log", vec![b'x'; 4 << 20]).unwrap();
    append();
    (0..50_000).for_each(|field| set_field(&cache, "hash", &field.to_string(), "value").unwrap());
    let allocated = allocation_counter::measure(|| {
        assert_eq!(append(), (4 << 20) + 8);
        set_field(&cache, "hash", "7", "new").unwrap();
        assert_eq!(cache.get("hash").unwrap().unwrap().collection().unwrap().len(), 50_000);
    });
    assert!(allocated.bytes_total < 10_000, "{allocated:?}");
}

#[test]
fn appending_changes_no_value_that_was_read_or_copied() {
    in_each_storage(|builder, _| {
        let cache = builder.build().unwrap();
        let append = |key, end: &str| cache.with_entry(key, |entry| entry.append(end)).unwrap();
        let mut expected = String::new();
        for line in (0..1000).map(|number| format!("{number}\n")) {
            expected += &line;
            assert_eq!(append("a", &line), expected.len());
        }
        let read = cache.get("a").unwrap().unwrap();
        let copy = cache.with_entry("a", |entry| Ok(entry.copy())).unwrap().unwrap();
        cache.with_entry("b", |entry| entry.put_copy(&copy)).unwrap();
        append("a", "first");
        append("b", "second");
        assert_eq!(read, expected);
        assert_eq!(cache.get("a").unwrap().unwrap(), format!("{expected}first"));
        assert_eq!(cache.get("b").unwrap().unwrap(), format!("{expected}second"));
    });
}

#[test]
fn a_copy_in_another_cache_has_the_time_that_was_left_within_its_max_ttl() {
    let (from, to) = (Rig::lazy(Cache::builder()), Rig::lazy(Cache::builder().max_ttl(secs(50))));
    to.pass(secs(1000));
    for (ttl, left) in [(30, 20), (100, 40)] {
        from.put_with_ttl("k", "v", secs(ttl)).unwrap();
        from.pass(secs(10));
        let copy = from.with_entry("k", |entry| Ok(entry.copy())).unwrap().unwrap();
        assert_ne!(to.with_entry("k", |entry| entry.put_copy(&copy)).unwrap(), Put::NotStored);
        assert_eq!(to.left("k"), Some(secs(left)));
    }
}

#[test]
fn a_loaders_bytes_do_not_take_the_place_of_a_collection() {
    let builder = Cache::builder().loader(|_: &[u8]| Ok::<_, Error>(Some("loaded"))).ttl(secs(10));
    let rig = Rig::lazy(builder.refresh_after(secs(1)).stale_while_revalidate(secs(60)));
    set_field(&rig, "k", "a", "1").unwrap();
    rig.pass(secs(5));
    assert_eq!(rig.get("k").unwrap().unwrap(), r#"{"a":"1"}"#);
    assert_eq!(rig.stats().refreshes, 0);
    rig.pass(secs(5));
    assert_eq!(rig.get("k").unwrap().unwrap(), "loaded");
}
