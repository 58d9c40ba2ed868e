//! The statistics, as Prometheus reads them. The labels are names of caches and plugins, a few
//! fixed words, and a bounded number of key prefixes and of refused commands' names.

use std::collections::BTreeMap;
use std::fmt;

use hyper::StatusCode;
use hyper::header::{HeaderMap, HeaderValue, VARY};
use percent_encoding::percent_encode_byte;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use wane::{Action, Failure, FreshnessEstimate, PluginPolicy, Stats};

use super::metrics_format::Format;
use super::{App, Problem, reply};
use crate::name::Name;
use crate::registry::{Catalog, NamedCache};

/// A name, its type, its help, and where its value comes from.
type Metric<T> = (&'static str, MetricType, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const OF_CACHES: &[Metric<Stats>] = &[
    ("entries", Gauge, "Entries that hold a value", |it| it.entries as f64),
    ("invalidated_keys", Gauge, "Keys that are kept without a value", |it| it.invalidated as f64),
    ("memory_bytes", Gauge, "What counts against max_memory", |it| it.bytes as f64),
    ("remembered_keys", Gauge, "Keys whose last value is remembered, to tell whether it changes", |it| it.remembered_keys as f64),
    ("remembered_bytes", Gauge, "The memory that they take", |it| it.remembered_bytes as f64),
    ("hits", Counter, "Reads that found a value", |it| it.hits as f64),
    ("misses", Counter, "Reads that did not", |it| it.misses as f64),
    ("creates", Counter, "Writes that stored a new entry", |it| it.created as f64),
    ("updates", Counter, "Writes to a live entry", |it| it.updated as f64),
    ("not_stored", Counter, "New entries that expired at once", |it| it.not_stored as f64),
    ("removes", Counter, "Live entries that a client removed", |it| it.removed as f64),
    ("evictions", Counter, "Entries or copies removed to make room", |it| it.evicted as f64),
    ("pinned_writes", Counter, "Deadlines pinned by a client's TTL", |it| it.pinned_writes as f64),
    ("unreadable_values", Counter, "Hooks that could not read the value", |it| it.unreadable_values as f64),
    ("loads", Counter, "Loads from the origin", |it| it.loads as f64),
    ("load_failures", Counter, "Loads that failed", |it| it.load_failures as f64),
    ("refreshes", Counter, "Loads that ran in the background", |it| it.refreshes as f64),
    ("loads_unchanged", Counter, "Loads that the origin answered with 304", |it| it.loads_unchanged as f64),
    ("served_stale", Counter, "Reads given a value past its deadline", |it| it.served_stale as f64),
    ("events_missed", Counter, "Events dropped for slow subscribers", |it| it.events_missed as f64),
    ("sweep_lag_seconds", Gauge, "How late the latest sweep was", |it| it.sweep_lag_ms as f64 / 1e3),
    ("disk_entries", Gauge, "Entries and keys on disk", |it| it.disk_entries as f64),
    ("disk_bytes", Gauge, "What counts against max_disk", |it| it.disk_bytes as f64),
    ("disk_file_bytes", Gauge, "The length of the cache's files", |it| it.disk_file_bytes as f64),
    ("disk_damaged_entries", Gauge, "Entries on disk that were found unreadable", |it| it.damaged_entries as f64),
    ("failing", Gauge, "1 while the cache's disk or cluster is failing", |it| it.failing as f64),
    ("cluster_copies", Gauge, "Entries of a cluster cache on this node", |it| it.copies as f64),
    ("cluster_fetches", Counter, "Reads that had to ask Redis", |it| it.fetches as f64),
    ("cluster_resyncs", Counter, "Times that a partition's copies were dropped", |it| it.resyncs as f64),
    ("cluster_unreachable_partitions", Gauge, "Partitions whose last request failed", |it| it.unreachable_partitions as f64),
];

#[rustfmt::skip]
const OF_PLUGINS: &[Metric<PluginPolicy>] = &[
    ("hook_calls", Counter, "Calls of the plugin's hooks", |it| it.calls() as f64),
    ("hook_seconds", Counter, "Time in the plugin's hooks, estimated from a sample", |it| it.time_used().as_secs_f64()),
    ("hook_fuel", Counter, "Fuel spent by the plugin's hooks", |it| it.fuel_used() as f64),
];

