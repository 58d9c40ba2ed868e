//! Turns rows with named fields, of CSV or JSON Lines, into requests.
//!
//! Rows that have a URL in place of a key are a web server's log. In CacheLib's traces, a row
//! stands for `op_count` requests, and values are filler of its `size`. A `GET` of size 0 missed
//! when it was recorded, and loads nothing.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::columns::{Column, ROLES, Role};
use super::http::{Exchange, Http, split_request_line};
use super::time::{self, TimeUnit, Times};
use super::{Sink, TraceOptions, TraceSummary, invalid, number};
use crate::replay::{Read, Request, Write};
use crate::settings::{Limits, parse_duration};

pub const FILLER: u8 = b'x';
const MAX_COUNT: u64 = 10_000_000;

/// What each operation writes. A load follows a read.
const OPERATIONS: [(&str, Write<'_>); 4] = [
    ("get gets get_lease read", Write::Load),
    ("set set_lease setex put write", Write::Put),
    ("delete del remove invalidate", Write::Remove),
    ("change", Write::Change),
];

/// The fields of one row, by their roles.
#[derive(Default)]
pub struct Row<'a>([Option<(Column, &'a [u8])>; ROLES]);

impl<'a> Row<'a> {
    pub fn add(&mut self, column: Column, field: &'a [u8]) {
        let place = &mut self.0[column.role as usize];
        if place.is_none_or(|(other, _)| column.rank < other.rank) {
            *place = Some((column, field));
        }
    }

    pub fn get(&self, role: Role) -> Option<&'a [u8]> {
        self.0[role as usize].map(|(_, field)| field)
    }

    fn unit(&self, role: Role) -> Option<TimeUnit> {
        self.0[role as usize].and_then(|(column, _)| column.unit)
    }
}

pub struct Rows<'a> {
    options: &'a TraceOptions,
    times: Times,
    /// Whether the first row had a time.
    has_times: Option<bool>,
    /// Requests so far, which stand in for the time where there is none.
    index: u64,
    /// Whether a column such as `type` has turned out to be the operation.
    maybe_op_is_op: bool,
    has_operations: bool,
    is_web_log: bool,
    http: Http,
    filler: Filler,
}

impl<'a> Rows<'a> {
    pub fn new(options: &'a TraceOptions) -> Self {
        Rows {
            options,
            times: Times::new(options.time_unit),
            has_times: None,
            index: 0,
            maybe_op_is_op: false,
            has_operations: false,
            is_web_log: false,
            http: Http::default(),
            filler: Filler::default(),
        }
    }

    pub fn pass(&mut self, row: &Row<'_>, sink: Sink<'_>) -> Result<()> {
        let Some(key) = row.get(Role::Key).or(row.get(Role::Url)) else {
            ensure!(
                self.is_web_log,
                "it has no `key`; name the field with `--column key=NAME`, or give `--format keys` if each line is one"
            );
            self.http.skip();
            return Ok(());
        };
        let at = self.time(row)?;
        let ttl = parse_ttl(row.get(Role::Ttl).unwrap_or_default(), row.unit(Role::Ttl))?;
        let value = row.get(Role::Value).unwrap_or_default();
        let mut request = Request { value, ttl, ..Request::new(at.unwrap_or_default(), key) };

        self.maybe_op_is_op |= row.get(Role::MaybeOp).is_some_and(is_operation);
        let op = row.get(Role::Op).or(row.get(Role::MaybeOp).filter(|_| self.maybe_op_is_op));
        if let Some(exchange) = exchange(row, op) {
            request.at = at.unwrap_or(time::at_rate(self.index, self.options.rate));
            self.index += 1;
            (self.is_web_log, self.has_operations) = (true, true);
            return self.http.pass(&exchange, request, sink);
        }
        ensure!(!key.is_empty(), "the key is empty");
        let op = op.or(row.get(Role::Method));
        self.has_operations |= op.is_some();
        let write = op.map_or(Ok(Write::Load), parse_operation)?;
        request.read = matches!(write, Write::Load).then_some(Read::Get);
        request.write = Some(write);

        let mut count = 1;
        if let Some(field) = row.get(Role::Count) {
            count = number(field).filter(|&count| count <= MAX_COUNT).with_context(|| {
                invalid("op_count", field, &format!("a whole number up to {MAX_COUNT}"))
            })?;
            if let Some(size) = row.get(Role::Size) {
                (request.value, request.is_filler) = (self.filler.of_size(size)?, true);
                // The recorded cache missed too, and any value comes in a later row.
                if request.read.is_some() && request.value.is_empty() {
                    request.write = None;
                }
            }
        }
        for _ in 0..count {
            request.at = at.unwrap_or(time::at_rate(self.index, self.options.rate));
            self.index += 1;
            sink(request)?;
        }
        Ok(())
    }

