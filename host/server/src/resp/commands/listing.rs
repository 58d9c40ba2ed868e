//! Commands on a whole database.

use std::hash::{BuildHasher, RandomState};

use bytes::Bytes;
use wane::KeyPage;
use wane_glob::Glob;

use super::{Call, integer, option};
use crate::resp::databases::Claims;
use crate::resp::protocol::Request;
use crate::resp::{Refusal, Result};

pub fn scan(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let cursor = cursor(&request[1]).ok_or(Refusal::new("ERR invalid cursor"))?;
    let (mut pattern, mut count, mut wants_strings) = (&b"*"[..], 10, true);
    let mut words = request.from(2);
    while let Some(word) = words.next() {
        match (option(word, ["match", "count", "type"]), words.next()) {
            (Some("match"), Some(value)) => pattern = value,
            (Some("type"), Some(value)) => wants_strings = value.eq_ignore_ascii_case(b"string"),
            (Some("count"), Some(value)) if integer(value)? > 0 => count = integer(value)? as usize,
            _ => return Err(Refusal::SYNTAX),
        }
    }
    // `COUNT` bounds the work, so the pattern is applied afterwards.
    let page = call.db()?.keys(b"", cursor, count)?;
    call.reply.array(2);
    call.reply.string(page.next.unwrap_or(0).to_string());
    call.reply.strings(&if wants_strings { matching(page, pattern) } else { Vec::new() });
    Ok(())
}

/// Redis reads it with C's `strtoul`, which takes nothing as zero and wraps a negative number.
fn cursor(text: &[u8]) -> Option<u64> {
    match str::from_utf8(text).ok()? {
        "" => Some(0),
        text => text
            .parse::<i128>()
            .ok()
            .filter(|number| number.unsigned_abs() <= u64::MAX.into())
            .map(|number| number as u64),
    }
}

pub fn keys(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (mut found, mut next) = (Vec::new(), Some(0));
    while let Some(cursor) = next {
        let page = call.db()?.keys(Glob::new(&request[1]).prefix(), cursor, 1000)?;
        next = page.next;
        found.extend(matching(page, &request[1]));
    }
    call.reply.strings(&found);
    Ok(())
}

fn matching(page: KeyPage, pattern: &[u8]) -> Vec<Bytes> {
    // In Redis, only the bare `*` and the empty pattern match the empty key.
    let glob = Glob::new(pattern);
    let is_match = |key: &Bytes| glob.matches(key) && (!key.is_empty() || pattern.len() <= 1);
    page.keys.into_iter().map(|listed| listed.key).filter(is_match).collect()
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
