//! Hashes.

use wane::CollectionKind::Hash;

use super::collections::{self, count, read};
use super::{Call, counters, integer, option};
use crate::resp::float::Number;
use crate::resp::protocol::{self, Request, Version};
use crate::resp::value::Typed;
use crate::resp::{Refusal, Result};

pub fn hget(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let hash = read(call, &request[1], Hash)?;
    call.reply.string_or_null(hash.get(&request[2]));
    Ok(())
}

pub fn hmget(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let hash = read(call, &request[1], Hash)?;
    call.reply.array(request.len() - 2);
    request.from(2).for_each(|field| call.reply.string_or_null(hash.get(field)));
    Ok(())
}

pub fn hgetall(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let hash = read(call, &request[1], Hash)?;
    call.reply.map(hash.len());
    hash.iter().flat_map(<[_; 2]>::from).for_each(|part| call.reply.string(part));
    Ok(())
}

pub fn hkeys(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let hash = read(call, &request[1], Hash)?;
    call.reply.array(hash.len());
    hash.iter().for_each(|(field, _)| call.reply.string(field));
    Ok(())
}

pub fn hvals(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let hash = read(call, &request[1], Hash)?;
    call.reply.array(hash.len());
    hash.iter().for_each(|(_, value)| call.reply.string(value));
    Ok(())
}

pub fn hlen(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count(call, &request[1], Hash, |hash| hash.len())
}

pub fn hexists(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count(call, &request[1], Hash, |hash| hash.get(&request[2]).is_some())
}

pub fn hstrlen(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count(call, &request[1], Hash, |hash| hash.get(&request[2]).map_or(0, <[u8]>::len))
}

pub fn hscan(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    collections::scan(call, request, Hash)
}

pub fn hrandfield(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let Some(count) = request.get(2).map(collections::random_count).transpose()? else {
        return collections::random_one(call, &request[1], Hash);
    };
    let has_values = match request.get(3) {
        None => false,
        Some(word) if request.len() == 4 && option(word, ["withvalues"]).is_some() => true,
        Some(_) => return Err(Refusal::SYNTAX),
    };
    if has_values && count.abs() > i64::MAX / 2 {
        return Err(Refusal::new("ERR value is out of range"));
    }
    let hash = read(call, &request[1], Hash)?;
    let chosen = collections::random(call, &hash, count)?;
    let is_flat = has_values && call.reply.version == Version::Resp2;
    call.reply.array(if is_flat { 2 * chosen.len() } else { chosen.len() });
    for (field, value) in chosen {
        match has_values {
            false => call.reply.string(field),
            true if is_flat => [field, value].iter().for_each(|part| call.reply.string(part)),
            true => call.reply.strings(&[field, value]),
        }
    }
    Ok(())
}

pub fn hset(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let added = set_fields(call, request, "hset")?;
    call.reply.integer(added);
    Ok(())
}

pub fn hmset(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    set_fields(call, request, "hmset")?;
    call.ok()
}

/// Returns how many are new.
fn set_fields(call: &mut Call<'_, '_>, request: Request<'_>, command: &str) -> Result<usize> {
    if !request.len().is_multiple_of(2) {
        return Err(Refusal::arity(command));
    }
    call.with_entry(&request[1], |entry, _| {
        let mut hash = Typed::of_entry(entry).collection(Hash)?;
        let pairs = request.from(2).zip(request.from(3)).step_by(2);
        let added = pairs.filter(|(field, value)| hash.insert(field, value)).count();
        entry.with_cause("hset").edit_collection(hash)?;
        Ok(added)
    })
}

pub fn hsetnx(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.count(&request[1], |entry| {
        let mut hash = Typed::of_entry(entry).collection(Hash)?;
        let is_new = hash.insert(&request[2], &request[3]);
        if is_new {
            entry.with_cause("hset").edit_collection(hash)?;
        }
        Ok(is_new)
    })
}

pub fn hdel(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    collections::remove(call, request, Hash)
}

pub fn hincrby(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (field, change) = (&request[2], integer(&request[3])?);
    call.count(&request[1], |entry| {
        let mut hash = Typed::of_entry(entry).collection(Hash)?;
        let old = hash.get(field).map_or(Some(0), protocol::integer);
        let old = old.ok_or(Refusal::new("ERR hash value is not an integer"))?;
        let sum = counters::sum(old, change)?;
        hash.insert(field, itoa::Buffer::new().format(sum).as_bytes());
        entry.with_cause("hincrby").edit_collection(hash)?;
        Ok(sum)
    })
}

pub fn hincrbyfloat(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (field, change) = (&request[2], Number::parse(&request[3])?);
    if !change.is_finite() {
        return Err(Refusal::new("ERR value is NaN or Infinity"));
    }
    call.with_entry(&request[1], |entry, reply| {
        let mut hash = Typed::of_entry(entry).collection(Hash)?;
        let old = Number::parse(hash.get(field).unwrap_or(b"0"));
        let sum =
            old.or(Err(Refusal::new("ERR hash value is not a float")))?.add_to_text(change)?;
        hash.insert(field, sum.as_bytes());
        entry.with_cause("hincrbyfloat").edit_collection(hash)?;
        reply.string(sum);
        Ok(())
    })
}
