//! The output of `redis-cli MONITOR`.
//!
//! Each [`line`] holds a [`command`], which becomes steps on single keys. These run on a model of
//! the [`recorded`] server, and what they did there is what every policy is given.
//!
//! Each database is a cache of its own, up to 256 of them. Commands from scripts and transactions
//! count like any others. Skipped are the commands of other data types, those that only look such
//! as `EXISTS`, invalid ones, and keys or values over the server's default limits.

mod command;
mod line;
mod recorded;
mod store;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::{Context, Result};

use self::command::Skip;
use self::recorded::Recorded;
use super::lines::Lines;
use super::{Sink, TraceOptions, TraceSummary};

/// Bounds on the tallies of commands, whose names come from the trace.
const MAX_NAMES: usize = 100;
const MAX_NAME_LEN: usize = 32;

/// From the first two words of a request: its name, if the server has no such command.
pub type RefusedName = fn(&[u8], Option<&[u8]>) -> Option<String>;

/// Goes by the start of the line, which may be cut short.
pub fn is_command(text: &[u8]) -> bool {
    line::parse_head(text).is_ok()
}

pub fn read(mut lines: Lines, options: &TraceOptions, sink: Sink<'_>) -> Result<TraceSummary> {
    let mut recorded = Recorded::new(options.writes_as_changes)?;
    let mut skipped_reads = 0;
    let (mut skipped, mut refused, mut notes) = (Tally::default(), Tally::default(), Vec::new());
    while let Some((number, text)) = lines.next()? {
        if line::is_chatter(text) {
            continue;
        }
        let line = match line::parse(text) {
            Ok(line) => line,
            // A file without any command is more likely in another format.
            Err(_) if lines.is_unterminated() && recorded.has_begun() => {
                notes.push(format!("line {number}, the last, is cut short and was left out"));
                break;
            }
            Err(error) => return Err(error.context(format!("line {number}"))),
        };
        let now = recorded.advance_to(line.at);
        let ran = match command::steps(&line.name, &line.arguments, now) {
            Ok(steps) => recorded.run(line.db, &steps, sink),
            Err(skip) => Ok(Err(skip)),
        };
        if let Err(skip) = ran.with_context(|| format!("line {number}"))? {
            let why = match skip {
                Skip::NotModelled | Skip::CollectionRead => "",
                Skip::Invalid => " (invalid)",
                Skip::TooLarge => " (too large)",
            };
            skipped_reads += u64::from(matches!(skip, Skip::CollectionRead));
            skipped.count(format!("{:.MAX_NAME_LEN$}{why}", line.name));
        }
        let second = line.arguments.first().map(Vec::as_slice);
        let refusal = (options.refused_name)(line.name.as_bytes(), second);
        refusal.into_iter().for_each(|name| refused.count(name));
    }
    notes.extend(skipped.note());
    notes.extend(recorded.notes());
    let changes = recorded.changes();
    Ok(TraceSummary { skipped: skipped.total(), skipped_reads, refused: refused.0, changes, notes })
}

#[derive(Default)]
struct Tally(BTreeMap<String, u64>);

impl Tally {
    fn count(&mut self, mut name: String) {
        if self.0.len() >= MAX_NAMES && !self.0.contains_key(&name) {
            name = "others".to_owned();
        }
        *self.0.entry(name).or_default() += 1;
    }

    fn total(&self) -> u64 {
        self.0.values().sum()
    }

    fn note(&self) -> Option<String> {
        let mut counts: Vec<_> = self.0.iter().collect();
        counts.sort_by_key(|&(_, count)| Reverse(count));
        let counts: Vec<_> = counts.iter().map(|(name, count)| format!("{name} {count}")).collect();
        (!counts.is_empty())
            .then(|| format!("commands skipped: {} ({})", self.total(), counts.join(", ")))
    }
}
