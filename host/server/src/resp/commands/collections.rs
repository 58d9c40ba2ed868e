//! What hashes and sets have in common. Each is one entry, so a change is an edit, and a look is a read.
//!
//! A collection's size is its names and values, and 2 bytes or more for each. In its JSON, bytes
//! that are not UTF-8 become one character each, as in Latin-1.

use std::collections::BTreeSet;

use wane::{Collection, CollectionKind, LockedEntry};

use super::listing::{ScanOptions, cursor};
use super::{Call, integer};
use crate::resp::protocol::Request;
use crate::resp::value::Typed;
use crate::resp::{Refusal, Result};

/// The least that a string adds to a reply.
const BYTES_PER_STRING: usize = 6;

pub fn read(call: &mut Call<'_, '_>, key: &[u8], kind: CollectionKind) -> Result<Collection> {
    call.db()?.read(key, |value| value.collection(kind))
}

/// Replies with a number that `measure` gives.
pub fn count<N: TryInto<i64>>(
    call: &mut Call<'_, '_>,
    key: &[u8],
    kind: CollectionKind,
    measure: impl FnOnce(&Collection) -> N,
) -> Result {
    let number = measure(&read(call, key, kind)?);
    call.reply.integer(number);
    Ok(())
}

/// Removes the names after the key, and replies with how many there were.
pub fn remove(call: &mut Call<'_, '_>, request: Request<'_>, kind: CollectionKind) -> Result {
    let causes = if kind == CollectionKind::Hash { ["hdel", "hdel del"] } else { SREM };
    call.count(&request[1], |entry| {
        let mut items = Typed::of_entry(entry).collection(kind)?;
        let removed = request.from(2).filter(|name| items.remove(name)).count();
        if removed > 0 {
            store_rest(entry, items, causes)?;
        }
        Ok(removed)
    })
}

pub const SREM: [&str; 2] = ["srem", "srem del"];

/// Stores what is left after a removal, with the first cause; or with the second removes the key, if that is nothing.
pub fn store_rest(
    entry: &mut LockedEntry<'_>,
    rest: Collection,
    [if_some, if_none]: [&'static str; 2],
) -> Result {
    if rest.is_empty() {
        entry.with_cause(if_none).remove();
        return Ok(());
    }
    Ok(entry.with_cause(if_some).edit_collection(rest)?)
}

pub fn scan(call: &mut Call<'_, '_>, request: Request<'_>, kind: CollectionKind) -> Result {
    let (cursor, items) = (cursor(&request[2])?, read(call, &request[1], kind)?);
    // Redis does not look at the options of an absent key.
    let words = request.from(3).filter(|_| !items.is_empty());
    let options = ScanOptions::parse(words, false)?;
    // The next request may go to another node, for which the cursor would mean nothing.
    let is_whole = call.databases.catalog.is_clustered(call.session.db);
    let (cursor, count) = if is_whole { (0, usize::MAX) } else { (cursor, options.count) };
    let mut found = Vec::new();
    let next = items.scan(cursor, count, |name, value| {
        if options.pattern.matches(name) {
            found.push(name);
            found.extend((kind == CollectionKind::Hash).then_some(value));
        }
    });
    call.reply.array(2);
    call.reply.string(next.unwrap_or(0).to_string());
    call.reply.strings(&found);
    Ok(())
}

/// How many random items are asked for. A negative number allows repeats.
pub fn random_count(text: &[u8]) -> Result<i64> {
    Some(integer(text)?).filter(|&count| count != i64::MIN).ok_or(Refusal::new(
        "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807",
    ))
}

/// Replies with one name, or null.
pub fn random_one(call: &mut Call<'_, '_>, key: &[u8], kind: CollectionKind) -> Result {
    let items = read(call, key, kind)?;
    call.reply.string_or_null(sample(&items, 1).first().map(|(name, _)| *name));
    Ok(())
}

/// The items for a [`random_count`].
pub fn random<'c>(
    call: &Call<'_, '_>,
    items: &'c Collection,
    count: i64,
) -> Result<Vec<(&'c [u8], &'c [u8])>> {
    let wanted = usize::try_from(count.unsigned_abs()).unwrap_or(usize::MAX);
    if count >= 0 || items.is_empty() {
        return Ok(sample(items, wanted));
    }
    let size = wanted.saturating_mul(BYTES_PER_STRING + size_of::<(&[u8], &[u8])>());
    call.session.check_size(size, "the reply")?;
    Ok((0..wanted).filter_map(|_| items.nth(fastrand::usize(..items.len()))).collect())
}

/// Up to `count` different items, by Floyd's algorithm.
pub fn sample(items: &Collection, count: usize) -> Vec<(&[u8], &[u8])> {
    if count >= items.len() {
        return items.iter().collect();
    }
    let mut chosen = BTreeSet::new();
    for last in items.len() - count..items.len() {
        if !chosen.insert(fastrand::usize(..=last)) {
            chosen.insert(last);
        }
    }
    let mut sample = Vec::from_iter(chosen.into_iter().filter_map(|index| items.nth(index)));
    fastrand::shuffle(&mut sample);
    sample
}
