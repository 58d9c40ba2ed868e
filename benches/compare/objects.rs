//! Structs of about 1 KB as JSON, whose status decides how long they live.
//!
//! Each has 21 heap allocations. There are 10,000 under string keys, asked for by Zipf from one
//! thread. moka holds `Arc`s under a native `Expiry`. A put of a shared struct clones an `Arc`. A
//! put of a copy also clones the struct, and drops the one that it replaces.

use std::cell::RefCell;
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use wane::{Cache, Expiry, ObjectCache, Plugin, TypedCache, TypedPolicy};
use wane_benches::keys::zipf;

use crate::report::Report;
use crate::timing::{best_of, time};

const KEYS: u32 = 10_000;
const ROUNDS: usize = 40;
const OPERATIONS: usize = 4000;

/// One operation of a contender on a key, each given by its number.
type Step<'a> = &'a dyn Fn(usize, usize);

#[derive(Clone, Deserialize, Serialize)]
struct Order {
    id: u32,
    status: String,
    customer: String,
    address: String,
    lines: Vec<Line>,
    note: String,
}

#[derive(Clone, Deserialize, Serialize)]
struct Line {
    sku: String,
    name: String,
    quantity: u32,
    price: f64,
}

fn order(id: u32) -> Order {
    let line = |n: u32| Line {
        sku: format!("SKU-{:08}", id + n),
        name: "Stoneware teapot with strainer, 1.2 l".to_owned(),
        quantity: n + 1,
        price: f64::from(id % 5000 + n) / 100.0,
    };
    Order {
        id,
        status: if id.is_multiple_of(4) { "closed" } else { "open" }.to_owned(),
        customer: format!("customer-{id}@example.com"),
        address: "Flat 4, 221 Long Acre, Covent Garden, London".to_owned(),
        lines: (0..8).map(line).collect(),
        note: "Leave it with the neighbour if nobody answers.".to_owned(),
    }
}

fn lifetime(order: &Order) -> Duration {
    Duration::from_mins(if order.status == "closed" { 30 } else { 60 })
}

struct ByStatus;

impl moka::Expiry<String, Arc<Order>> for ByStatus {
    fn expire_after_create(&self, _: &String, order: &Arc<Order>, _: Instant) -> Option<Duration> {
        Some(lifetime(order))
    }

    fn expire_after_update(
        &self,
        _: &String,
        order: &Arc<Order>,
        _: Instant,
        _: Option<Duration>,
    ) -> Option<Duration> {
        Some(lifetime(order))
    }
}

pub fn run(report: &mut Report) -> Result<()> {
    let capacity = u64::from(2 * KEYS);
    let field_rules = Plugin::from_bytes(wane_plugins::FIELD_RULES)?.policy("status,closed,30m")?;
    let settings = Cache::builder().max_entries(capacity).ttl(Duration::from_hours(1));
    let policy =
        TypedPolicy::on_write(|_: &String, order: &Order, _| Expiry::after(lifetime(order)));
    let native = settings.clone().objects().policy(policy).build()?;
    let plugin = ObjectCache::<String, Order>::new(settings.clone().policy(field_rules.clone()))?;
    let typed = TypedCache::<String, Order>::new(settings.policy(field_rules).build()?);
    let moka = moka::sync::Cache::builder().max_capacity(capacity).expire_after(ByStatus);
    let moka = moka.build_with_hasher(foldhash::fast::RandomState::default());

    // What any cache has to do: finding the key, and dropping the value that a put replaces.
    let map = RefCell::new(foldhash::HashMap::default());

    let keys = Vec::from_iter((0..KEYS).map(|id| format!("order:{id}")));
    let puts: [&dyn Fn(String, Arc<Order>); 5] = [
        &|key, order| _ = native.put_arc(key, order).unwrap(),
        &|key, order| _ = plugin.put_arc(key, order).unwrap(),
        &|key, order| _ = typed.put(&key, &order).unwrap(),
        &|key, order| moka.insert(key, order),
        &|key, order| _ = map.borrow_mut().insert(key, order),
    ];
    let gets: [&dyn Fn(&str) -> u32; 5] = [
        &|key| native.get(key).unwrap().unwrap().id,
        &|key| plugin.get(key).unwrap().unwrap().id,
        &|key| typed.get(key).unwrap().unwrap().id,
        &|key| moka.get(key).unwrap().id,
        &|key| black_box(Arc::clone(&map.borrow()[key])).id,
    ];
    for put in puts {
        keys.iter().zip(0..).for_each(|(key, id)| put(key.clone(), order(id).into()));
    }
    let ids = zipf(KEYS, 0.99, 2 * ROUNDS * OPERATIONS, 1);
    let ids = |half: usize| ids[half * OPERATIONS..][..OPERATIONS].iter().map(|&id| id as usize);
    // The first half of a round is not timed: the other contenders have just filled the CPU's caches.
    let timed = |round: usize, step: &dyn Fn(usize)| {
        let run = |half| (ids(half).for_each(step), moka.run_pending_tasks());
        run(2 * round);
        time(|| _ = run(2 * round + 1))
    };
    let shared = Vec::from_iter((0..KEYS).map(|id| Arc::new(order(id))));
    let operations: [(&str, Step<'_>); 3] = [
        ("get of a struct", &|at, id| _ = black_box(gets[at](&keys[id]))),
        ("put of a shared struct", &|at, id| puts[at](keys[id].clone(), Arc::clone(&shared[id]))),
        ("put of a copy", &|at, id| puts[at](keys[id].clone(), Order::clone(&shared[id]).into())),
    ];
    for (operation, step) in operations {
        for put in puts.iter().filter(|_| operation.starts_with("put")) {
            keys.iter().zip(&shared).for_each(|(key, order)| put(key.clone(), Arc::clone(order)));
        }
        let [mut a, mut b, mut c, mut d, mut e] =
            [0, 1, 2, 3, 4].map(|at| move |round| timed(round, &|id| step(at, id)));
        let seconds = best_of(ROUNDS, [&mut a, &mut b, &mut c, &mut d, &mut e]);
        let [native, plugin, typed, moka, map] =
            seconds.map(|seconds| OPERATIONS as f64 / seconds / 1e6);
        let peers = [("moka", moka), ("a HashMap", map)];
        report.add(format!("{operation}, native policy"), "M/s", native, &peers);
        report.add(format!("{operation}, field-rules"), "M/s", plugin, &peers[..1]);
        report.add(format!("{operation}, field-rules, TypedCache"), "M/s", typed, &peers[..1]);
    }
    Ok(())
}
