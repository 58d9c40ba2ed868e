//! Reading and writing values.

use std::time::Duration;

use wane::LockedEntry;

use super::expiry::{self, Unit};
use super::{Call, integer, option};
use crate::resp::protocol::{Reply, Request};
use crate::resp::value::string;
use crate::resp::{Refusal, Result};

/// The options of `SET` and `GETEX`.
#[derive(Default)]
struct Options<'a> {
    /// `nx` or `xx`.
    condition: Option<&'static str>,
    get: bool,
    /// `keepttl`, `persist`, or one that takes `time`.
    expiry: Option<&'static str>,
    time: &'a [u8],
}

impl<'a> Options<'a> {
    fn parse<const N: usize>(
        mut words: impl Iterator<Item = &'a [u8]>,
        flags: [&'static str; N],
    ) -> Result<Self> {
        let mut options = Options::default();
        while let Some(word) = words.next() {
            let name = option(word, flags)
                .or_else(|| option(word, ["ex", "px", "exat", "pxat"]))
                .ok_or(Refusal::SYNTAX)?;
            let earlier = match name {
                "get" => {
                    options.get = true;
                    None
                }
                "nx" | "xx" => options.condition.replace(name),
                "keepttl" | "persist" => options.expiry.replace(name),
                _ => {
                    options.time = words.next().ok_or(Refusal::SYNTAX)?;
                    options.expiry.replace(name)
                }
            };
            if earlier.is_some_and(|earlier| earlier != name) {
                return Err(Refusal::SYNTAX);
            }
        }
        Ok(options)
    }

    /// The TTL that a time option asks for. It is zero if that time has passed.
    fn ttl(&self, entry: &LockedEntry<'_>, command: &str) -> Result<Option<Duration>> {
        let unit = match self.expiry {
            Some("ex") => Unit::SECONDS,
            Some("px") => Unit::MILLIS,
            Some("exat") => Unit::UNIX_SECONDS,
            Some("pxat") => Unit::UNIX_MILLIS,
            _ => return Ok(None),
        };
        match integer(self.time)? {
            ..=0 => Err(expiry::invalid_time(command)),
            time => Ok(Some(expiry::until(unit.deadline(time, entry, command)?, entry))),
        }
    }
}

pub fn get(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.read(&request[1], |value, reply| value.string().map(|value| reply.string_or_null(value)))
}

pub fn mget(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.reply.array(request.len() - 1);
    request.from(1).try_for_each(|key| {
        call.read(key, |value, reply| {
            reply.string_or_null(value.string_if_any());
            Ok(())
        })
    })
}

pub fn getex(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (options, has_policy) =
        (Options::parse(request.from(2), ["persist"])?, expiry::has_policy(call));
    call.with_entry(&request[1], |entry, reply| {
        reply.string_or_null(string(entry)?);
        let ttl = match options.expiry {
            _ if !entry.exists() => None,
            Some("persist") => (has_policy || expiry::has_deadline(entry)).then_some(Duration::MAX),
            _ => options.ttl(entry, "getex")?,
        };
        match ttl {
            None => _ = entry.touch(),
            Some(Duration::ZERO) => _ = entry.remove(),
            Some(ttl) => _ = entry.get_and_set_ttl(ttl),
        }
        Ok(())
    })
}

pub fn getdel(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.with_entry(&request[1], |entry, reply| {
        reply.string_or_null(string(entry)?);
        entry.remove();
        Ok(())
    })
}

pub fn set(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let options = Options::parse(request.from(3), ["nx", "xx", "get", "keepttl"])?;
    write(call, "set", &request[1], &request[2], &options)
}

pub fn setex(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let options = Options { expiry: Some("ex"), time: &request[2], ..Options::default() };
    write(call, "setex", &request[1], &request[3], &options)
}

pub fn psetex(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let options = Options { expiry: Some("px"), time: &request[2], ..Options::default() };
    write(call, "psetex", &request[1], &request[3], &options)
}

pub fn getset(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    write(call, "getset", &request[1], &request[2], &Options { get: true, ..Options::default() })
}

fn write(
    call: &mut Call<'_, '_>,
    command: &str,
    key: &[u8],
    value: &[u8],
    options: &Options<'_>,
) -> Result {
    let steps = |entry: &mut LockedEntry<'_>, reply: &mut Reply| {
        let ttl = options.ttl(entry, command)?;
        let is_barred = options.condition == Some(if entry.exists() { "nx" } else { "xx" });
        match (options.get, is_barred) {
            (true, _) => reply.string_or_null(string(entry)?),
            (false, true) => reply.string_or_null(None),
            (false, false) => reply.ok(),
        }
        if ttl.is_some() {
            entry.with_cause("set expire");
        }
        match (options.condition, options.expiry) {
            _ if is_barred => {}
            (Some("nx"), _) => _ = entry.put_if_absent(value, ttl)?,
            (_, Some("keepttl")) => _ = entry.put_keeping_ttl(value)?,
            _ => _ = entry.put(value, ttl)?,
        }
        Ok(())
    };
    if options.get || options.condition.is_some() {
        call.with_entry(key, steps)
    } else {
        call.with_cached_entry(key, steps)
    }
}

