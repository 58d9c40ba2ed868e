//! The format of Twitter's cache traces: `seconds,key,key size,value size,client,operation,ttl`.
//!
//! Keys are not quoted and may hold anything, commas included, so this is not quite CSV: the key is
//! whatever lies between the first field and the last five.
//!
//! The key size and the client are not used. A TTL of 0 means that none was given.

use anyhow::{Context, Result, bail, ensure};

use super::columns::{Column, Role};
use super::lines::Lines;
use super::rows::Filler;
use super::time::{self, TimeUnit, Times};
use super::{Sink, TraceSummary, invalid};
use crate::replay::{Read, Request, Write};

const DELIMITERS: &[u8] = b",;\t";

/// Memcached's commands, and what each writes. The others read.
const OPERATIONS: [(&str, Option<Write<'_>>); 11] = [
    ("get", None),
    ("gets", None),
    ("set", Some(Write::Put)),
    ("add", Some(Write::PutIfAbsent)),
    ("replace", Some(Write::Replace)),
    ("cas", Some(Write::Replace)),
    ("append", Some(Write::Append)),
    ("prepend", Some(Write::Append)),
    ("incr", Some(Write::Rewrite)),
    ("decr", Some(Write::Rewrite)),
    ("delete", Some(Write::Remove)),
];

pub fn read(mut lines: Lines, unit: Option<TimeUnit>, sink: Sink<'_>) -> Result<TraceSummary> {
    let (mut times, mut filler, mut has_begun) = (Times::new(unit), Filler::default(), false);
    while let Some((number, line)) = lines.next()? {
        if !has_begun && is_header(line) {
            tracing::info!("line {number} is a header, and is skipped");
        } else if !is_blank(line) {
            let request = parse(line, &mut times, &mut filler);
            request.and_then(&mut *sink).with_context(|| format!("line {number}"))?;
            has_begun = true;
        }
    }
    Ok(TraceSummary { notes: Vec::from_iter(times.doubt()), ..TraceSummary::default() })
}

fn parse<'a>(line: &'a [u8], times: &mut Times, filler: &'a mut Filler) -> Result<Request<'a>> {
    let [seconds, key, _key_size, value_size, _client, operation, ttl] = fields(line)
        .context("expected seven fields: seconds,key,key size,value size,client,operation,ttl")?;
    let at = times.parse(seconds, None)?;
    ensure!(!key.is_empty(), "the key is empty; expected it in the second field");
    let write = parse_operation(operation)?;
    let ttl = time::count(ttl).with_context(|| invalid("TTL", ttl, "a number of seconds"))?;
    Ok(Request {
        read: write.is_none().then_some(Read::Get),
        write,
        value: filler.of_size(value_size)?,
        is_filler: true,
        ttl: Some(TimeUnit::Seconds.times(ttl)).filter(|ttl| !ttl.is_zero()),
        ..Request::new(at, key)
    })
}

pub fn is_row(line: &[u8]) -> bool {
    parse(line, &mut Times::new(Some(TimeUnit::Seconds)), &mut Filler::default()).is_ok()
}

/// Whether the line names this format's columns, in their order.
pub fn is_own_header(line: &[u8]) -> bool {
    let role = |name| Column::named(name, &[]).map(|column| column.role);
    fields(line).is_some_and(|[time, key, key_size, value_size, client, operation, ttl]| {
        [time, key, value_size, operation, ttl].map(role)
            == [Role::Time, Role::Key, Role::Size, Role::Op, Role::Ttl].map(Some)
            && [key_size, client].map(role) == [None, None]
    })
}

/// A row of column names has seven fields, and no digit where the numbers go.
fn is_header(line: &[u8]) -> bool {
    fields(line).is_some_and(|[seconds, _, _, value_size, _, _, ttl]| {
        [seconds, value_size, ttl]
            .iter()
            .all(|field| !field.is_empty() && !field.iter().any(u8::is_ascii_digit))
    })
}

/// An empty row, as a spreadsheet saves it.
fn is_blank(line: &[u8]) -> bool {
    line.iter().all(|byte| DELIMITERS.contains(byte))
}

fn fields(line: &[u8]) -> Option<[&[u8]; 7]> {
    // The first field is a number, so whatever ends it is the delimiter.
    let end = line.iter().position(|byte| DELIMITERS.contains(byte))?;
    let mut fields = [&line[..end]; 7];
    let rest = &line[end + 1..];
    let rest = rest.strip_suffix(&[line[end]]).unwrap_or(rest);
    let mut from_the_right = rest.rsplitn(6, |&byte| byte == line[end]);
    for field in fields[1..].iter_mut().rev() {
        *field = from_the_right.next()?;
    }
    Some(fields.map(unquote))
}

fn unquote(field: &[u8]) -> &[u8] {
    match field.trim_ascii() {
        [b'"', inner @ .., b'"'] => inner,
        bare => bare,
    }
}

fn parse_operation(field: &[u8]) -> Result<Option<Write<'static>>> {
    match OPERATIONS.iter().find(|(name, _)| field.eq_ignore_ascii_case(name.as_bytes())) {
        Some(&(_, operation)) => Ok(operation),
        None => bail!(invalid(
            "operation",
            field,
            &format!("one of: {}", OPERATIONS.map(|(name, _)| name).join(", "))
        )),
    }
}
