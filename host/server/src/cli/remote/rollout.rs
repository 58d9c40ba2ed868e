//! `wane shadow` and `wane cache reevaluate`.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::builder::PossibleValuesParser;
use clap::{ArgGroup, Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use ureq::http::Method;

use super::flags::{self, POLICY_FIELDS, PolicyFlags};
use super::words::{bytes, items, lifetime, percent, text};
use super::{Target, freshness};
use crate::cli::output;
use crate::terminal::printable;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Subcommand)]
pub enum ShadowCommand {
    Start(Box<Start>),
    /// Print how the candidate compares with the live policy
    Show(Target),
    /// Make the candidate the cache's policy. Existing entries keep their deadlines
    Promote(Target),
    /// Drop the candidate
    Stop(Target),
}

/// Run a candidate policy beside a cache's own, on a sample of its keys. It changes nothing
///
/// The candidate is the cache's policy with what the flags change. The rest is kept, unless --without drops it.
#[derive(Args)]
#[command(group = ArgGroup::new("candidate").multiple(true).required(true).args(
    ["policy", "policy_config", "plugin_version", "ttl", "tti", "refresh_after", "without"]
))]
pub struct Start {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    flags: PolicyFlags,
    /// This version of the plugin, as `wane plugin versions` numbers them
    #[arg(long, value_name = "VERSION")]
    plugin_version: Option<u64>,
    /// Drop these parts of the cache's policy, separated by commas
    #[arg(long, value_name = "FIELDS", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(POLICY_FIELDS.map(|(name, _)| name)))]
    without: Vec<String>,
    /// The share of the keys, up to 1 [default: 0.01]
    #[arg(long, value_name = "SHARE", value_parser = finite)]
    sample: Option<f64>,
}

/// Apply a cache's policy to its existing entries, and wait for the end
///
/// Pinned entries are left alone. The server goes on if this command is interrupted.
#[derive(Args)]
pub struct Reevaluate {
    #[command(flatten)]
    target: Target,
    /// Only count what would change
    #[arg(long)]
    dry_run: bool,
}

/// JSON would turn any other number into null, which means the default.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share: &f64| share.is_finite()).ok_or("write a number such as 0.05")
}

impl ShadowCommand {
    pub fn run(self) -> Result<()> {
        match self {
            ShadowCommand::Start(start) => start.run(),
            ShadowCommand::Show(target) => {
                target.remote.print(&target.call(Method::GET, "shadow", None)?, print_report)
            }
            ShadowCommand::Promote(target) => promote(&target),
            ShadowCommand::Stop(Target { cache, remote }) => {
                let cache = cache.name();
                remote.admin(Method::DELETE, &format!("caches/{cache}/shadow"), None)?;
                remote.print(&json!({ "stopped": cache }), |_| output::line("stopped"))
            }
        }
    }
}

impl Start {
    fn run(self) -> Result<()> {
        let target = &self.target;
        let live = json!({ "policy": target.describe()?["settings"]["policy"] });
        let mut policy = flags::without(&live, &self.without)?.policy;
        self.flags.apply(&mut policy);
        let mut body = json!({ "policy": policy, "sample": self.sample });
        // An earlier server would refuse the field.
        if let Some(version) = self.plugin_version {
            body["plugin_version"] = json!(version);
        }
        let report = target.call(Method::PUT, "shadow", Some(&body.to_string()))?;
        target.remote.print(&report, print_report)
    }
}

fn promote(target: &Target) -> Result<()> {
    let (report, before) = (target.call(Method::GET, "shadow", None)?, target.describe()?);
    let plugin = report["policy"]["plugin"].as_str();
    let serving = plugin
        .map(|name| target.remote.admin(Method::GET, &format!("plugins/{name}"), None)?.json());
    let serving =
        serving.and_then(Result::ok).filter(|it| it["version"] != report["plugin_version"]);
    let after = target.call(Method::POST, "shadow/promote", Some(""))?;
    target.remote.print_change(&before, &after, |_| {
        let cache = target.cache.name();
        output::line(format!(
            "promoted; `wane cache reevaluate {cache}` applies it to the existing entries"
        ))?;
        if before.get("implicit_db").is_some() {
            output::line("it is now the policy of `default`, and of every database that follows that")?;
        }
        let Some(old) = serving else { return Ok(()) };
        let (name, new) = (text(&old["name"]), text(&report["plugin_version"]));
        output::line(format!(
            "the plugin `{name}` went from version {} to {new} for every cache that uses it; `wane plugin rollback {name} --to {0}` goes back",
            text(&old["version"])
        ))
    })
}

