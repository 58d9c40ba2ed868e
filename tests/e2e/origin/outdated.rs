//! Estimates of outdated hits, against an origin whose changes are known.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::mock::Mock;
use super::server_with;
use crate::commands::{at, text};
use crate::support::{assert_mentions, eventually};

const KEYS_EACH: u64 = 25;
const CHANGES_EVERY_MS: u64 = 700;

/// Prices change, each at its own moments, and pages never do.
fn value_of(key: &str, began: Instant) -> String {
    let Some(number) = key.strip_prefix("price:") else { return "page".to_owned() };
    let offset = number.parse::<u64>().unwrap() * CHANGES_EVERY_MS / KEYS_EACH;
    ((began.elapsed().as_millis() as u64 + offset) / CHANGES_EVERY_MS).to_string()
}

#[derive(Default)]
struct Count {
    hits: u32,
    outdated: u32,
}

impl Count {
    fn add(&mut self, is_outdated: bool) {
        self.hits += 1;
        self.outdated += u32::from(is_outdated);
    }

    #[track_caller]
    fn assert_estimated_by(&self, estimate: &Value) {
        let truth = f64::from(self.outdated) / f64::from(self.hits);
        let error = estimate["outdated_ratio"].as_f64().map(|ratio| (ratio - truth).abs());
        assert!(error.is_some_and(|error| error < 0.1), "it is {truth:.3}, not {estimate}");
    }
}

#[test]
fn operator_sees_that_a_longer_ttl_is_mostly_outdated_before_promoting_it() {
    let (origin, began) = (Mock::serving(""), Instant::now());
    origin.answer_by(move |request| {
        value_of(&request.line["GET /items/".len()..].replace("%3A", ":"), began)
    });
    let server = server_with(origin.settings(json!({ "policy": { "ttl": "350ms" } })));
    let say = |words| text(&mut at(server.address, words));
    assert_mentions(&say("shadow start --cache c --ttl 10m --sample 1"), &["no estimate yet"]);
    assert_mentions(&say("stats c"), &["no estimate yet"]);

    let [mut all, mut prices, mut pages, mut candidate] = <[Count; 4]>::default();
    let (mut random, mut first_values) = (fastrand::Rng::with_seed(1), HashMap::new());
    while began.elapsed() < Duration::from_secs(5) || all.hits < 1000 {
        let (prefix, of_prefix) =
            if random.u8(..5) == 0 { ("page", &mut pages) } else { ("price", &mut prices) };
        let key = format!("{prefix}:{}", random.u64(..KEYS_EACH));
        let loads = origin.count();
        let value = server.get(&format!("/v1/caches/c/entries/{key}")).is(200).text();
        let truth = value_of(&key, began);
        if origin.count() == loads {
            all.add(value != truth);
            of_prefix.add(value != truth);
        }
        first_values.entry(key).and_modify(|first| candidate.add(*first != truth)).or_insert(value);
        // The shadow's thread must keep up.
        std::thread::sleep(Duration::from_micros(500));
    }

    let freshness = server.get("/v1/admin/caches/c").is(200).json()["freshness"].take();
    all.assert_estimated_by(&freshness);
    let [of_prices, of_pages] = [0, 1].map(|rank| &freshness["prefixes"][rank]);
    assert_eq!([&of_prices["prefix"], &of_pages["prefix"]], ["price:", "page:"]);
    prices.assert_estimated_by(of_prices);
    pages.assert_estimated_by(of_pages);
    assert_eq!(of_pages["unchanged_ratio"], 1.0);
    assert!(server.stat("c", "remembered_bytes") > 0);

    let report = || server.get("/v1/admin/caches/c/shadow").is(200).json();
    eventually("the shadow catches up", || report()["reads"].as_u64() >= Some(all.hits.into()));
    let report = report();
    all.assert_estimated_by(&report["live"]);
    candidate.assert_estimated_by(&report["candidate"]);
    assert!(report["live"]["max_age_ms"].as_u64() < report["candidate"]["mean_age_ms"].as_u64());

    assert_mentions(&say("shadow show c"), &["most of its hits would be outdated", "MEAN AGE"]);
    for words in ["stats --cache c", "cache show c"] {
        assert_mentions(&say(words), &["outdated hits: about", "same value back", "price:"]);
    }
}
