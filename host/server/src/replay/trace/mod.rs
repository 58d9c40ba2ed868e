//! Turns a trace, in any of its formats, into requests.

mod access_log;
mod columns;
mod csv;
mod detect;
mod http;
mod input;
mod json_lines;
mod keys;
mod lines;
mod monitor;
mod oracle_general;
mod origin;
mod rows;
mod summary;
mod time;
mod twitter;

use std::io::Read;
use std::num::NonZeroU64;

use anyhow::{Result, ensure};
use clap::ValueEnum;

pub use self::columns::ColumnChoice;
use self::input::Input;
use self::origin::Origin;
pub use self::summary::{Changes, TraceSummary};
use self::time::Order;
pub use self::time::TimeUnit;
use super::Request;

const MAX_LINE: usize = 64 * 1024;
/// For the formats that hold whole values, at up to four characters a byte.
const MAX_LINE_WITH_VALUES: usize = 256 << 20;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// One key a line. Each is a get, and a miss is followed by a put
    Keys,
    /// A header of key, and optionally time, op, value and ttl; or CacheLib's CSV
    #[value(aliases = ["tsv", "cachelib"])]
    Csv,
    /// JSON Lines, with the same names
    #[value(aliases = ["ndjson", "json-lines"])]
    Jsonl,
    /// An access log of nginx or Apache
    #[value(aliases = ["nginx", "apache"])]
    AccessLog,
    /// libCacheSim's binary oracleGeneral
    #[value(alias = "oracleGeneral")]
    OracleGeneral,
    /// CSV of seconds, key, key size, value size, client, operation, TTL
    Twitter,
    /// The output of `redis-cli MONITOR`
    Monitor,
}

/// How to read a trace.
pub struct TraceOptions {
    /// `None` goes by the content.
    pub format: Option<Format>,
    /// Requests per second, for a trace that has no times.
    pub rate: NonZeroU64,
    pub time_unit: Option<TimeUnit>,
    pub columns: Vec<ColumnChoice>,
    pub writes_as_changes: bool,
    pub refused_name: monitor::RefusedName,
}

/// Takes each request of a trace.
type Sink<'a> = &'a mut dyn FnMut(Request<'_>) -> Result<()>;

/// Streams the requests to `apply`. An error names its line.
pub fn read(
    input: impl Read + 'static,
    options: &TraceOptions,
    mut apply: impl FnMut(Request<'_>) -> Result<()>,
) -> Result<TraceSummary> {
    let input = Input::open(input)?;
    let (format, warning) = detect::format(&input, options)?;
    ensure!(
        options.columns.is_empty() || matches!(format, Format::Csv | Format::Jsonl),
        "--column is for CSV with a header and for JSON Lines, and this is read as `{}`",
        format.name()
    );

    let (mut order, mut origin) = (Order::default(), Origin::new(options.writes_as_changes));
    let mut is_empty = true;
    let sink: Sink<'_> = &mut |request| {
        order.observe(request.at);
        let mut apply = |request: Request<'_>| {
            is_empty = false;
            apply(request)
        };
        // A recording has its own model of the origin.
        if format == Format::Monitor { apply(request) } else { origin.pass(request, &mut apply) }
    };
    let mut summary = match format {
        Format::Keys => keys::read(input.lines(MAX_LINE), options.rate, sink),
        Format::Csv => csv::read(input.lines(MAX_LINE_WITH_VALUES), options, sink),
        Format::Jsonl => json_lines::read(input.lines(MAX_LINE_WITH_VALUES), options, sink),
        Format::AccessLog => access_log::read(input.lines(MAX_LINE_WITH_VALUES), sink),
        Format::OracleGeneral => oracle_general::read(input.bytes(), options.time_unit, sink),
        Format::Twitter => twitter::read(input.lines(MAX_LINE), options.time_unit, sink),
        Format::Monitor => monitor::read(input.lines(MAX_LINE_WITH_VALUES), options, sink),
    }?;
    if origin.shows_changes() {
        summary.changes = Changes::All;
    }
    summary.notes.extend(warning.into_iter().chain(order.check()?));
    let notes = summary.notes.iter().map(|note| format!("; {note}"));
    ensure!(!is_empty, "it holds no requests{}", notes.collect::<String>());
    Ok(summary)
}

impl Format {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

/// The start of a user's text, in quotes.
fn excerpt(text: &[u8]) -> String {
    const LEN: usize = 60;
    let start = String::from_utf8_lossy(&text[..text.len().min(LEN)]);
    format!("{start:?}{}", if text.len() > LEN { "..." } else { "" })
}

fn invalid(what: &str, field: &[u8], expected: &str) -> String {
    format!("the {what} is {}; expected {expected}", excerpt(field))
}

fn number<T: std::str::FromStr>(field: &[u8]) -> Option<T> {
    // Data frames write whole numbers as `9.0`.
    str::from_utf8(field.strip_suffix(b".0").unwrap_or(field)).ok()?.parse().ok()
}
