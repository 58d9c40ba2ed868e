//! What a logged HTTP request does to a cache in front of its server.
//!
//! `GET` and `HEAD` are reads, whose miss loads if the status is 2xx, 301, 304 or 308. A write with
//! 2xx or 3xx removes the key. Other requests are skipped.

use anyhow::Result;

use super::summary::count_notes;
use super::{Sink, TraceSummary};
use crate::replay::{Request, Write};
use crate::settings::Limits;

const READS: [&[u8]; 2] = [b"GET", b"HEAD"];
/// When they succeed, a cache drops the target: RFC 9111, section 4.4.
const WRITES: [&[u8]; 5] = [b"POST", b"PUT", b"PATCH", b"DELETE", b"PURGE"];

pub struct Exchange<'a> {
    pub method: &'a [u8],
    /// Empty if the log has only one.
    pub host: &'a [u8],
    pub target: &'a [u8],
    /// If the log has it apart from the target.
    pub query: &'a [u8],
    pub status: Option<u16>,
}

#[derive(Default)]
pub struct Http {
    key: Vec<u8>,
    skipped: u64,
    not_stored: u64,
    without_status: u64,
}

/// The method and the target of `GET /path HTTP/1.1`.
pub fn split_request_line(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let (method, rest) = line.split_at(line.iter().position(|&byte| byte == b' ')?);
    let protocol = rest.windows(6).rposition(|word| word == b" HTTP/").unwrap_or(rest.len());
    (!method.is_empty() && method.iter().all(u8::is_ascii_uppercase))
        .then(|| (method, rest[..protocol].trim_ascii()))
}

impl Http {
    /// `request` has the time, and any value and TTL.
    pub fn pass(
        &mut self,
        exchange: &Exchange<'_>,
        request: Request<'_>,
        sink: Sink<'_>,
    ) -> Result<()> {
        let Exchange { method, host, target, query, status } = *exchange;
        self.key.clear();
        self.key.extend(if target.starts_with(b"/") { host } else { &[] });
        self.key.extend(target);
        if !matches!(query, b"" | b"-") && !target.contains(&b'?') {
            self.key.push(b'?');
            self.key.extend(query.strip_prefix(b"?").unwrap_or(query));
        }
        let is = |methods: &[&[u8]]| methods.iter().any(|it| method.eq_ignore_ascii_case(it));
        let is_valid = !matches!(target, b"" | b"-")
            && self.key.len() <= Limits::default().max_key_size.as_usize();
        let load = Request {
            value: request.value,
            ttl: request.ttl,
            ..Request::load(request.at, &self.key)
        };
        self.without_status += u64::from(is_valid && status.is_none());
        match status.unwrap_or(200) {
            // A 304 tells the client that its copy is good, so a cache would have one too.
            200..300 | 301 | 304 | 308 if is_valid && is(&READS) => sink(load),
            _ if is_valid && is(&READS) => {
                self.not_stored += 1;
                sink(Request { write: None, value: &[], ..load })
            }
            200..400 if is_valid && is(&WRITES) => {
                sink(Request { read: None, write: Some(Write::Remove), ..load })
            }
            _ => {
                self.skipped += 1;
                Ok(())
            }
        }
    }

    pub fn skip(&mut self) {
        self.skipped += 1;
    }

    pub fn summary(&self) -> TraceSummary {
        let notes = count_notes([
            (self.skipped, "requests skipped (other methods, failed writes, malformed)"),
            (self.not_stored, "reads with an error or a temporary redirect, which is not stored"),
            (self.without_status, "requests with no status, taken as 200"),
        ]);
        TraceSummary { skipped: self.skipped, notes, ..TraceSummary::default() }
    }
}
