//! `INFO`: those of Redis's fields that Wane can give truly.
//!
//! It reports `redis_version:7.0.15` beside `wane_version`, and an `avg_ttl` of 0. In
//! `commandstats` the counts are exact, and the times are estimated from a sample.
//!
//! `maxmemory_policy` is `noeviction` for a persistent or cluster cache, `volatile-lfu` for
//! volatile eviction, and otherwise `allkeys-` and the eviction order, with `lfu` for adaptive.

use std::sync::atomic::Ordering::Relaxed;
use std::time::UNIX_EPOCH;

use wane::{Eviction, Stats};

use super::{Call, option};
use crate::resp::channels::Kind;
use crate::resp::command_stats::Totals;
use crate::resp::protocol::Request;
use crate::resp::{REDIS_VERSION, Result};
use crate::settings::StorageMode;

type Lines = Vec<String>;
type Section = fn(&Call<'_, '_>, &[(u32, Stats)]) -> Lines;

/// Each with whether a bare `INFO` has it.
const SECTIONS: [(&str, bool, Section); 9] = [
    ("Server", true, server),
    ("Clients", true, clients),
    ("Memory", true, memory),
    ("Persistence", true, |_, _| {
        lines([
            "loading:0",
            "rdb_bgsave_in_progress:0",
            "aof_enabled:0",
            "aof_rewrite_in_progress:0",
        ])
    }),
    ("Stats", true, stats),
    ("Replication", true, |_, _| lines(["role:master", "connected_slaves:0"])),
    ("Commandstats", false, commands),
    ("Cluster", true, |_, _| lines(["cluster_enabled:0"])),
    ("Keyspace", true, keyspace),
];

pub fn info(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let mut stats = call.databases.stats();
    stats.sort_by_key(|(db, _)| *db);
    let names = |name| request.from(1).any(|word| option(word, [name]).is_some());
    let wanted = SECTIONS.into_iter().filter(|&(title, is_default, _)| {
        (is_default && (request.len() == 1 || names("default")))
            || [title, "all", "everything"].into_iter().any(names)
    });
    let texts = Vec::from_iter(wanted.map(|(title, _, section)| {
        [vec![format!("# {title}")], section(call, &stats)].concat().join("\r\n") + "\r\n"
    }));
    call.reply.text(&texts.join("\r\n"));
    Ok(())
}

fn lines<const N: usize>(lines: [&str; N]) -> Lines {
    lines.map(str::to_owned).into()
}

fn sum(stats: &[(u32, Stats)], count: fn(&Stats) -> u64) -> u64 {
    stats.iter().map(|(_, stats)| count(stats)).sum()
}

fn server(call: &Call<'_, '_>, _: &[(u32, Stats)]) -> Lines {
    let service = &call.session.service;
    let uptime = service.started.elapsed().as_secs();
    vec![
        format!("redis_version:{REDIS_VERSION}"),
        format!("wane_version:{}", env!("CARGO_PKG_VERSION")),
        "redis_mode:standalone".to_owned(),
        format!("os:{} {}", std::env::consts::OS, std::env::consts::ARCH),
        format!("arch_bits:{}", usize::BITS),
        format!("process_id:{}", std::process::id()),
        format!("tcp_port:{}", service.port),
        format!("server_time_usec:{}", UNIX_EPOCH.elapsed().unwrap_or_default().as_micros()),
        format!("uptime_in_seconds:{uptime}"),
        format!("uptime_in_days:{}", uptime / 86_400),
    ]
}

fn clients(call: &Call<'_, '_>, _: &[(u32, Stats)]) -> Lines {
    let service = &call.session.service;
    let most = service.registry.limits().max_connections.get() as usize;
    vec![
        format!("connected_clients:{}", most - service.connections.available_permits()),
        format!("maxclients:{most}"),
        // No command blocks.
        "blocked_clients:0".to_owned(),
    ]
}

