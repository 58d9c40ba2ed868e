//! Tells a trace's format from its start.

use std::io::Cursor;

use anyhow::{Result, bail};

use super::input::Input;
use super::lines::Lines;
use super::{Format, TraceOptions, excerpt};
use super::{access_log, csv, json_lines, keys, monitor, oracle_general, twitter};

const MAX_SAMPLE: usize = 1000;
const FORMATS: &str = "Wane reads one key a line, CSV with a header that names a `key` column, \
    JSON Lines, nginx and Apache access logs, CacheLib's CSV, libCacheSim's oracleGeneral, \
    Twitter's cache traces and the output of `redis-cli MONITOR`";

/// The format, and a warning if the trace may not be in it.
pub fn format(input: &Input, options: &TraceOptions) -> Result<(Format, Option<String>)> {
    match options.format {
        None => {}
        Some(Format::Keys) => {
            let other = sample(input).ok().and_then(|sample| recognise(&sample, options));
            let warning = other.map(|other| {
                format!("each line is taken as one key, but looks like `--format {}`", other.name())
            });
            return Ok((Format::Keys, warning));
        }
        Some(format) => return Ok((format, None)),
    }
    if oracle_general::is_start(input.head()) {
        return Ok((Format::OracleGeneral, None));
    }
    let sample = match sample(input) {
        Ok(sample) => sample,
        Err(error) => bail!("{error:#}. {FORMATS}"),
    };
    if let Some(format) = recognise(&sample, options) {
        return Ok((format, None));
    }
    if !options.columns.is_empty() {
        return Ok((Format::Csv, None));
    }
    if let Some(objection) = keys::objection(&sample) {
        bail!(
            "it starts with {}, and is not a list of keys: {objection}. {FORMATS}. \
             To take each whole line as a key, give `--format keys`",
            excerpt(&sample[0])
        );
    }
    Ok((Format::Keys, keys::doubt(&sample)))
}

fn recognise(sample: &[Vec<u8>], options: &TraceOptions) -> Option<Format> {
    let among_first = |count, is: fn(&[u8]) -> bool| sample.iter().take(count).any(|line| is(line));
    // A header or a title may come first, and a server's other messages.
    if among_first(3, monitor::is_command) {
        Some(Format::Monitor)
    } else if among_first(3, json_lines::is_row) && !among_first(1, json_lines::is_document) {
        Some(Format::Jsonl)
    } else if among_first(1, twitter::is_own_header) {
        Some(Format::Twitter)
    } else if csv::has_header(sample, &options.columns) {
        Some(Format::Csv)
    } else if among_first(2, twitter::is_row) {
        Some(Format::Twitter)
    } else {
        among_first(100, access_log::is_entry).then_some(Format::AccessLog)
    }
}

/// The first lines that are not blank.
fn sample(input: &Input) -> Result<Vec<Vec<u8>>> {
    let (mut lines, mut sample) =
        (Lines::new(Cursor::new(input.head().to_vec()), usize::MAX), vec![]);
    while sample.len() < MAX_SAMPLE
        && let Some((_, line)) = lines.next()?
    {
        sample.push(line.to_vec());
    }
    Ok(sample)
}
