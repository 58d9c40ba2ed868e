//! Entity tags, `If-Match` and `If-None-Match`, as in RFC 9110, section 13.

use std::cell::LazyCell;

use hyper::StatusCode;
use hyper::header::{HeaderMap, HeaderName, HeaderValue, IF_MATCH, IF_NONE_MATCH};
use xxhash_rust::xxh3::xxh3_128;

use super::{Problem, Result};

/// A value's strong tag: its hash in hexadecimal, with the quotes.
pub struct ETag([u8; 34]);

impl ETag {
    pub fn of(value: &[u8]) -> Self {
        const HEX: &[u8; 16] = b"0123456789abcdef";
        let mut tag = [b'"'; 34];
        for (i, byte) in xxh3_128(value).to_be_bytes().into_iter().enumerate() {
            tag[2 * i + 1] = HEX[usize::from(byte >> 4)];
            tag[2 * i + 2] = HEX[usize::from(byte & 15)];
        }
        ETag(tag)
    }

    pub fn to_header(&self) -> HeaderValue {
        HeaderValue::from_bytes(&self.0).expect("quotes and hexadecimal digits are valid")
    }
}

/// What a request demands of the entry.
pub struct Conditions<'a> {
    if_match: Option<Tags<'a>>,
    if_none_match: Option<Tags<'a>>,
}

enum Tags<'a> {
    Any,
    Listed(Vec<Tag<'a>>),
}

struct Tag<'a> {
    weak: bool,
    quoted: &'a [u8],
}

/// How an entry fails the conditions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unmet {
    /// `If-Match`, with no value to match.
    Absent,
    /// `If-Match` does not list the value's tag.
    Changed,
    /// `If-None-Match: *`, and there is a value.
    Present,
    /// `If-None-Match` lists the value's tag.
    Unchanged,
}

impl<'a> Conditions<'a> {
    pub fn parse(headers: &'a HeaderMap) -> Result<Self> {
        Ok(Conditions {
            if_match: Tags::parse(headers, IF_MATCH, "If-Match")?,
            if_none_match: Tags::parse(headers, IF_NONE_MATCH, "If-None-Match")?,
        })
    }

    pub fn are_absent(&self) -> bool {
        self.if_match.is_none() && self.if_none_match.is_none()
    }

    pub fn require_absence(&self) -> bool {
        matches!(self.if_none_match, Some(Tags::Any))
    }

    /// Hashes the value only if a tag must be compared.
    pub fn unmet_by(&self, value: Option<&[u8]>) -> Option<Unmet> {
        match value {
            Some(value) => {
                let tag = LazyCell::new(|| ETag::of(value));
                self.unmet(|listed| listed == tag.0)
            }
            None => self.if_match.as_ref().map(|_| Unmet::Absent),
        }
    }

    pub fn unmet_by_tag(&self, tag: &ETag) -> Option<Unmet> {
        self.unmet(|listed| listed == tag.0)
    }

    /// `If-Match` goes first and compares strongly. `If-None-Match` compares weakly.
    fn unmet(&self, is_current: impl Fn(&[u8]) -> bool) -> Option<Unmet> {
        if let Some(Tags::Listed(tags)) = &self.if_match
            && !tags.iter().any(|tag| !tag.weak && is_current(tag.quoted))
        {
            return Some(Unmet::Changed);
        }
        match self.if_none_match.as_ref()? {
            Tags::Any => Some(Unmet::Present),
            Tags::Listed(tags) => {
                tags.iter().any(|tag| is_current(tag.quoted)).then_some(Unmet::Unchanged)
            }
        }
    }
}

impl<'a> Tags<'a> {
    /// Several lines of one header make one list.
    fn parse(headers: &'a HeaderMap, header: HeaderName, name: &str) -> Result<Option<Self>> {
        let lines = headers.get_all(header);
        let Some(first) = lines.iter().next() else { return Ok(None) };
        if first == "*" && lines.iter().all(|line| line == "*") {
            return Ok(Some(Tags::Any));
        }
        let mut tags = Vec::new();
        for line in lines {
            read_list(line.as_bytes(), &mut tags).ok_or_else(|| {
                Problem::bad_request(format!(
                    "the {name} header is malformed; give `*` alone, or tags as the ETag header \
                     has them, with their double quotes, separated by commas"
                ))
            })?;
        }
        Ok(Some(Tags::Listed(tags)))
    }
}

/// A tag may contain commas, and a list may have empty elements.
fn read_list<'a>(mut rest: &'a [u8], tags: &mut Vec<Tag<'a>>) -> Option<()> {
    loop {
        rest = rest.trim_ascii_start();
        if !matches!(rest, [] | [b',', ..]) {
            let (weak, tag) = rest.strip_prefix(b"W/").map_or((false, rest), |tag| (true, tag));
            let len = tag.strip_prefix(b"\"")?.iter().position(|&byte| byte == b'"')?;
            let (quoted, after) = tag.split_at(len + 2);
            if quoted.iter().any(u8::is_ascii_whitespace) {
                return None;
            }
            tags.push(Tag { weak, quoted });
            rest = after.trim_ascii_start();
        }
        if rest.is_empty() {
            return Some(());
        }
        rest = rest.strip_prefix(b",")?;
    }
}

impl From<Unmet> for Problem {
    fn from(unmet: Unmet) -> Self {
        let detail = match unmet {
            Unmet::Absent => "If-Match needs a live entry, and there is none; write without it",
            Unmet::Changed => {
                "the entry's ETag is not among the strong tags of If-Match; read the entry again"
            }
            Unmet::Present => "If-None-Match is `*`, and there is a live entry under this key",
            Unmet::Unchanged => "the entry's ETag is among the tags of If-None-Match",
        };
        Problem::new(StatusCode::PRECONDITION_FAILED, detail)
    }
}