fn memory(call: &Call<'_, '_>, stats: &[(u32, Stats)]) -> Lines {
    let (used, most) = (sum(stats, |stats| stats.bytes), max_memory(call));
    let scripts = call.session.service.scripts.cache.as_ref();
    let (scripts, script_bytes) = scripts.map(|scripts| scripts.usage()).unwrap_or_default();
    vec![
        format!("used_memory:{used}"),
        format!("used_memory_human:{}", human(used)),
        format!("number_of_cached_scripts:{scripts}"),
        format!("used_memory_scripts:{script_bytes}"),
        format!("maxmemory:{most}"),
        format!("maxmemory_human:{}", human(most)),
        format!("maxmemory_policy:{}", eviction(call)),
    ]
}

pub fn max_memory(call: &Call<'_, '_>) -> u64 {
    let declared = call.databases.catalog.databases().filter(|(_, it)| it.implicit_db.is_none());
    declared.map(|(_, named)| named.settings.max_memory.0).fold(0, u64::saturating_add)
}

/// Redis's name for what the selected database does when it is full.
pub fn eviction(call: &Call<'_, '_>) -> String {
    let catalog = call.databases.catalog;
    let settings = catalog.database(call.session.db).or(catalog.database(0)).map(|it| &it.settings);
    match settings.filter(|it| it.storage != StorageMode::Persistent && !it.is_clustered()) {
        None => "noeviction".to_owned(),
        Some(settings) if settings.eviction.0 == Eviction::Adaptive => "allkeys-lfu".to_owned(),
        Some(settings) if settings.eviction.0 == Eviction::Volatile => "volatile-lfu".to_owned(),
        Some(settings) => format!("allkeys-{}", settings.eviction.0),
    }
}

fn human(bytes: u64) -> String {
    match bytes.checked_ilog(1024).unwrap_or(0) {
        0 => format!("{bytes}B"),
        power => {
            let unit = char::from(b"KMGTPE"[power as usize - 1]);
            format!("{:.2}{unit}", bytes as f64 / 1024_f64.powi(power as i32))
        }
    }
}

fn stats(call: &Call<'_, '_>, stats: &[(u32, Stats)]) -> Lines {
    let service = &call.session.service;
    let commands: u64 = service.command_stats.totals().map(|(_, totals)| totals.calls).sum();
    vec![
        format!("total_connections_received:{}", service.last_client_id.load(Relaxed)),
        format!("total_commands_processed:{commands}"),
        format!("rejected_connections:{}", service.rejected_connections.load(Relaxed)),
        format!("expired_keys:{}", sum(stats, |stats| stats.expired)),
        format!("evicted_keys:{}", sum(stats, |stats| stats.evicted)),
        format!("keyspace_hits:{}", sum(stats, |stats| stats.hits)),
        format!("keyspace_misses:{}", sum(stats, |stats| stats.misses)),
        format!("pubsub_channels:{}", service.channels.count(Kind::Channel)),
        format!("pubsub_patterns:{}", service.channels.count(Kind::Pattern)),
    ]
}

fn commands(call: &Call<'_, '_>, _: &[(u32, Stats)]) -> Lines {
    let used =
        call.session.service.command_stats.totals().filter(|(_, it)| it.calls + it.rejected > 0);
    let lines = used.map(|(command, Totals { calls, nanos, rejected, failed })| {
        format!(
            "cmdstat_{}:calls={calls},usec={},usec_per_call={:.2},rejected_calls={rejected},failed_calls={failed}",
            command.name,
            nanos / 1000,
            nanos as f64 / 1e3 / calls.max(1) as f64,
        )
    });
    lines.collect()
}

fn keyspace(_: &Call<'_, '_>, stats: &[(u32, Stats)]) -> Lines {
    let used = stats.iter().filter(|(_, stats)| stats.entries > 0);
    // Redis too gives 0 for an average that it does not know.
    used.map(|(db, it)| {
        format!("db{db}:keys={},expires={},avg_ttl=0", it.entries, it.with_deadline)
    })
    .collect()
}
