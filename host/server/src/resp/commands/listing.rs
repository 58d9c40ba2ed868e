//! Commands on a whole database.

use std::hash::{BuildHasher, RandomState};

use bytes::Bytes;
use wane::KeyPage;
use wane_glob::Glob;

use super::{Call, integer, option};
use crate::resp::claims::Claims;
use crate::resp::protocol::Request;
use crate::resp::{Refusal, Result};

/// The options of the commands that go through keys, fields or members.
pub struct ScanOptions<'a> {
    pub pattern: Pattern<'a>,
    pub count: usize,
    kind: Option<&'a [u8]>,
}

pub struct Pattern<'a> {
    glob: Glob<&'a [u8]>,
    /// In Redis, only the bare `*` and the empty pattern match the empty name.
    may_match_empty: bool,
}

impl<'a> ScanOptions<'a> {
    pub fn parse(mut words: impl Iterator<Item = &'a [u8]>, has_type: bool) -> Result<Self> {
        let (mut pattern, mut count, mut kind) = (&b"*"[..], 10, None);
        while let Some(word) = words.next() {
            match (option(word, ["match", "count", "type"]), words.next()) {
                (Some("match"), Some(value)) => pattern = value,
                (Some("type"), Some(value)) if has_type => kind = Some(value),
                (Some("count"), Some(value)) if integer(value)? > 0 => {
                    count = integer(value)? as usize
                }
                _ => return Err(Refusal::SYNTAX),
            }
        }
        Ok(ScanOptions { pattern: Pattern::new(pattern), count, kind })
    }
}

impl<'a> Pattern<'a> {
    fn new(text: &'a [u8]) -> Self {
        Pattern { glob: Glob::new(text), may_match_empty: text.len() <= 1 }
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.glob.matches(name) && (!name.is_empty() || self.may_match_empty)
    }

    fn keys_in(&self, page: KeyPage) -> impl Iterator<Item = Bytes> {
        page.keys.into_iter().map(|listed| listed.key).filter(|key| self.matches(key))
    }
}

pub fn scan(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (cursor, options) = (cursor(&request[1])?, ScanOptions::parse(request.from(2), true)?);
    // `COUNT` bounds the work, so the pattern is applied afterwards.
    let page = call.db()?.keys(b"", cursor, options.count)?;
    let (next, mut found) = (page.next, Vec::new());
    for key in options.pattern.keys_in(page) {
        let is_wanted = match options.kind {
            Some(kind) => {
                call.db()?.inspect(&key)?.is_some_and(|it| option(kind, [it.kind]).is_some())
            }
            None => true,
        };
        found.extend(is_wanted.then_some(key));
    }
    call.reply.array(2);
    call.reply.string(next.unwrap_or(0).to_string());
    call.reply.strings(&found);
    Ok(())
}

/// Redis reads it with C's `strtoul`, which takes nothing as zero and wraps a negative number.
pub fn cursor(text: &[u8]) -> Result<u64> {
    let number = match str::from_utf8(text) {
        Ok("") => Some(0),
        text => text.ok().and_then(|text| text.parse::<i128>().ok()),
    };
    let number = number.filter(|number| number.unsigned_abs() <= u64::MAX.into());
    number.map(|number| number as u64).ok_or(Refusal::new("ERR invalid cursor"))
}

pub fn keys(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (pattern, mut found, mut next) = (Pattern::new(&request[1]), Vec::new(), Some(0));
    while let Some(cursor) = next {
        let page = call.db()?.keys(pattern.glob.prefix(), cursor, 1000)?;
        next = page.next;
        found.extend(pattern.keys_in(page));
    }
    call.reply.strings(&found);
    Ok(())
}

pub fn randomkey(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    for start in [RandomState::new().hash_one(()) % KeyPage::CURSORS, 0] {
        let mut next = Some(start);
        while let Some(cursor) = next {
            let page = call.db()?.keys(b"", cursor, 1)?;
            if let Some(listed) = page.keys.first() {
                call.reply.string(&listed.key);
                return Ok(());
            }
            next = page.next;
        }
    }
    call.reply.string_or_null(None);
    Ok(())
}

pub fn dbsize(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    let len = call.db()?.len()?;
    call.reply.integer(len);
    Ok(())
}

pub fn flushdb(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    check_flush_mode(request, 1)?;
    call.db()?.clear()?;
    call.ok()
}

pub fn flushall(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    check_flush_mode(request, 1)?;
    let (mut claims, catalog) = (Claims::default(), call.databases.catalog);
    for (number, named) in catalog.databases() {
        // It cannot be locked whole, and must not be waited for while the others are.
        if named.settings.is_clustered() { named.cache.clear()? } else { claims.add_whole(number) }
    }
    call.atomically(&claims, |call| {
        for (number, _) in catalog.databases().filter(|(number, _)| claims.includes(*number)) {
            call.databases.get(number)?.clear()?;
        }
        call.ok()
    })
}

/// Allows `SYNC` or `ASYNC` as a last word at `index`. They mean the same here.
pub fn check_flush_mode(request: Request<'_>, index: usize) -> Result {
    let is_known = request.get(index).is_none_or(|mode| option(mode, ["sync", "async"]).is_some());
    if is_known && request.len() <= index + 1 { Ok(()) } else { Err(Refusal::SYNTAX) }
}