/// A name, its help, and its value if that is known.
type Estimated = (&'static str, &'static str, fn(&FreshnessEstimate) -> Option<f64>);

/// Each is a gauge for the cache, and one more by prefix with `prefix_` before its name.
#[rustfmt::skip]
const OF_FRESHNESS: &[Estimated] = &[
    ("freshness_reloads", "The reloads that the estimates rest on", |it| Some(it.reloads as f64)),
    ("unchanged_ratio", "The share of reloads that brought the same value back", |it| it.unchanged_ratio),
    ("outdated_ratio", "The estimated share of hits that were outdated", |it| it.outdated_ratio),
    ("uncertain_ratio", "The share of hits for which that estimate is rough", |it| it.uncertain_ratio),
];

type Labels<'a> = Vec<(&'static str, &'a str)>;

#[derive(Debug)]
struct Snapshot {
    caches: Vec<Measured>,
    refused_commands: BTreeMap<String, u64>,
}

#[derive(Debug)]
struct Measured {
    name: String,
    /// Its storage and its scope.
    kind: [String; 2],
    stats: Stats,
    is_plugin_failing: bool,
    freshness: FreshnessEstimate,
    /// By label.
    prefixes: Vec<(String, FreshnessEstimate)>,
    /// By the name of the policy, and then of its plugin.
    plugins: Vec<([String; 2], PluginPolicy)>,
}

pub async fn show(app: &App, headers: &HeaderMap) -> super::Result {
    let format = Format::wanted(headers);
    app.blocking(move |registry| {
        let metrics = measure(&registry.catalog(), registry.refused_commands.counts());
        let page = format.encode(&metrics).map_err(Problem::internal)?;
        let mut response = reply::bytes(StatusCode::OK, format.content_type(), page.into());
        response.headers_mut().insert(VARY, HeaderValue::from_static("Accept"));
        Ok(response)
    })
    .await
}

/// This takes every cache's locks in turn.
fn measure(catalog: &Catalog, refused_commands: BTreeMap<String, u64>) -> Registry {
    let open = catalog.caches.iter().filter(|(_, named)| !named.cache.is_closed());
    let caches = open.map(|(name, named)| Measured::new(name, named));
    let mut registry = Registry::with_prefix("wane");
    registry.register_collector(Box::new(Snapshot { caches: caches.collect(), refused_commands }));
    registry
}

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let (encoder, caches) = (&mut encoder, || self.caches.iter());
        let kinds =
            caches().map(|it| (it.labels([("storage", &it.kind[0]), ("scope", &it.kind[1])]), 1.0));
        family(encoder, ("cache_info", Gauge, "Each cache's storage and scope"), kinds)?;
        for (name, kind, help, value) in OF_CACHES {
            family(
                encoder,
                (name, *kind, help),
                caches().map(|it| (it.labels([]), value(&it.stats))),
            )?;
        }
        let expiries = caches().flat_map(|it| {
            expiries(&it.stats)
                .map(|(action, count)| (it.labels([("action", action.as_str())]), count as f64))
        });
        family(encoder, ("expiries", Counter, "Values that reached their deadline"), expiries)?;
        let failures = caches().flat_map(|it| {
            failures(&it.stats)
                .map(|(cause, count)| (it.labels([("cause", cause.as_str())]), count as f64))
        });
        family(
            encoder,
            ("policy_failures", Counter, "Hooks that gave no usable answer"),
            failures,
        )?;
        for (name, kind, help, value) in OF_PLUGINS {
            let samples = caches().flat_map(|it| {
                it.plugins.iter().map(|([policy, plugin], used)| {
                    (it.labels([("policy", policy), ("plugin", plugin)]), value(used))
                })
            });
            family(encoder, (name, *kind, help), samples)?;
        }
        let failing = caches().map(|it| (it.labels([]), f64::from(it.is_plugin_failing)));
        family(encoder, ("plugin_failing", Gauge, "1 while a plugin keeps failing"), failing)?;
        self.encode_freshness(encoder)?;
        let refused = self.refused_commands.iter();
        family(
            encoder,
            ("refused_commands", Counter, "Redis commands that Wane does not have"),
            refused.map(|(name, count)| (vec![("command", name.as_str())], *count as f64)),
        )
    }
}

