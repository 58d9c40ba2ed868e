//! `wane replay`.

use std::num::NonZeroU64;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueEnum};
use wane::{Decode, Eviction};

use super::output;
use crate::replay::trace::{self, ColumnChoice, Format, TimeUnit, TraceOptions};
use crate::replay::{
    self, Budget, Candidate, Report, ReportFile, Rule, Setup, Simulation, Sweep, Ttls,
};
use crate::resp;
use crate::settings::Lifetime;

/// Run a trace through the real cache on a simulated clock, and compare how policies do.
#[derive(Args)]
pub struct Replay {
    /// The trace, which may be compressed with gzip or zstd; `-` reads standard input
    trace: PathBuf,
    /// What the trace holds [default: recognised from its start]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Name a CSV column or JSON field that is not recognised, as in key=product_id. Repeat it for
    /// time, op, value or ttl
    #[arg(long, value_name = "ROLE=NAME")]
    column: Vec<ColumnChoice>,
    /// The unit of times that are numbers [default: that of a Unix time, or else seconds]
    #[arg(long, value_enum, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    /// Requests per simulated second, for a trace without times
    #[arg(long, value_name = "N", default_value = "1000")]
    rate: NonZeroU64,
    /// Take writes and deletes as changes at the origin that the cache is not told of
    #[arg(long)]
    writes_as_changes: bool,
    #[command(flatten)]
    policies: Policies,
    /// Fixed time to live, such as 30s. Beside plugins, it is their default
    ///
    /// With this or --tti, the TTLs in the trace are ignored, except under --client-ttl shorten.
    #[arg(long, value_name = "DURATION")]
    ttl: Option<Lifetime>,
    /// Fixed time to idle, which reads restart too
    #[arg(long, value_name = "DURATION")]
    tti: Option<Lifetime>,
    /// What a plugin may do with the TTLs in the trace
    #[arg(long, value_enum, value_name = "MODE", default_value_t = ClientTtl::AskPolicy)]
    client_ttl: ClientTtl,
    /// Also try fixed TTLs: a range such as 10s..1h, or a list such as 30s,5m [default: 1s..1d]
    #[arg(long, value_name = "TTLS", num_args = 0..=1, default_missing_value = Ttls::DEFAULT)]
    sweep: Option<Ttls>,
    /// Name the longest fixed TTL with at most this share of outdated hits, such as 1%. It implies
    /// --sweep
    #[arg(long, value_name = "SHARE")]
    outdated_budget: Option<Budget>,
    /// Evict beyond this many entries [default: no bound]
    #[arg(long, value_name = "N")]
    max_entries: Option<u64>,
    /// adaptive, lru, lfu, fifo or lifo
    #[arg(long, value_name = "ORDER", default_value_t)]
    eviction: Eviction,
    /// Show values to plugins as JSON: auto, or a format such as pickle
    #[arg(long, value_name = "FORMAT", default_value_t)]
    decode: Decode,
    /// Print the figures as JSON
    ///
    /// One policy gives one object. Several give a list `policies`, each with a `policy` label.
    ///
    /// `requests` counts reads and writes, once for each key, and `loads` has one for each miss.
    ///
    /// `hits`, `misses` and `hit_ratio` are of the reads. Ratios are from 0 to 1.
    ///
    /// `outdated_hits` and `outdated_ratio` are null if unknown, and absent for a list of keys.
    ///
    /// `outdated_is_lower_bound` marks those of a recording.
    ///
    /// `expired` counts entries past their deadline, read or not; `evicted` is for --max-entries.
    ///
    /// `mean_entries` is averaged over `simulated_seconds`, and `peak_entries` is the most held.
    ///
    /// `mean_age_seconds` and `p99_age_seconds` run from a value's write or load to a hit.
    ///
    /// `fuel` is about the instructions that hooks took, and `policy_failures` their failed calls.
    ///
    /// `skipped` counts lines not replayed, and `skipped_reads` those that read a hash or a set.
    ///
    /// `refused` counts the commands of a recording that the server does not have.
    ///
    /// A sweep adds `sweep`, `equivalent_ttl_seconds` and `outdated_vs_fixed_ttl`.
    ///
    /// A budget adds `budget`, with the `longest` TTL for all keys and for each of its `prefixes`.
    #[arg(long)]
    json: bool,
    /// Also write the figures, with plots, as one HTML page
    ///
    /// It has no script and fetches nothing. It shows the trace's name, configs and key prefixes.
    ///
    /// FILE is replaced only after a successful run, and only if it is empty, HTML or named so.
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum ClientTtl {
    /// It has the last word
    AskPolicy,
    /// It can only shorten them
    Shorten,
}

impl Replay {
    pub fn run(self) -> Result<()> {
        let page = self.report.as_ref().map(|path| ReportFile::check(path, &self.trace));
        let page = page.transpose()?;
        let report = self.simulate()?;

        // A long run's results should reach one place even if the other fails.
        let printed = if self.json {
            output::json(&replay::json(&report))
        } else {
            replay::text(&report).into_iter().try_for_each(output::line)
        };
        report.summary.notes.iter().for_each(|note| output::note(format_args!("note: {note}")));
        if let Some(page) = page {
            let name = self.trace.file_name().filter(|&name| name != "-");
            let name = name.map_or("standard input".into(), |name| name.to_string_lossy());
            page.write(&replay::page(&name, &report))?;
        }
        ensure!(
            report.budget.is_none() || report.summary.changes.are_known(),
            "--outdated-budget needs a trace that shows changes at the origin; add `change` rows, \
             or give --writes-as-changes for a trace with writes"
        );
        printed
    }