pub fn setnx(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.count(&request[1], |entry| Ok(entry.put_if_absent(&request[2], None)?))
}

pub fn mset(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    for (key, value) in checked_pairs(call, request, "mset")? {
        call.with_cached_entry(key, |entry, _| Ok(entry.put(value, None)?))?;
    }
    call.ok()
}

pub fn msetnx(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let pairs = checked_pairs(call, request, "msetnx")?;
    let mut are_absent = true;
    for (key, _) in &pairs {
        are_absent &= !call.with_entry(key, |entry, _| Ok(entry.exists()))?;
    }
    for (done, (key, value)) in pairs.iter().enumerate().filter(|_| are_absent) {
        // A key may be named twice.
        let stored = call.with_cached_entry(key, |entry, _| {
            Ok(entry.put_if_absent(value, None)? || entry.put(value, None).map(|_| true)?)
        });
        if let Err(refusal) = stored {
            // The policy failed. The caller must not be left holding some of its locks.
            pairs[..done].iter().try_for_each(|(key, _)| {
                call.with_cached_entry(key, |entry, _| Ok(_ = entry.remove()))
            })?;
            return Err(refusal);
        }
    }
    call.reply.integer(are_absent);
    Ok(())
}

/// Refuses all of the pairs if one is too large.
fn checked_pairs<'r>(
    call: &mut Call<'_, '_>,
    request: Request<'r>,
    command: &str,
) -> Result<Vec<(&'r [u8], &'r [u8])>> {
    if request.len().is_multiple_of(2) {
        return Err(Refusal::arity(command));
    }
    let pairs: Vec<_> = request.from(1).zip(request.from(2)).step_by(2).collect();
    pairs.iter().try_for_each(|(key, value)| {
        call.with_cached_entry(key, |entry, _| Ok(entry.check_size(value)?))
    })?;
    Ok(pairs)
}

pub fn append(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.count(&request[1], |entry| {
        string(entry)?;
        Ok(entry.with_cause("append").append(&request[2])?)
    })
}

pub fn strlen(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let len = call.db()?.inspect(&request[1])?.map_or(Some(0), |entry| entry.len);
    call.reply.integer(len.ok_or(Refusal::WRONG_TYPE)?);
    Ok(())
}

pub fn getrange(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let (first, last) = (integer(&request[2])?, integer(&request[3])?);
    call.read(&request[1], |value, reply| {
        let value = value.string()?.unwrap_or_default();
        let place =
            |at: i64| if at < 0 { (at + value.len() as i64).max(0) as usize } else { at as usize };
        let range = place(first)..place(last).saturating_add(1).min(value.len());
        reply.string(value.get(range).filter(|_| !(last < first && first < 0)).unwrap_or_default());
        Ok(())
    })
}

pub fn setrange(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let start = usize::try_from(integer(&request[2])?)
        .map_err(|_| Refusal::new("ERR offset is out of range"))?;
    let (patch, limit) =
        (&request[3], call.session.service.registry.limits().max_value_size.as_usize());
    let end = start.saturating_add(patch.len());
    call.count(&request[1], |entry| {
        let old = string(entry)?.unwrap_or_default();
        if patch.is_empty() {
            return Ok(old.len());
        }
        if end > limit {
            return Err(Refusal::new(
                "ERR string exceeds maximum allowed size (proto-max-bulk-len)",
            ));
        }
        let mut value = old.to_vec();
        value.resize(value.len().max(end), 0);
        value[start..end].copy_from_slice(patch);
        entry.with_cause("setrange").edit(&value)?;
        Ok(value.len())
    })
}