fn print_policies(report: &Value) -> Result<()> {
    let (live, candidate) = (&report["live_policy"], &report["policy"]);
    let fields =
        POLICY_FIELDS.map(|(name, _)| (format!("policy.{name}"), &live[name], &candidate[name]));
    let versions =
        ("plugin version".to_owned(), &report["live_plugin_version"], &report["plugin_version"]);
    let shown = |value: &Value| if value.is_null() { "none".to_owned() } else { text(value) };
    let rows =
        fields.into_iter().chain([versions]).filter(|(_, a, b)| !a.is_null() || !b.is_null());
    let rows = rows.map(|(name, live, candidate)| [name, shown(live), shown(candidate)]);
    output::table(["SETTING", "LIVE", "CANDIDATE"], rows)?;
    if ["plugin", "ttl", "tti", "on_create", "on_access", "on_update"]
        .iter()
        .all(|it| candidate[it].is_null())
    {
        output::line("warning: the candidate gives entries no deadline")?;
    }
    Ok(())
}

fn print_report(report: &Value) -> Result<()> {
    let field = |name| text(&report[name]);
    output::line(format!("candidate {} on {} of the keys", report["policy"], field("sample")))?;
    let counts =
        ["same", "shorter", "longer", "failing"].map(|name| format!("{} {name}", field(name)));
    output::line(format!("compared {}: {}", field("compared"), counts.join(", ")))?;
    if report["warming_up"] == true {
        output::line("it is still going through the existing entries")?;
    }
    if report["dropped"] != 0 {
        output::line(format!(
            "it was too slow for {} operations; use a smaller sample",
            field("dropped")
        ))?;
    }
    output::line("")?;
    print_policies(report)?;
    output::line("")?;
    let row = |name: &str| {
        let (it, reloads) = (&report[name], report["reloads"].as_u64().unwrap_or(0));
        [
            name.to_owned(),
            percent(&it["hit_ratio"]),
            text(&it["entries"]),
            freshness::outdated(it, reloads),
            age(&it["mean_age_ms"]),
            age(&it["max_age_ms"]),
        ]
    };
    let header = ["POLICY", "HIT RATIO", "ENTRIES", "OUTDATED HITS", "MEAN AGE", "MAX AGE"];
    output::table(header, ["live", "candidate"].map(row))?;
    output::line("")?;
    freshness::print_comparison(report)?;
    if let Some(last) = items(&report["logs"]).next_back() {
        output::line(format!("the candidate last logged: {}", text(&last["message"])))?;
    }
    let examples = ["failing", "shorter", "longer"].into_iter().flat_map(|kind| {
        items(&report["examples"][kind]).map(move |it| {
            let key = bytes(it, "key");
            let candidate =
                it["failure"].as_str().map_or_else(|| lifetime(&it["candidate_ms"]), str::to_owned);
            [kind.to_owned(), key, text(&it["operation"]), lifetime(&it["live_ms"]), candidate]
        })
    });
    let examples = Vec::from_iter(examples);
    if examples.is_empty() {
        return Ok(());
    }
    output::line("")?;
    output::table(["EXAMPLE", "KEY", "ON", "LIVE", "CANDIDATE"], examples)
}

/// From ten seconds on, in whole ones.
fn age(millis: &Value) -> String {
    let rounded = |ms: u64| if ms < 10_000 { ms } else { ms - ms % 1000 };
    millis.as_u64().map_or_else(|| text(millis), |ms| lifetime(&json!(rounded(ms))))
}

impl Reevaluate {
    pub fn run(self) -> Result<()> {
        let (target, route) = (&self.target, format!("reevaluate?dry_run={}", self.dry_run));
        let mut run = target.call(Method::POST, &route, Some(""))?;
        let bar = ProgressBar::new(1000)
            .with_style(ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")?);
        while run["state"] == "running" {
            bar.set_position((run["progress"].as_f64().unwrap_or(0.0) * 1000.0) as u64);
            std::thread::sleep(POLL_INTERVAL);
            run = target.call(Method::GET, "reevaluate", None)?;
        }
        bar.finish_and_clear();
        target.remote.print(&run, |run| {
            let counts = ["shorter", "longer", "expired", "unchanged", "pinned", "failed"]
                .map(|name| format!("{} {name}", text(&run[name])));
            let note = if self.dry_run { "; a dry run, so nothing has changed" } else { "" };
            output::line(format!(
                "examined {}: {}{note}",
                text(&run["examined"]),
                counts.join(", ")
            ))
        })?;
        match run["state"].as_str() {
            Some("done") => Ok(()),
            Some("failed") => {
                bail!("it stopped early: {}", printable(&text(&run["error"])))
            }
            _ => bail!("it was cancelled"),
        }
    }
}
