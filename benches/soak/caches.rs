//! The caches under load, and what each of them promises.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::http::Http;
use crate::origin;
use crate::plugins::{self, LIFE, LONGEST_LIFE};
use crate::run::Run;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Each write restarts the life, and the entry stays to its end.
    Plain,
    /// Reads restart it too.
    Idle,
    /// An entry may be evicted at any time.
    Bounded,
    /// Deadlines are kept on Redis's clock.
    Shared,
    /// Poisoned keys are never stored.
    Trapping,
    /// Every hook fails under `keep`: a new entry gets the fixed rule, and a live one keeps its deadline.
    Looping,
}

pub struct Cache {
    pub name: &'static str,
    pub db: u16,
    pub kind: Kind,
    /// The most that the policy gives. The least is [`LIFE`].
    pub longest_life: Duration,
    settings: fn() -> Value,
    /// Statistics that show that the cache has met what it is here for.
    must_count: &'static [&'static str],
}

/// The caches that writers fill.
pub static WRITTEN: [Cache; 10] = [
    Cache {
        name: "swapped",
        db: 1,
        kind: Kind::Plain,
        longest_life: LONGEST_LIFE,
        settings: || json!({ "policy": { "plugin": "swapped" } }),
        must_count: &["expired"],
    },
    // With no sweeper, only the read's own check keeps an expired value from a client.
    Cache {
        name: "ttl",
        db: 2,
        kind: Kind::Plain,
        longest_life: LIFE,
        settings: || json!({ "policy": { "ttl": text(LIFE) }, "expiry": "lazy" }),
        must_count: &["expired"],
    },
    Cache {
        name: "tti",
        db: 3,
        kind: Kind::Idle,
        longest_life: LIFE,
        settings: || json!({ "policy": { "tti": text(LIFE) }, "action": "invalidate" }),
        must_count: &["expired"],
    },
    Cache {
        name: "bounded",
        db: 4,
        kind: Kind::Bounded,
        longest_life: LIFE,
        settings: || json!({ "policy": { "ttl": text(LIFE) }, "max_entries": 20 }),
        must_count: &["evicted", "events_missed"],
    },
    Cache {
        name: "persistent",
        db: 5,
        kind: Kind::Plain,
        longest_life: LONGEST_LIFE,
        settings: || {
            let policy = json!({ "plugin": "swapped" });
            json!({ "policy": policy, "storage": "persistent", "max_entries": 20, "max_memory": "1MiB" })
        },
        must_count: &["expired", "disk_entries"],
    },
    Cache {
        name: "shared",
        db: 6,
        kind: Kind::Shared,
        longest_life: LONGEST_LIFE,
        settings: || json!({ "policy": { "plugin": "swapped" }, "scope": "shared", "max_entries": 20 }),
        must_count: &["expired", "fetches"],
    },
    Cache {
        name: "trapping",
        db: 7,
        kind: Kind::Trapping,
        longest_life: LIFE,
        settings: || json!({ "policy": { "plugin": "trapping" } }),
        must_count: &["policy_failures"],
    },
    Cache {
        name: "looping",
        db: 8,
        kind: Kind::Looping,
        longest_life: LIFE,
        settings: || json!({ "policy": { "plugin": "looping", "ttl": text(LIFE) }, "on_failure": "keep" }),
        must_count: &["policy_failures"],
    },
    Cache {
        name: "leaking",
        db: 9,
        kind: Kind::Plain,
        longest_life: LIFE,
        settings: || json!({ "policy": { "plugin": "leaking" } }),
        must_count: &["expired"],
    },
    Cache {
        name: "flooding",
        db: 10,
        kind: Kind::Plain,
        longest_life: LIFE,
        settings: || json!({ "policy": { "plugin": "flooding" } }),
        must_count: &["expired"],
    },
];

pub fn text(duration: Duration) -> String {
    format!("{}ms", duration.as_millis())
}

/// Uploads the plugins, and makes the caches.
pub fn create(run: &Run, origin: SocketAddr) -> Result<()> {
    let mut http = Http::connect(run)?;
    for (name, module) in plugins::all() {
        http.ask(&format!("PUT /v1/admin/plugins/{name}"), &module, &[201])?;
    }
    for cache in &WRITTEN {
        let mut settings = (cache.settings)();
        settings["db"] = cache.db.into();
        http.ask(&format!("PUT /v1/admin/caches/{}", cache.name), &settings.to_string(), &[201])?;
    }
    http.ask("PUT /v1/admin/caches/origin", &origin::settings(origin).to_string(), &[201])?;
    Ok(())
}

/// Checks that the load did what it is meant to, and that only the plugins meant to fail did.
pub fn check_statistics(run: &Run) -> Result<()> {
    let mut http = Http::connect(run)?;
    let written = WRITTEN.iter().map(|cache| (cache.name, cache.must_count));
    for (name, must_count) in written.chain([("origin", &["loads", "load_failures"][..])]) {
        let cache = http.ask(&format!("GET /v1/admin/caches/{name}"), "", &[200])?.json()?;
        let count = |field: &str| cache["stats"][field].as_u64().unwrap_or(0);
        for field in must_count {
            println!("{:>10} {field} in `{name}`", count(field));
            ensure!(count(field) > 0, "the cache `{name}` counts no {field}");
        }
        let may_fail = must_count.contains(&"policy_failures");
        ensure!(may_fail || count("policy_failures") == 0, "a hook of `{name}` has failed");
    }
    Ok(())
}