impl Snapshot {
    fn encode_freshness(&self, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let prefixes = || {
            self.caches.iter().flat_map(|it| {
                it.prefixes.iter().map(|(label, of)| (it.labels([("prefix", label)]), of))
            })
        };
        for (name, help, value) in OF_FRESHNESS {
            let overall = self.caches.iter();
            let overall = overall.filter_map(|it| Some((it.labels([]), value(&it.freshness)?)));
            family(encoder, (name, Gauge, help), overall)?;
            let by_prefix = prefixes().filter_map(|(labels, of)| Some((labels, value(of)?)));
            family(encoder, (&format!("prefix_{name}"), Gauge, help), by_prefix)?;
        }
        let shares = prefixes().map(|(labels, of)| (labels, of.hit_share));
        family(encoder, ("prefix_hit_share", Gauge, "The prefix's share of all hits"), shares)
    }
}

/// `%`, control characters and bytes that are not UTF-8 are percent-encoded, so that no two prefixes
/// have the same label.
fn prefix_label(prefix: &[u8]) -> String {
    let mut label = String::new();
    for chunk in prefix.utf8_chunks() {
        for c in chunk.valid().chars() {
            if c == '%' || c.is_control() {
                label.extend(c.to_string().bytes().map(percent_encode_byte));
            } else {
                label.push(c);
            }
        }
        label.extend(chunk.invalid().iter().copied().map(percent_encode_byte));
    }
    label
}

impl Measured {
    fn new(name: &Name, named: &NamedCache) -> Self {
        let (stats, freshness) = (named.cache.stats(), named.cache.freshness());
        let reloaded = freshness.prefixes.into_iter().filter(|(_, of)| of.reloads > 0);
        Measured {
            name: name.to_string(),
            kind: [named.settings.storage.to_string(), named.settings.scope.to_string()],
            is_plugin_failing: named.recent_plugin_failures(&stats).is_some(),
            stats,
            freshness: freshness.overall,
            prefixes: reloaded.map(|(prefix, of)| (prefix_label(&prefix), of)).collect(),
            plugins: named
                .plugin_policies()
                .map(|(names, policy)| (names.map(str::to_owned), policy.clone()))
                .collect(),
        }
    }

    fn labels<'a, const N: usize>(&'a self, more: [(&'static str, &'a str); N]) -> Labels<'a> {
        [("cache", &*self.name)].into_iter().chain(more).collect()
    }
}

fn family<'a>(
    encoder: &mut DescriptorEncoder<'_>,
    (name, kind, help): (&str, MetricType, &str),
    samples: impl Iterator<Item = (Labels<'a>, f64)>,
) -> fmt::Result {
    let mut family = encoder.encode_descriptor(name, help, None, kind)?;
    for (labels, value) in samples {
        let sample = family.encode_family(&labels)?;
        match kind {
            Counter => ConstCounter::new(value).encode(sample)?,
            _ => ConstGauge::new(value).encode(sample)?,
        }
    }
    Ok(())
}

fn expiries(stats: &Stats) -> [(Action, u64); 4] {
    let counts = &stats.expired_by_action;
    [
        (Action::Destroy, counts.destroy),
        (Action::Invalidate, counts.invalidate),
        (Action::LocalDestroy, counts.local_destroy),
        (Action::LocalInvalidate, counts.local_invalidate),
    ]
}

fn failures(stats: &Stats) -> [(Failure, u64); 4] {
    let counts = &stats.policy_failures_by_cause;
    [
        (Failure::Trap, counts.trap),
        (Failure::Fuel, counts.fuel),
        (Failure::IllegalAnswer, counts.illegal_answer),
        (Failure::BackedOff, counts.backed_off),
    ]
}
