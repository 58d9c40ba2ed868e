//! Finds requests in input that may be cut at any byte.
//!
//! It copies nothing and reserves nothing for a declared length. It remembers the words that it
//! has found, so a long request that arrives in pieces is still read once.

use std::fmt;
use std::ops::Range;

use super::{Request, inline, integer};

/// For an inline command.
const MAX_LINE: usize = 64 * 1024;
/// For a line that gives a length. No valid one comes near.
const MAX_HEADER: usize = 32;

#[derive(Debug, PartialEq, Eq)]
pub enum ProtocolError {
    WordCount,
    WordLength,
    NotAWord(u8),
    LongLine,
    UnbalancedQuotes,
    /// A web page may be aiming a browser at this port.
    Http,
}

impl ProtocolError {
    /// The text of the error reply, which quotes a byte as it came.
    pub fn to_reply(&self) -> Vec<u8> {
        let reason = match self {
            Self::NotAWord(byte) => [&b"expected '$', got '"[..], &[*byte, b'\'']].concat(),
            _ => self.to_string().into_bytes(),
        };
        [&b"ERR Protocol error: "[..], &reason].concat()
    }
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WordCount => f.write_str("invalid multibulk length"),
            Self::WordLength => f.write_str("invalid bulk length"),
            Self::NotAWord(byte) => write!(f, "expected '$', got '{}'", byte.escape_ascii()),
            Self::LongLine => f.write_str("too big inline request"),
            Self::UnbalancedQuotes => f.write_str("unbalanced quotes in request"),
            Self::Http => f.write_str("this port speaks the Redis protocol, not HTTP"),
        }
    }
}

#[derive(Default)]
pub struct Parser {
    words: Vec<Range<usize>>,
    /// How many words the request in progress has declared, if it has.
    expected: Option<usize>,
    /// How much of the request in progress has been read.
    position: usize,
    /// An inline command's words, unquoted.
    unquoted: Vec<u8>,
}

impl Parser {
    /// The request that `input` starts with, and its length; or `None` if more is needed, in which
    /// case the next call's input must start with the same bytes. A request may be empty.
    pub fn parse<'a>(
        &'a mut self,
        input: &'a [u8],
        max_size: usize,
    ) -> Result<Option<(Request<'a>, usize)>, ProtocolError> {
        if self.position == 0 {
            self.words.clear();
            self.words.shrink_to(1024);
        }
        let is_complete = match input.first() {
            None => false,
            Some(b'*') => self.parse_array(input, max_size)?,
            Some(_) => self.parse_inline(input)?,
        };
        if !is_complete {
            return Ok(None);
        }
        let len = std::mem::take(&mut self.position);
        let bytes = if self.expected.take().is_some() { &input[..len] } else { &self.unquoted };
        Ok(Some((Request { bytes, words: &self.words }, len)))
    }

    fn parse_array(&mut self, input: &[u8], max_size: usize) -> Result<bool, ProtocolError> {
        if self.expected.is_none() {
            let Some((count, len)) = header(input).ok_or(ProtocolError::WordCount)? else {
                return Ok(false);
            };
            let count = usize::try_from(count).unwrap_or(0);
            if count > max_size / size_of::<Range<usize>>() {
                return Err(ProtocolError::WordCount);
            }
            (self.expected, self.position) = (Some(count), len);
        }
        while Some(self.words.len()) < self.expected {
            let rest = &input[self.position..];
            match rest.first() {
                None => return Ok(false),
                Some(b'$') => {}
                Some(&other) => return Err(ProtocolError::NotAWord(other)),
            }
            let Some((len, header_len)) = header(rest).ok_or(ProtocolError::WordLength)? else {
                return Ok(false);
            };
            let start = self.position + header_len;
            let end = usize::try_from(len).ok().and_then(|len| len.checked_add(start));
            let end = end
                .filter(|&end| end < max_size.saturating_sub(1))
                .ok_or(ProtocolError::WordLength)?;
            if input.len() < end + 2 {
                return Ok(false);
            }
            self.words.push(start..end);
            self.position = end + 2;
        }
        Ok(true)
    }

    fn parse_inline(&mut self, input: &[u8]) -> Result<bool, ProtocolError> {
        let searched = input.len().min(MAX_LINE);
        let Some(end) = (self.position..searched).find(|&at| input[at] == b'\n') else {
            self.position = searched;
            return if searched == MAX_LINE { Err(ProtocolError::LongLine) } else { Ok(false) };
        };
        if is_http(input[..end].trim_ascii()) {
            return Err(ProtocolError::Http);
        }
        self.unquoted.clear();
        inline::split(&input[..end], &mut self.unquoted, &mut self.words)
            .ok_or(ProtocolError::UnbalancedQuotes)?;
        self.position = end + 1;
        Ok(true)
    }
}

/// The number in a line such as `$5\r\n`, and the line's length. The outer `None` is a bad line,
/// the inner an unfinished one.
#[inline(always)]
fn header(input: &[u8]) -> Option<Option<(i64, usize)>> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match *input {
        [_, ones @ b'0'..=b'9', b'\r', _, ..] => Some(Some((digit(ones), 4))),
        [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
            Some(Some((10 * digit(tens) + digit(ones), 5)))
        }
        _ => long_header(input),
    }
}

fn long_header(input: &[u8]) -> Option<Option<(i64, usize)>> {
    match input.iter().take(MAX_HEADER).position(|&byte| byte == b'\r') {
        Some(end) if end + 1 < input.len() => Some(Some((integer(&input[1..end])?, end + 2))),
        None if input.len() >= MAX_HEADER => None,
        _ => Some(None),
    }
}

fn is_http(line: &[u8]) -> bool {
    let starts_with =
        |start: &[u8]| line.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start));
    let is_request_line = match line.split(|&byte| byte == b' ').collect::<Vec<_>>()[..] {
        [_, target, version] => {
            matches!(target, [b'/' | b'*', ..]) && version.starts_with(b"HTTP/")
        }
        _ => false,
    };
    is_request_line || starts_with(b"post ") || starts_with(b"host:")
}
