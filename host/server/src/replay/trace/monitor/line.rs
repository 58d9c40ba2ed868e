//! One line: `1700000000.123456 [0 127.0.0.1:50000] "SET" "key" "caf\xc3\xa9"`.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::replay::trace::excerpt;

const EXPECTED: &str = r#"expected a line of `redis-cli MONITOR`, like 1700000000.123456 [0 127.0.0.1:50000] "GET" "key""#;

pub struct Line {
    /// Unix time, in whole milliseconds as the cache has it.
    pub at: Duration,
    pub db: u32,
    /// In upper case.
    pub name: String,
    pub arguments: Vec<Vec<u8>>,
}

/// What redis-cli or a terminal prints around the commands.
pub fn is_chatter(line: &[u8]) -> bool {
    const WHOLE: [&[u8]; 4] = [b"OK", b"+OK", b"^C", b"Error: Server closed the connection"];
    WHOLE.iter().any(|chatter| line.eq_ignore_ascii_case(chatter))
        || line.starts_with(b"Warning: Using a password")
}

pub fn parse(line: &[u8]) -> Result<Line> {
    let (at, db, words) = parse_head(line)?;
    let (name, mut rest) = word(words)?;
    let mut arguments = Vec::new();
    while !rest.is_empty() {
        let (argument, after) = word(rest)?;
        arguments.push(argument);
        rest = after;
    }
    Ok(Line { at, db, name: String::from_utf8_lossy(&name).to_ascii_uppercase(), arguments })
}

/// The time, the database, and the words that follow them.
pub fn parse_head(line: &[u8]) -> Result<(Duration, u32, &[u8])> {
    // A client's address may hold brackets and spaces, so it ends at the first quoted word.
    let end = line.windows(3).position(|three| three == b"] \"");
    let end = end.with_context(|| format!("it reads {}; {EXPECTED}", excerpt(line)))?;
    let head = String::from_utf8_lossy(&line[..end]);
    let (time, client) =
        head.split_once('[').with_context(|| format!("it has no `[`; {EXPECTED}"))?;
    let at = unix_time(time.trim())
        .with_context(|| format!("the time is {}; {EXPECTED}", excerpt(time.trim().as_bytes())))?;
    let db = client.split(' ').next().unwrap_or_default();
    let db = db
        .parse()
        .ok()
        .with_context(|| format!("the database is {}; {EXPECTED}", excerpt(db.as_bytes())))?;
    Ok((at, db, &line[end + 2..]))
}

/// Read as digits, because a float would put some times a millisecond early.
fn unix_time(text: &str) -> Option<Duration> {
    let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
    let millis = format!("{fraction:0<3.3}").parse().ok();
    let millis = millis.filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit()))?;
    Some(Duration::from_millis(
        seconds.parse::<u64>().ok()?.checked_mul(1000)?.checked_add(millis)?,
    ))
}

/// A quoted word, and what follows it.
fn word(text: &[u8]) -> Result<(Vec<u8>, &[u8])> {
    let mut rest = text.strip_prefix(b"\"").with_context(|| {
        format!("{} is outside quotes; give the output of redis-cli unchanged", excerpt(text))
    })?;
    let mut word = Vec::new();
    loop {
        let (byte, after) = match rest {
            [] => bail!("a quote is not closed; each command must be whole and on one line"),
            [b'"', after @ ..] => return Ok((word, after.trim_ascii_start())),
            [b'\\', escape @ ..] => unescape(escape).with_context(|| {
                let escape = excerpt(&rest[..rest.len().min(4)]);
                format!(r#"{escape} is not an escape; expected \xNN, \n, \r, \t, \a, \b, \" or \\"#)
            })?,
            [byte, after @ ..] => (*byte, after),
        };
        word.push(byte);
        rest = after;
    }
}

fn unescape(escape: &[u8]) -> Option<(u8, &[u8])> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    Some(match escape {
        [b'x', high, low, after @ ..] => ((digit(high)? * 16 + digit(low)?) as u8, after),
        [b'n', after @ ..] => (b'\n', after),
        [b'r', after @ ..] => (b'\r', after),
        [b't', after @ ..] => (b'\t', after),
        [b'a', after @ ..] => (0x07, after),
        [b'b', after @ ..] => (0x08, after),
        [byte @ (b'"' | b'\\'), after @ ..] => (*byte, after),
        _ => return None,
    })
}
