use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};
use wane::{BoxError, Cache, Codec, Compute, Error, EventFilter, Expiry, TypedCache, TypedPolicy};

use crate::support::{Rig, all_keys, hooks, secs};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Order {
    status: String,
}

fn order(status: &str) -> Order {
    Order { status: status.to_owned() }
}

#[test]
fn a_policy_sees_plain_string_keys_and_json_fields() {
    let policy = hooks(|_, entry| match (entry.key(), entry.value()) {
        (b"order:7", br#"{"status":"closed"}"#) => Expiry::after(secs(30)),
        _ => Expiry::NOW,
    });
    let rig = Rig::lazy(Cache::builder().policy(policy));
    let orders = TypedCache::<String, Order>::new(rig.cache.clone());
    orders.put("order:7", &order("closed")).unwrap();
    assert_eq!(orders.remaining("order:7").unwrap(), Some(secs(30)));
    assert_eq!(orders.get("order:7").unwrap(), Some(order("closed")));
}

#[test]
fn keys_of_any_type_stay_distinct_and_can_be_listed() {
    let cache = Cache::builder().build().unwrap();
    let keys = [
        None,
        Some("null".to_owned()),
        Some("7".to_owned()),
        Some("\"7\"".to_owned()),
        Some("a\"b".to_owned()),
    ];
    let typed = TypedCache::<Option<String>, u8>::new(cache.clone());
    keys.iter().for_each(|key| assert!(typed.put_if_absent(key, &1).unwrap()));
    let (mut listed, next) = typed.keys(0, 100).unwrap();
    listed.sort_by_key(|listed| keys.iter().position(|key| key == listed));
    assert_eq!((listed, next), (keys.to_vec(), None));

    cache.clear().unwrap();
    TypedCache::<(u8, bool), u8>::new(cache.clone()).put(&(1, true), &1).unwrap();
    assert_eq!(all_keys(&cache), ["[1,true]"]);
}

#[test]
fn conditional_writes_compare_values_and_not_their_encoding() {
    let cache = Cache::builder().build().unwrap();
    let orders = TypedCache::<u32, Order>::new(cache.clone());
    cache.put("7", r#"{ "status": "open" }"#).unwrap();
    assert!(!orders.remove_if(&7, &order("closed")).unwrap());
    assert!(orders.replace_if(&7, &order("open"), &order("closed")).unwrap());
    assert_eq!(orders.get_and_remove(&7).unwrap(), Some(order("closed")));
}

#[test]
fn compute_and_get_with_work_on_typed_values() {
    let counts = TypedCache::<String, u32>::new(Cache::builder().build().unwrap());
    assert_eq!(counts.get_with("a", || Ok::<_, BoxError>(41)).unwrap(), 41);
    assert_eq!(counts.compute("a", |old| Compute::Put(old.unwrap() + 1)).unwrap(), Some(42));
    assert_eq!(counts.peek("a").unwrap(), Some(42));
}

#[test]
fn a_value_of_another_type_is_an_error_and_stays() {
    let cache = Cache::builder().build().unwrap();
    cache.put("a", "not json").unwrap();
    let orders = TypedCache::<String, Order>::new(cache.clone());
    assert!(matches!(orders.get("a"), Err(Error::Codec(_))));
    assert!(matches!(orders.get_and_put("a", &order("open")), Err(Error::Codec(_))));
    assert!(matches!(orders.get_and_remove("a"), Err(Error::Codec(_))));
    assert_eq!(cache.get("a").unwrap().unwrap(), "not json");
}

#[test]
fn a_custom_codec_decides_the_bytes() {
    struct BigEndian;

    impl Codec<u16> for BigEndian {
        fn encode(&self, number: &u16) -> Result<Vec<u8>, BoxError> {
            Ok(number.to_be_bytes().to_vec())
        }

        fn decode(&self, bytes: &[u8]) -> Result<u16, BoxError> {
            Ok(u16::from_be_bytes(bytes.try_into()?))
        }
    }

    let cache = Cache::builder().build().unwrap();
    let numbers = TypedCache::<u16, u16, _>::with_codec(cache.clone(), BigEndian);
    numbers.put(&1, &258).unwrap();
    assert_eq!(cache.get([0, 1]).unwrap().unwrap(), [1, 2]);
    assert_eq!(numbers.get(&1).unwrap(), Some(258));
}

fn typed<K, V>() -> TypedCache<K, V> {
    TypedCache::new(Cache::builder().build().unwrap())
}

#[test]
fn every_finite_float_comes_back_to_the_bit() {
    let (floats, mut rng) = (typed::<u8, (f64, f32)>(), fastrand::Rng::with_seed(1));
    let sevenths = (0..2000).map(|n| (f64::from(n) / 7.0, n as f32 / -7.0));
    let any = (0..5000).map(|_| (f64::from_bits(rng.u64(..)), f32::from_bits(rng.u32(..))));
    for (wide, narrow) in sevenths.chain(any).filter(|(a, b)| a.is_finite() && b.is_finite()) {
        floats.put(&0, &(wide, narrow)).unwrap();
        let got = floats.get(&0).unwrap().unwrap();
        assert_eq!((got.0.to_bits(), got.1.to_bits()), (wide.to_bits(), narrow.to_bits()));
    }
}

#[test]
fn what_json_would_change_is_refused() {
    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum Id {
        Short(u8),
        Long(u64),
        Alike(u8),
    }
    fn refusal<T: Serialize + serde::de::DeserializeOwned>(value: T) -> String {
        let cache = typed::<u8, T>();
        let error = cache.put(&0, &value).unwrap_err().to_string();
        assert!(!cache.contains(&0).unwrap());
        error
    }
    assert!(refusal(f64::NAN).contains("no NaN or infinity"));
    assert!(refusal(vec![Some(f32::INFINITY)]).contains("no NaN or infinity"));
    assert!(refusal(Some(None::<u8>)).contains("another value"));
    assert!(refusal([Some(()), None]).contains("another value"));
    assert!(refusal(Id::Long(1)).contains("another value"));
    assert!(refusal(Id::Alike(1)).contains("another value"));
    let deep = (0..200).fold(serde_json::Value::Null, |inner, _| vec![inner].into());
    assert!(refusal(deep).contains("would not read back"));

    let nested = typed::<Option<Option<u8>>, u8>();
    assert!(nested.put(&None, &1).is_ok() && nested.get(&Some(None)).is_err());
    #[derive(Clone, Serialize, Deserialize)]
    enum Key {
        Known,
        #[serde(untagged)]
        Other(String),
        #[serde(untagged)]
        Labels {
            #[serde(flatten)]
            all: HashMap<String, u8>,
        },
    }
    let all = (0..5).map(|n| (n.to_string(), n)).collect();
    for key in [Key::Other("Known".to_owned()), Key::Labels { all }] {
        assert!(typed::<Key, u8>().put(&key, &1).is_err());
    }
    let sets = typed::<(u8, HashSet<u8>), u8>();
    assert!(sets.put(&(0, [1, 2].into()), &1).unwrap_err().to_string().contains("BTreeSet"));
}

#[test]
fn hash_maps_and_flattened_fields_are_fine_as_values() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Record {
        tags: HashSet<u128>,
        #[serde(flatten)]
        rest: HashMap<String, serde_json::Value>,
    }
    let rest = (0..20).map(|n| (n.to_string(), serde_json::json!([n, -1, 0.5, null]))).collect();
    let (cache, record) = (typed::<u8, Record>(), Record { tags: (0..20).collect(), rest });
    cache.put(&0, &record).unwrap();
    assert_eq!(cache.get(&0).unwrap(), Some(record));
}

#[test]
fn an_entry_that_no_longer_decodes_stays_until_a_load_replaces_it() {
    crate::support::in_each_storage(|builder, _| {
        let orders = builder
            .typed()
            .loader(|key: &String| Ok::<_, Error>(Some(order(key))))
            .build()
            .unwrap();
        orders.untyped().put_many(["a", "b", "c"].map(|key| (key, "7"))).unwrap();
        assert!(matches!(orders.get_with("a", || Err("down")), Err(Error::Load(_))));
        assert_eq!(orders.untyped().peek("a").unwrap().unwrap(), "7");
        assert_eq!(orders.get_with("a", || Ok::<_, Error>(order("own"))).unwrap(), order("own"));
        assert_eq!(orders.get("b").unwrap(), Some(order("b")));
        assert_eq!(orders.get_many(["c"]).unwrap(), [Some(order("c"))]);
        assert_eq!(orders.iter().filter(Result::is_ok).count(), 3);
    });
}

#[test]
fn policies_weighers_and_listeners_get_the_types() {
    crate::support::in_each_storage(|builder, _| {
        let policy = TypedPolicy::on_write(|id: &u64, order: &Order, _| {
            Expiry::after(secs(id * order.status.len() as u64))
        });
        let builder = builder.clock(wane::ManualClock::new()).typed().policy(policy);
        let orders = builder.weigher(|_, order| 1000 * order.status.len() as u32).build().unwrap();
        let (send, events) = std::sync::mpsc::channel();
        let listener = orders.listen(EventFilter::all(), move |it| {
            send.send((it.key, it.value, it.old_value)).unwrap()
        });
        orders.put(&2, &order("open")).unwrap();
        orders.put(&2, &order("closed")).unwrap();
        assert_eq!(orders.remaining(&2).unwrap(), Some(secs(12)));
        assert_eq!(orders.untyped().stats().bytes / 1000, 6);
        listener.unwrap().join();
        assert_eq!(
            events.iter().last(),
            Some((Some(2), Some(order("closed")), Some(order("open"))))
        );
        assert_eq!(
            orders.remove_where(|&id, order| id == 2 && order.status == "closed").unwrap(),
            1
        );
    });
}

#[test]
fn a_value_that_cannot_be_stored_fails_only_its_own_key_of_a_bulk_load() {
    let load = |keys: &[u8]| {
        Ok::<_, Error>(Vec::from_iter(keys.iter().map(|&key| (key, 1.0 / f64::from(key)))))
    };
    let inverses = Cache::builder().typed().bulk_loader(load).build().unwrap();
    assert!(matches!(inverses.get_many([&0, &2]), Err(Error::Codec(_))));
    assert_eq!(inverses.peek(&2).unwrap(), Some(0.5));
}