    fn simulate(&self) -> Result<Report> {
        let setup = Setup {
            max_entries: self.max_entries,
            eviction: self.eviction,
            decode: self.decode,
            shortens: self.client_ttl == ClientTtl::Shorten,
        };
        let candidates =
            self.policies.candidates(Rule { ttl: self.ttl.clone(), tti: self.tti.clone() })?;
        ensure!(
            !setup.shortens || candidates.iter().any(Candidate::is_plugin),
            "--client-ttl is for plugins, and no --policy names one"
        );
        let simulations =
            candidates.into_iter().map(|candidate| Simulation::new(candidate, &setup));
        let mut simulations = simulations.collect::<Result<Vec<_>>>()?;
        let implied = self.outdated_budget.map(|_| Ttls::DEFAULT.parse()).transpose()?;
        let sweep = self.sweep.clone().or(implied).map(|ttls| Sweep::new(ttls, &setup));
        let mut sweep = sweep.transpose()?;

        let options = TraceOptions {
            format: self.format,
            rate: self.rate,
            time_unit: self.time_unit,
            columns: self.column.clone(),
            writes_as_changes: self.writes_as_changes,
            refused_name: resp::refused_name,
        };
        let summary = replay::open(&self.trace)
            .and_then(|input| {
                trace::read(input, &options, |request| {
                    simulations.iter_mut().try_for_each(|it| it.apply(request).map(drop))?;
                    sweep.iter_mut().try_for_each(|sweep| sweep.apply(request))
                })
            })
            .with_context(|| format!("cannot replay {}", self.trace.display()))?;
        Ok(Report {
            outcomes: simulations.into_iter().map(Simulation::finish).collect(),
            summary,
            curves: sweep.map(Sweep::finish),
            budget: self.outdated_budget,
        })
    }
}

/// Every `--policy` and `--policy-config` with its place on the command line, which a derived
/// parser does not keep.
struct Policies {
    names: Vec<(usize, String)>,
    configs: Vec<(usize, String)>,
}

impl Policies {
    fn candidates(&self, rule: Rule) -> Result<Vec<Candidate>> {
        if self.names.is_empty() {
            return Ok(vec![Candidate::fixed(rule)]);
        }
        let mut configs = vec![None; self.names.len()];
        for (place, config) in &self.configs {
            let before = self.names.iter().rposition(|(other, _)| other < place);
            let owner = before.or((self.names.len() == 1).then_some(0)).context(
                "a --policy-config comes before any --policy; put it after the one it is for",
            )?;
            ensure!(
                configs[owner].replace(config.as_str()).is_none(),
                "--policy {} has two configs; to compare them, repeat --policy before each",
                self.names[owner].1
            );
        }
        let candidates = self.names.iter().zip(configs).map(|((_, name), config)| {
            Candidate::named(name, config, &rule).with_context(|| format!("--policy {name}"))
        });
        let candidates = candidates.collect::<Result<Vec<_>>>()?;
        ensure!(
            rule.is_empty() || candidates.iter().any(Candidate::is_plugin),
            "beside --policy, --ttl and --tti are a plugin's default, and no plugin is given; \
             to compare with that rule, write `--policy {rule}`"
        );
        Ok(candidates)
    }
}

impl Args for Policies {
    fn augment_args(command: Command) -> Command {
        let repeated = |name| Arg::new(name).long(name).action(ArgAction::Append);
        let policy = repeated("policy").value_name("POLICY").help(
            "A plugin's name or .wasm or .wat file, a rule such as ttl=30s or ttl=1h,tti=5m, or \
             `none` for the trace's own TTLs. Repeat it to compare several",
        );
        let config = repeated("policy-config").value_name("TEXT").requires("policy");
        command.arg(policy).arg(config.help("Config for the plugin named before it"))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Policies {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let placed = |name| {
            let values = matches.get_many::<String>(name).into_iter().flatten().cloned();
            matches.indices_of(name).into_iter().flatten().zip(values).collect()
        };
        Ok(Policies { names: placed("policy"), configs: placed("policy-config") })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|policies| *self = policies)
    }
}
