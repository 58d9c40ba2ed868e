//! One key a line, and how to tell that a file is something else.
//!
//! Request `i`, counted from 0, is a get at `floor(i * 1000 / rate)` ms of Unix time. A first line
//! that reads `key` or `keys` is a header.

use std::collections::HashSet;
use std::num::NonZeroU64;

use anyhow::{Context, Result};

use super::lines::Lines;
use super::{Changes, Sink, TraceSummary, columns, json_lines, number, rows, time};
use crate::replay::Request;

const DELIMITERS: [u8; 5] = *b",;\t| ";
/// Smaller numbers may well be ids.
const UNIX_TIMES: std::ops::RangeFrom<f64> = 1e9..;

pub fn read(mut lines: Lines, rate: NonZeroU64, sink: Sink<'_>) -> Result<TraceSummary> {
    const HEADERS: [&[u8]; 3] = [b"key", b"keys", b"\"key\""];
    let mut index = 0;
    while let Some((number, key)) = lines.next()? {
        if index == 0 && HEADERS.iter().any(|header| key.eq_ignore_ascii_case(header)) {
            tracing::info!("line {number} is a header, and is skipped");
            continue;
        }
        sink(Request::load(time::at_rate(index, rate), key))
            .with_context(|| format!("line {number}"))?;
        index += 1;
    }
    Ok(TraceSummary { changes: Changes::NotInFormat, ..TraceSummary::default() })
}

/// Why these first lines of a file are plainly not keys.
pub fn objection(sample: &[Vec<u8>]) -> Option<&'static str> {
    let first = sample.first()?;
    if json_lines::is_document(first) {
        return Some("it is one JSON document, which `jq -c '.[]'` can turn into JSON Lines");
    }
    if first.starts_with(b"<") && first.ends_with(b">") && sample.last()?.starts_with(b"</")
        || first.starts_with(b"<?xml")
        || first.to_ascii_lowercase().starts_with(b"<!doctype")
    {
        return Some("it is HTML or XML");
    }
    let is_control = |byte: &u8| byte.is_ascii_control() && *byte != b'\t';
    if most(sample, |line| line.iter().any(is_control)) {
        return Some("it holds control characters");
    }
    let never_repeats = HashSet::<_>::from_iter(sample).len() == sample.len();
    DELIMITERS.into_iter().find_map(|delimiter| {
        let rows = Vec::from_iter(sample.iter().map(|line| split(line, delimiter)));
        if !most(&rows, |row| row.len() > 1) {
            None
        } else if delimiter != b' ' && is_header(&rows[0], &rows[1..]) {
            Some("its header has no `key` column, which `--column key=NAME` can name")
        } else if has_times(&rows) {
            Some("its lines have times, and no header that names the fields")
        } else if (0..rows[rows.len() - 1].len().min(16))
            .any(|at| most(&rows, |row| row.get(at).is_some_and(|field| rows::is_operation(field))))
        {
            Some("its lines have operations, and no header that names the fields")
        } else {
            let least = if delimiter == b' ' { 4 } else { 3 };
            (never_repeats && most(&rows, |row| row.len() >= least))
                .then_some("its lines have several fields, and never repeat")
        }
    })
}

/// A warning, if these lines could be rows as well as keys.
pub fn doubt(sample: &[Vec<u8>]) -> Option<String> {
    let delimiter =
        b",;\t".iter().find(|delimiter| most(sample, |line| line.contains(delimiter)))?;
    Some(format!(
        "each whole line is taken as a key, although it holds {:?}; if these are columns, add a \
         header that names the `key`, and if not, give `--format keys`",
        char::from(*delimiter)
    ))
}

fn most<T>(items: &[T], is: impl Fn(&T) -> bool) -> bool {
    items.iter().filter(|item| is(item)).count() * 5 > items.len() * 3
}

fn split(line: &[u8], delimiter: u8) -> Vec<&[u8]> {
    let fields = line.split(|&byte| byte == delimiter).map(|field| match field.trim_ascii() {
        [b'"' | b'[', inner @ .., b'"' | b']'] => inner,
        bare => bare,
    });
    fields.filter(|field| !field.is_empty()).collect()
}

/// Words, of which one is a known column or stands above numbers.
fn is_header(first: &[&[u8]], rest: &[Vec<&[u8]>]) -> bool {
    let is_number = |field: &&[u8]| number::<f64>(field).is_some();
    first.len() > 1
        && !first.iter().any(|field| field.iter().any(u8::is_ascii_digit))
        && first.iter().enumerate().take(64).any(|(at, name)| {
            columns::Column::named(name, &[]).is_some()
                || most(rest, |row| row.get(at).is_some_and(is_number))
        })
}

/// Dates anywhere, or a rising column of numbers that comes first or is of Unix times.
fn has_times(rows: &[Vec<&[u8]>]) -> bool {
    let rises = |at: usize| {
        let column = rows.iter().filter_map(|row| number::<f64>(row.get(at)?));
        let column = Vec::from_iter(column.filter(|time| at == 0 || UNIX_TIMES.contains(time)));
        let steps = Vec::from_iter(column.windows(2).map(|pair| pair[1] - pair[0]));
        column.len() * 5 > rows.len() * 3
            && steps.iter().filter(|step| **step < 0.0).count() * 10 <= steps.len()
            && (column.last() > column.first() || UNIX_TIMES.contains(&column[0]))
    };
    let is_time = |field: &&[u8]| field.contains(&b':') && time::parse_date(field).is_some();
    (0..16).any(rises) || most(rows, |row| row.iter().take(16).any(is_time))
}
