//! Sets.
//!
//! Unlike in Redis, `SMOVE` announces `sadd` before `srem`.

use wane::Collection;
use wane::CollectionKind::Set;

use super::collections::{self, SREM, count, read, store_rest};
use super::{Call, option};
use crate::resp::protocol::{self, Reply, Request};
use crate::resp::value::Typed;
use crate::resp::{Refusal, Result};

/// Redis keeps a set of up to this many integers in order, and applications have come to expect that.
const MOST_SORTED: usize = 512;

pub fn smembers(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let set = read(call, &request[1], Set)?;
    reply_with(call.reply, set.iter());
    Ok(())
}

fn reply_with<'s>(reply: &mut Reply, items: impl IntoIterator<Item = (&'s [u8], &'s [u8])>) {
    let mut members = Vec::from_iter(items.into_iter().map(|(member, _)| member));
    if members.len() <= MOST_SORTED && members.iter().all(|it| protocol::integer(it).is_some()) {
        members.sort_by_key(|member| protocol::integer(member));
    }
    reply.set(members.len());
    members.iter().for_each(|member| reply.string(member));
}

pub fn scard(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count(call, &request[1], Set, |set| set.len())
}

pub fn sismember(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count(call, &request[1], Set, |set| has(set, &request[2]))
}

pub fn smismember(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let set = read(call, &request[1], Set)?;
    call.reply.array(request.len() - 2);
    request.from(2).for_each(|member| call.reply.integer(has(&set, member)));
    Ok(())
}

fn has(set: &Collection, member: &[u8]) -> bool {
    set.get(member).is_some()
}

pub fn sscan(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    collections::scan(call, request, Set)
}

pub fn srandmember(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let count = match request.get(2) {
        _ if request.len() > 3 => return Err(Refusal::SYNTAX),
        None => return collections::random_one(call, &request[1], Set),
        Some(count) => collections::random_count(count)?,
    };
    let set = read(call, &request[1], Set)?;
    let chosen = collections::random(call, &set, count)?;
    call.reply.array(chosen.len());
    chosen.iter().for_each(|(member, _)| call.reply.string(member));
    Ok(())
}

pub fn sadd(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let added = add(call, &request[1], request.from(2))?;
    call.reply.integer(added);
    Ok(())
}

fn add<'m>(
    call: &mut Call<'_, '_>,
    key: &[u8],
    members: impl IntoIterator<Item = &'m [u8]>,
) -> Result<usize> {
    call.with_entry(key, |entry, _| {
        let mut set = Typed::of_entry(entry).collection(Set)?;
        let added = members.into_iter().filter(|member| set.insert(member, b"")).count();
        if added > 0 {
            entry.with_cause("sadd").edit_collection(set)?;
        }
        Ok(added)
    })
}

pub fn srem(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    collections::remove(call, request, Set)
}

pub fn spop(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    if request.len() > 3 {
        return Err(Refusal::SYNTAX);
    }
    let out_of_range = Refusal::new("ERR value is out of range, must be positive");
    let count = request.get(2).map(|count| not_negative(count).ok_or(out_of_range)).transpose()?;
    call.with_entry(&request[1], |entry, reply| {
        let set = Typed::of_entry(entry).collection(Set)?;
        let (chosen, mut rest) = (collections::sample(&set, count.unwrap_or(1)), set.clone());
        chosen.iter().for_each(|(member, _)| _ = rest.remove(member));
        if !chosen.is_empty() {
            store_rest(entry, rest, ["spop", "spop del"])?;
        }
        match count {
            Some(_) => reply_with(reply, chosen),
            None => reply.string_or_null(chosen.first().map(|(member, _)| *member)),
        }
        Ok(())
    })
}

fn not_negative(text: &[u8]) -> Option<usize> {
    protocol::integer(text)?.try_into().ok()
}

pub fn smove(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (from, to, member) = (&request[1], &request[2], &request[3]);
    let mut set_at = |key| call.with_entry(key, |entry, _| Typed::of_entry(entry).collection(Set));
    let mut source = set_at(from)?;
    if !source.is_empty() {
        set_at(to)?;
    }
    let is_member = source.remove(member);
    if is_member && from != to {
        // First the step that can be refused for its size, so that the member is not lost.
        add(call, to, [member])?;
        call.with_entry(from, |entry, _| store_rest(entry, source, SREM))?;
    }
    call.reply.integer(is_member);
    Ok(())
}

pub fn sinter(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    combine(call, request, intersection)
}

pub fn sunion(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    combine(call, request, union)
}

pub fn sdiff(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    combine(call, request, difference)
}

pub fn sinterstore(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    store(call, request, "sinterstore", intersection)
}

pub fn sunionstore(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    store(call, request, "sunionstore", union)
}

pub fn sdiffstore(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    store(call, request, "sdiffstore", difference)
}

pub fn sintercard(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let keys = not_negative(&request[1]).filter(|&keys| keys > 0);
    let keys = keys.ok_or(Refusal::new("ERR numkeys should be greater than 0"))?;
    if keys > request.len() - 2 {
        return Err(Refusal::new("ERR Number of keys can't be greater than number of args"));
    }
    let (mut words, mut limit) = (request.from(2 + keys), 0);
    while let Some(word) = words.next() {
        let number = option(word, ["limit"]).and(words.next()).ok_or(Refusal::SYNTAX)?;
        limit = not_negative(number).ok_or(Refusal::new("ERR LIMIT can't be negative"))?;
    }
    let common = intersection(read_all(call, request.from(2).take(keys))?).len();
    call.reply.integer(if limit == 0 { common } else { common.min(limit) });
    Ok(())
}

type Combine = fn(Vec<Collection>) -> Collection;

fn combine(call: &mut Call<'_, '_>, request: Request<'_>, combine: Combine) -> Result {
    let result = combine(read_all(call, request.from(1))?);
    reply_with(call.reply, result.iter());
    Ok(())
}

fn store(
    call: &mut Call<'_, '_>,
    request: Request<'_>,
    cause: &'static str,
    combine: Combine,
) -> Result {
    let result = combine(read_all(call, request.from(2))?);
    call.with_cached_entry(&request[1], |entry, reply| {
        reply.integer(result.len());
        match result.is_empty() {
            true => _ = entry.remove(),
            false => _ = entry.with_cause(cause).put_collection(result, None)?,
        }
        Ok(())
    })
}

fn read_all<'k>(
    call: &mut Call<'_, '_>,
    keys: impl Iterator<Item = &'k [u8]>,
) -> Result<Vec<Collection>> {
    keys.map(|key| read(call, key, Set)).collect()
}

fn intersection(mut sets: Vec<Collection>) -> Collection {
    sets.sort_by_key(Collection::len);
    filtered(&sets[0], |member| sets[1..].iter().all(|other| has(other, member)))
}

fn difference(sets: Vec<Collection>) -> Collection {
    filtered(&sets[0], |member| !sets[1..].iter().any(|other| has(other, member)))
}

fn union(mut sets: Vec<Collection>) -> Collection {
    sets.sort_by_key(Collection::len);
    let mut all = sets.pop().unwrap_or_else(|| Collection::new(Set));
    for (member, _) in sets.iter().flat_map(Collection::iter) {
        if !has(&all, member) {
            all.insert(member, b"");
        }
    }
    all
}

fn filtered(set: &Collection, is_kept: impl Fn(&[u8]) -> bool) -> Collection {
    let mut kept = Collection::new(Set);
    set.iter().filter(|(it, _)| is_kept(it)).for_each(|(member, _)| _ = kept.insert(member, b""));
    kept
}
