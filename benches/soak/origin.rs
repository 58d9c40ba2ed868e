//! A mock origin, and the client that reads through to it.
//!
//! A value's version is the microsecond of the run in which the origin made it. So its life began
//! between then and the answer in which the client first saw it.

use std::collections::HashMap;
use std::io::{BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::caches::text;
use crate::http::{Http, Response};
use crate::model::{Deadline, Span};
use crate::run::{Count, Run, read_line};
use crate::value;

const TTL: Duration = Duration::from_millis(500);
const WHILE_REVALIDATING: Duration = Duration::from_millis(500);
const IF_ERROR: Duration = Duration::from_millis(1500);
/// For keys that start with this, the origin fails for three seconds in every ten.
const FLAKY: &str = "flaky";

pub fn settings(origin: SocketAddr) -> Value {
    json!({
        "policy": { "ttl": text(TTL) },
        "origin": { "url": format!("http://{origin}/{{key}}"), "timeout": "1m" },
        "stale_while_revalidate": text(WHILE_REVALIDATING),
        "stale_if_error": text(IF_ERROR),
    })
}

pub fn start(began: Instant) -> Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    std::thread::spawn(move || {
        // A failure here reaches the reader as a 502.
        listener.incoming().flatten().for_each(|stream| drop(answer(&stream, began)));
    });
    Ok(address)
}

fn answer(mut stream: &TcpStream, began: Instant) -> Result<()> {
    let mut request = BufReader::new(stream);
    let line = read_line(&mut request)?;
    while !read_line(&mut request)?.is_empty() {}
    let key = line.split([' ', '/']).nth(2).context("no key")?;
    let now = began.elapsed();
    let status = if key.starts_with(FLAKY) && now.as_secs() % 10 >= 7 { 500 } else { 200 };
    let body = value::make(key, now.as_micros().try_into()?);
    let head = format!("HTTP/1.1 {status} \r\nconnection: close\r\ncontent-length: {}", body.len());
    Ok(stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes())?)
}

/// The newest value that the client has had for a key.
#[derive(Clone, Copy)]
struct Seen {
    version: u64,
    deadline: Deadline,
}

pub fn read(run: &Run) -> Result<()> {
    let (mut http, mut seen) = (Http::connect(run)?, HashMap::new());
    loop {
        std::thread::sleep(Duration::from_millis(20));
        let (kind, statuses) =
            if fastrand::bool() { (FLAKY, &[200, 502][..]) } else { ("steady", &[200][..]) };
        let key = format!("{kind}-{}", fastrand::u32(..15));
        let request = format!("GET /v1/caches/origin/entries/{key}");
        let (span, response) = Span::of(|| http.ask(&request, "", statuses))?;
        let last = seen.get(&key).copied();
        if let Some(now) = judge(run, &key, last, span, &response).context(request)? {
            seen.insert(key, now);
        }
        run.count(Count::Operations);
    }
}

fn judge(
    run: &Run,
    key: &str,
    last: Option<Seen>,
    span: Span,
    response: &Response,
) -> Result<Option<Seen>> {
    if response.status == 502 {
        let has_stand_in =
            last.is_some_and(|last| last.deadline.plus(IF_ERROR).is_surely_ahead(span));
        ensure!(!has_stand_in, "failed within stale_if_error");
        return Ok(None);
    }
    let version = value::version(key, &response.body)?;
    let stored = Span { sent: run.began + Duration::from_micros(version), ..span };
    let mut seen = Seen { version, deadline: Deadline::after(stored, TTL, TTL) };
    match last {
        Some(last) if last.version == version => seen = last,
        Some(last) => {
            ensure!(version > last.version, "version {version} followed {}", last.version)
        }
        None => {}
    }
    if response.header("wane-stale").is_some() {
        ensure!(!seen.deadline.is_surely_ahead(span), "marked stale before its deadline");
        let window = if key.starts_with(FLAKY) { IF_ERROR } else { WHILE_REVALIDATING };
        ensure!(
            !seen.deadline.plus(window).has_surely_passed(span),
            "served past its stale window"
        );
        run.count(Count::StaleValues);
    } else {
        ensure!(!seen.deadline.has_surely_passed(span), "served past its deadline, and not marked");
    }
    run.count(Count::Values);
    Ok(Some(seen))
}
