//! The format of Twitter's cache traces: `seconds,key,key size,value size,client,operation,ttl`.
//!
//! Keys are not quoted and may hold anything, commas included, so this is not quite CSV: the key is
//! whatever lies between the first field and the last five.

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::{Read, Request, Write};
use crate::settings::Limits;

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

/// The value is a prefix of `filler`, which grows to the largest so far.
pub fn parse<'a>(line: &'a [u8], filler: &'a mut Vec<u8>) -> Result<Request<'a>> {
    let [seconds, key, _key_size, value_size, _client, operation, ttl] = fields(line)
        .context("expected seven fields: seconds,key,key size,value size,client,operation,ttl")?;
    let at = parse_seconds(seconds, "time")?;
    ensure!(!key.is_empty(), "the key is empty; expected it in the second field");
    let write = parse_operation(operation)?;
    let size: usize = number(value_size)
        .with_context(|| invalid("value size", value_size, "a whole number of bytes"))?;
    if size > filler.len() {
        let limit = Limits::default().max_value_size;
        ensure!(size <= limit.as_usize(), "the value size {size} is over the limit of {limit}");
        filler.resize(size, b'x');
    }
    Ok(Request {
        read: write.is_none().then_some(Read::Get),
        write,
        value: &filler[..size],
        ttl: Some(parse_seconds(ttl, "TTL")?).filter(|ttl| !ttl.is_zero()),
        ..Request::new(at, key)
    })
}

pub fn is_row(line: &[u8]) -> bool {
    parse(line, &mut Vec::new()).is_ok()
}

/// A row of column names has seven fields, and no digit where the numbers go.
pub fn is_header(line: &[u8]) -> bool {
    fields(line).is_some_and(|[seconds, _, _, value_size, _, _, ttl]| {
        [seconds, value_size, ttl]
            .iter()
            .all(|field| !field.is_empty() && !field.iter().any(u8::is_ascii_digit))
    })
}

/// An empty row, as a spreadsheet saves it.
pub fn is_blank(line: &[u8]) -> bool {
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

fn number<T: FromStr>(field: &[u8]) -> Option<T> {
    // Data frames write whole numbers as `9.0`.
    str::from_utf8(field.strip_suffix(b".0").unwrap_or(field)).ok()?.parse().ok()
}

fn parse_seconds(field: &[u8], what: &str) -> Result<Duration> {
    let millis = number::<f64>(field)
        .filter(|seconds| seconds.is_finite() && *seconds >= 0.0)
        .map(|s| (s * 1e3).round());
    Ok(Duration::from_millis(
        millis.with_context(|| invalid(what, field, "a number of seconds"))? as u64
    ))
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

fn invalid(what: &str, field: &[u8], expected: &str) -> String {
    format!("the {what} is {:?}; expected {expected}", String::from_utf8_lossy(field))
}
