use std::pin::pin;
use std::sync::{Arc, Mutex};

use tokio::sync::oneshot;
use wane::{BoxError, Bytes, Cache, CacheBuilder, Error, Value};

use crate::support::{Rig, eventually, finish, poll, secs};

type Calls = Arc<Mutex<Vec<Vec<u8>>>>;

/// Keys are single letters, and every one but `x` loads as its capital.
fn with_bulk_loader(builder: CacheBuilder) -> (Rig, Calls) {
    let calls = Calls::default();
    let seen = Arc::clone(&calls);
    let builder = builder.bulk_loader(move |keys: &[Bytes]| {
        seen.lock().unwrap().push(keys.concat());
        let found = keys.iter().cloned().chain(["unasked".into()]).filter(|key| key != "x");
        Ok::<_, Error>(Vec::from_iter(found.map(|key| (key.clone(), key.to_ascii_uppercase()))))
    });
    (Rig::lazy(builder), calls)
}

fn letters(values: wane::Result<Vec<Option<Value>>>) -> String {
    values
        .unwrap()
        .iter()
        .map(|value| value.as_ref().map_or('-', |value| value[0].into()))
        .collect()
}

#[test]
fn get_many_asks_once_for_all_its_misses() {
    let (rig, calls) = with_bulk_loader(Cache::builder().negative_ttl(secs(1)));
    rig.put("b", "stored").unwrap();
    assert_eq!(letters(rig.get_many(["a", "b", "x", "c", "a"])), "As-CA");
    assert_eq!(letters(rig.get_many(["a", "x"])), "A-");
    assert_eq!(rig.get("d").unwrap().unwrap(), "D");
    assert_eq!(*calls.lock().unwrap(), [&b"axc"[..], b"d"]);
    assert!(!rig.has("unasked"));
}

#[test]
fn it_waits_for_keys_that_others_are_loading_and_they_for_it() {
    let (answer, origin) = oneshot::channel::<[(&str, &str); 1]>();
    let origin = Mutex::new(Some(origin));
    let cache = Cache::builder().async_bulk_loader(move |keys| {
        assert_eq!(keys, ["b"]);
        origin.lock().unwrap().take().unwrap()
    });
    let (cache, (answer_a, load_a)) = (cache.build().unwrap(), oneshot::channel::<&str>());
    let mut a = pin!(cache.get_with_async("a", load_a));
    let (mut many, mut b) = (pin!(cache.get_many_async(["a", "b"])), pin!(cache.get_async("b")));
    assert!(
        poll(a.as_mut()).is_pending()
            && poll(many.as_mut()).is_pending()
            && poll(b.as_mut()).is_pending()
    );
    answer.send([("b", "B")]).unwrap();
    assert!(poll(many.as_mut()).is_pending());
    assert_eq!(finish(b).unwrap().unwrap(), "B");
    answer_a.send("A").unwrap();
    finish(a).unwrap();
    assert_eq!(letters(finish(many)), "AB");
}

#[test]
fn stale_keys_are_refreshed_together() {
    let (rig, calls) =
        with_bulk_loader(Cache::builder().ttl(secs(1)).stale_while_revalidate(secs(9)));
    rig.put_many([("a", "1"), ("b", "2")]).unwrap();
    rig.pass(secs(1));
    assert_eq!(letters(rig.get_many(["a", "b"])), "12");
    eventually(|| rig.has("a") && rig.has("b"));
    assert_eq!(*calls.lock().unwrap(), [b"ab"]);
}

#[test]
fn a_failure_reaches_the_caller_unless_every_key_has_a_stale_value() {
    let builder = Cache::builder().ttl(secs(1)).stale_if_error(secs(9));
    let rig =
        Rig::lazy(builder.bulk_loader(|_| Err::<[(Bytes, Bytes); 0], BoxError>("down".into())));
    rig.put("a", "1").unwrap();
    rig.pass(secs(1));
    assert!(matches!(rig.get_many(["a", "b"]), Err(Error::Load(_))));
    assert_eq!(letters(rig.get_many(["a"])), "1");
}
