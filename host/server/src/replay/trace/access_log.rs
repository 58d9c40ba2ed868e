//! The access logs of nginx and Apache, in the common or the combined format or one like them:
//! `[host] 192.0.2.1 - - [04/Mar/2026:10:00:00 +0000] "GET /p/7 HTTP/1.1" 200 512 ...`.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result};

use super::http::{Exchange, Http, split_request_line};
use super::lines::Lines;
use super::{Sink, TraceSummary, excerpt, number, time};
use crate::replay::Request;

struct Entry<'a> {
    at: Duration,
    /// `None` for what a client sent in place of a request.
    exchange: Option<Exchange<'a>>,
}

pub fn is_entry(line: &[u8]) -> bool {
    parse(line).is_some_and(|entry| entry.exchange.is_some())
}

pub fn read(mut lines: Lines, sink: Sink<'_>) -> Result<TraceSummary> {
    let (mut http, mut others, mut first_other) = (Http::default(), 0, None);
    while let Some((number, line)) = lines.next()? {
        match parse(line) {
            Some(Entry { at, exchange: Some(exchange) }) => http
                .pass(&exchange, Request::new(at, &[]), sink)
                .with_context(|| format!("line {number}"))?,
            Some(_) => http.skip(),
            // A container's output has the error log in between.
            None => {
                others += 1;
                first_other.get_or_insert_with(|| format!("line {number}, {}", excerpt(line)));
            }
        }
    }
    let mut summary = http.summary();
    summary.skipped += others;
    summary.notes.extend(first_other.map(|first| {
        format!("lines skipped that have no [time] and \"request\": {others}, from {first}")
    }));
    Ok(summary)
}

fn parse(line: &[u8]) -> Option<Entry<'_>> {
    // A prefix such as syslog's `nginx[7]:` has brackets too.
    let brackets = line.iter().enumerate().filter(|&(_, &byte)| byte == b'[');
    let (before, at, mut rest) = brackets.take(4).find_map(|(start, _)| {
        let end = start + line[start..].iter().position(|&byte| byte == b']')?;
        let time = Some(&line[start + 1..end]).filter(|time| time.contains(&b':'))?;
        Some((&line[..start], time::parse_date(time)?, &line[end + 1..]))
    })?;
    let mut has_quotes = false;
    while let Some((text, after)) = quoted(rest) {
        (has_quotes, rest) = (true, after);
        if let Some((method, target)) = split_request_line(text) {
            // A number alone is the size, in a format that has no status.
            let mut words = words(after);
            let status = words.next().filter(|_| words.next().is_some()).and_then(number);
            let status = status.filter(|status| (100..600).contains(status));
            let host = virtual_host(before).unwrap_or_default();
            let exchange = Some(Exchange { method, host, target, query: &[], status });
            return Some(Entry { at, exchange });
        }
    }
    has_quotes.then_some(Entry { at, exchange: None })
}

/// The first text in quotes, and what follows it. Apache writes a quote within as `\"`.
fn quoted(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let text = &text[text.iter().position(|&byte| byte == b'"')? + 1..];
    let mut end = 0;
    while *text.get(end)? != b'"' {
        end += if text[end] == b'\\' { 2 } else { 1 };
    }
    Some((&text[..end], &text[end + 1..]))
}

fn words(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// A host's name before the client, its identity and its user.
fn virtual_host(before: &[u8]) -> Option<&[u8]> {
    let host = words(before).nth_back(3)?;
    let name = str::from_utf8(host).ok()?;
    let name = name
        .rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(name, |(name, _)| name);
    let is_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        && (name.contains('.') || name.len() < host.len() || name == "localhost");
    (is_name && name.parse::<IpAddr>().is_err()).then_some(host)
}
