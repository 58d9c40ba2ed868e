//! What it costs to decide by an expression, and by a value that must be decoded.
//!
//! Each start of a server is a single run, timed up to the line that gives its address.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Result, ensure};
use wane::{Cache, Decode, Plugin};
use wane_benches::processes::{self, Server};
use wane_benches::subjects::Subject;

use crate::hooks::order;
use crate::report::Report;
use crate::timing::{best_of, time};

const ROUNDS: usize = 300;
const PUTS: usize = 100;
const RULE: &str = "status,closed,30";
const BY_FIELD: &str = "value.status == 'closed' ? duration('30s') : never";
const BY_KEY: &str = "key.startsWith('order:') ? duration('30s') : never";

pub fn run(report: &mut Report) -> Result<()> {
    expressions(report)?;
    decoding(report)?;
    starts(report)
}

/// The microseconds of a put in each case. Each policy must give its value 30 seconds.
fn puts<const N: usize>(cases: [(&Cache, &[u8]); N]) -> Result<[f64; N]> {
    let mut runs = cases.map(|(cache, value)| {
        move |_| time(|| (0..PUTS).for_each(|_| Subject::put(cache, b"order:7", black_box(value))))
    });
    let seconds =
        best_of(ROUNDS, runs.each_mut().map(|run| run as &mut dyn FnMut(usize) -> Duration));
    for (cache, _) in cases {
        let left = cache.remaining("order:7")?;
        ensure!(left.is_some_and(|left| left <= Duration::from_secs(30)), "the rule must match");
    }
    Ok(seconds.map(|seconds| seconds * 1e6 / PUTS as f64))
}

fn cache(plugin: &Plugin, config: &str, decode: Decode) -> Result<Cache> {
    Ok(Cache::builder().policy(plugin.policy(config)?).decode(decode).build()?)
}

fn expressions(report: &mut Report) -> Result<()> {
    let (cel, document) = (Plugin::from_bytes(wane_plugins::CEL)?, order());
    let caches = [
        cache(&Plugin::from_bytes(wane_plugins::FIELD_RULES)?, RULE, Decode::Off)?,
        cache(&cel, BY_FIELD, Decode::Off)?,
        cache(&cel, BY_KEY, Decode::Off)?,
    ];
    let [rules, by_field, by_key] = puts(caches.each_ref().map(|it| (it, document.as_bytes())))?;
    let measure = format!("put of a {}-byte document under cel, by one field", document.len());
    report.add(measure, "µs", by_field, &[("field-rules", rules)]);
    report.add("the same, by its key", "µs", by_key, &[]);
    Ok(())
}

fn decoding(report: &mut Report) -> Result<()> {
    let plugin = Plugin::from_bytes(wane_plugins::FIELD_RULES)?;
    let (plain, decoding) =
        (cache(&plugin, RULE, Decode::Off)?, cache(&plugin, RULE, Decode::Auto)?);
    for (format, value) in [
        ("MessagePack", &include_bytes!("../../tests/values/order.msgpack")[..]),
        ("pickle", include_bytes!("../../tests/values/order.pickle-5")),
        ("pickle in zlib", include_bytes!("../../tests/values/order.django-redis-zlib")),
    ] {
        let json = Decode::Auto.to_json(value)?.json;
        let [decoded, as_json] = puts([(&decoding, value), (&plain, json.as_bytes())])?;
        let measure = format!("put of {} bytes of {format}, decoded for field-rules", value.len());
        report.add(measure, "µs", decoded, &[("as JSON", as_json)]);
    }
    Ok(())
}

fn starts(report: &mut Report) -> Result<()> {
    let start = |flags: &[&str]| -> Result<f64> {
        let (mut command, mut server) = (processes::plain_wane_serve(), None);
        command.args(["--http", "127.0.0.1:0"]).args(flags);
        let took = time(|| server = Some(Server::start(&mut command, "http://")));
        server.transpose().map(|_| took.as_secs_f64() * 1e3)
    };
    let data = tempfile::tempdir()?;
    let cel = [
        "--policy",
        "cel",
        "--policy-config",
        BY_KEY,
        "--data-dir",
        &data.path().to_string_lossy(),
    ];
    let [plain, first, later] = [start(&[])?, start(&cel)?, start(&cel)?];
    report.add("start of a server with no plugin", "ms", plain, &[]);
    report.add("the same with cel, which it compiles", "ms", first, &[]);
    report.add("the same, with the code in its data directory", "ms", later, &[]);
    Ok(())
}