    fn time(&mut self, row: &Row<'_>) -> Result<Option<Duration>> {
        let at = match (row.get(Role::Date), row.get(Role::Time)) {
            (Some(date), Some(time)) if matches!(time, [_, b':', ..] | [_, _, b':', ..]) => {
                Some(self.times.parse(&[date, b" ", time].concat(), None)?)
            }
            (_, Some(time)) | (Some(time), None) => {
                Some(self.times.parse(time, row.unit(Role::Time))?)
            }
            (None, None) => None,
        };
        ensure!(
            *self.has_times.get_or_insert(at.is_some()) == at.is_some(),
            "some rows have a time and others have none"
        );
        Ok(at)
    }

    /// `unused` names the columns that have no role. One of them may be what is missing.
    pub fn summary(&self, unused: &[String]) -> TraceSummary {
        let mut summary = self.http.summary();
        summary.notes.extend(self.times.doubt());
        let at_rate = format!("there are {} requests a second (--rate)", self.options.rate);
        let missing = [
            (self.has_times == Some(false), "time", at_rate.as_str()),
            (!self.has_operations, "op", "every row is a get"),
        ];
        for (_, role, instead) in missing.into_iter().filter(|it| it.0 && !unused.is_empty()) {
            summary.notes.push(format!(
                "no column is known as `{role}`, so {instead}; `--column {role}=NAME` can name one \
                 of: {:.200}",
                unused.join(", ")
            ));
        }
        summary
    }
}

/// The row as a web server's, if it has a URL or a method and no operation of a cache's.
fn exchange<'a>(row: &Row<'a>, op: Option<&'a [u8]>) -> Option<Exchange<'a>> {
    let method = op.or(row.get(Role::Method));
    let is_caches = |method: &[u8]| is_operation(method) && !is_method(method);
    let target = match (row.get(Role::Key), op) {
        (_, Some(_)) => None,
        _ if method.is_some_and(is_caches) => None,
        (Some(key), None) => method.is_some_and(is_method).then_some(key),
        (None, None) => row.get(Role::Url),
    }?;
    let (method, target) = split_request_line(target).unwrap_or((method.unwrap_or(b"GET"), target));
    // Some logs call the client's address `host`.
    let host = row.get(Role::Host).filter(|host| number::<IpAddr>(host).is_none());
    Some(Exchange {
        method,
        host: host.filter(|_| row.get(Role::Key).is_none()).unwrap_or_default(),
        target,
        query: row.get(Role::Query).unwrap_or_default(),
        status: row.get(Role::Status).and_then(number),
    })
}

fn is_method(word: &[u8]) -> bool {
    let methods = "GET HEAD POST PUT PATCH DELETE OPTIONS PURGE";
    methods.split(' ').any(|method| method.as_bytes() == word)
}

pub fn is_operation(word: &[u8]) -> bool {
    operation(word).is_some()
}

fn operation(word: &[u8]) -> Option<Write<'static>> {
    let is_word = |name: &str| word.eq_ignore_ascii_case(name.as_bytes());
    OPERATIONS.iter().find(|(names, _)| names.split(' ').any(is_word)).map(|&(_, write)| write)
}

fn parse_operation(field: &[u8]) -> Result<Write<'static>> {
    operation(field).with_context(|| invalid("op", field, "get, set, delete or change"))
}

/// Nothing, 0 and Redis's -1 mean that none was given.
fn parse_ttl(field: &[u8], unit: Option<TimeUnit>) -> Result<Option<Duration>> {
    let ttl = match time::count(field) {
        Some(count) => unit.unwrap_or(TimeUnit::Seconds).times(count),
        None if matches!(field, b"" | b"-" | b"-1" | b"-1.0" | b"NULL" | b"NA" | b"NaN") => {
            Duration::ZERO
        }
        None => match parse_duration(&String::from_utf8_lossy(field)) {
            Ok(ttl) => return Ok(Some(ttl)),
            Err(_) => bail!(invalid("TTL", field, "seconds, or a duration such as 5m")),
        },
    };
    Ok(Some(ttl).filter(|ttl| !ttl.is_zero()))
}

/// Stands in for values of which a trace has only the size. It grows to the largest so far.
#[derive(Default)]
pub struct Filler(Vec<u8>);

impl Filler {
    pub fn of_size(&mut self, field: &[u8]) -> Result<&[u8]> {
        let size: usize = number(field)
            .with_context(|| invalid("value size", field, "a whole number of bytes"))?;
        if size > self.0.len() {
            let limit = Limits::default().max_value_size;
            ensure!(size <= limit.as_usize(), "the value size {size} is over the limit of {limit}");
            self.0.resize(size, FILLER);
        }
        Ok(&self.0[..size])
    }
}
