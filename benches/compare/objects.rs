//! Structs of about 1 KB as JSON, whose status decides how long they live.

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

    let keys = Vec::from_iter((0..KEYS).map(|id| format!("order:{id}")));
    let puts: [&dyn Fn(String, Order); 4] = [
        &|key, order| _ = native.put(key, order).unwrap(),
        &|key, order| _ = plugin.put(key, order).unwrap(),
        &|key, order| _ = typed.put(&key, &order).unwrap(),
        &|key, order| moka.insert(key, Arc::new(order)),
    ];
    let gets: [&dyn Fn(&str) -> u32; 4] = [
        &|key| native.get(key).unwrap().unwrap().id,
        &|key| plugin.get(key).unwrap().unwrap().id,
        &|key| typed.get(key).unwrap().unwrap().id,
        &|key| moka.get(key).unwrap().id,
    ];
    for put in puts {
        keys.iter().zip(0..).for_each(|(key, id)| put(key.clone(), order(id)));
    }
    let ids = zipf(KEYS, 0.99, 2 * ROUNDS * OPERATIONS, 1);
    let ids = |half: usize| ids[half * OPERATIONS..][..OPERATIONS].iter().copied();
    let get = |at: usize, round: usize| {
        let run = |half| {
            ids(half).for_each(|id| _ = black_box(gets[at](&keys[id as usize])));
            moka.run_pending_tasks();
        };
        // The other contenders have just filled the CPU's caches.
        run(2 * round);
        time(|| run(2 * round + 1))
    };
    // Making an order is not timed, and dropping the one that it replaces is.
    let put = |at: usize, round: usize| {
        let entries = Vec::from_iter(ids(round).map(|id| (keys[id as usize].clone(), order(id))));
        time(|| {
            entries.into_iter().for_each(|(key, order)| puts[at](key, order));
            moka.run_pending_tasks();
        })
    };
    for (operation, run) in [("get", &get as &dyn Fn(usize, usize) -> Duration), ("put", &put)] {
        let [mut a, mut b, mut c, mut d] = [0, 1, 2, 3].map(|at| move |round| run(at, round));
        let seconds = best_of(ROUNDS, [&mut a, &mut b, &mut c, &mut d]);
        let [native, plugin, typed, moka] =
            seconds.map(|seconds| OPERATIONS as f64 / seconds / 1e6);
        let rows = [
            ("ObjectCache, native policy", native),
            ("ObjectCache, field-rules", plugin),
            ("TypedCache, field-rules", typed),
        ];
        for (subject, rate) in rows {
            report.add(
                format!("{operation} of a struct, {subject}"),
                "M/s",
                rate,
                &[("moka", moka)],
            );
        }
    }
    Ok(())
}
