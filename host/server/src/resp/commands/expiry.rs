//! Deadlines, which Redis keeps as Unix milliseconds in a signed 64-bit number.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use wane::LockedEntry;

use super::{Call, integer, option};
use crate::resp::protocol::Request;
use crate::resp::{Refusal, Result};

/// How a command spells a time.
#[derive(Clone, Copy)]
pub struct Unit {
    millis: i64,
    is_relative: bool,
}

impl Unit {
    pub const SECONDS: Unit = Unit { millis: 1000, is_relative: true };
    pub const MILLIS: Unit = Unit { millis: 1, is_relative: true };
    pub const UNIX_SECONDS: Unit = Unit { millis: 1000, is_relative: false };
    pub const UNIX_MILLIS: Unit = Unit { millis: 1, is_relative: false };

    pub fn deadline(self, time: i64, entry: &LockedEntry<'_>, command: &str) -> Result<i64> {
        let deadline = time
            .checked_mul(self.millis)
            .and_then(|millis| millis.checked_add(self.origin(now(entry))));
        deadline.ok_or_else(|| invalid_time(command))
    }

    fn origin(self, now: i64) -> i64 {
        if self.is_relative { now } else { 0 }
    }
}

pub fn invalid_time(command: &str) -> Refusal {
    format!("ERR invalid expire time in '{command}' command").into()
}

/// Zero if the deadline has passed.
pub fn until(deadline: i64, entry: &LockedEntry<'_>) -> Duration {
    Duration::from_millis(deadline.saturating_sub(now(entry)).max(0).cast_unsigned())
}

pub fn has_deadline(entry: &LockedEntry<'_>) -> bool {
    entry.remaining().is_some_and(|left| left != Duration::MAX)
}

/// Without a policy, asking for never changes nothing in an entry that has no deadline. With one,
/// it keeps a hook from setting a deadline later.
pub fn has_policy(call: &Call<'_, '_>) -> bool {
    call.databases
        .catalog
        .database(call.session.db)
        .is_some_and(|named| !named.settings.policy.is_empty())
}

fn now(entry: &LockedEntry<'_>) -> i64 {
    unix_ms(entry.now())
}

fn unix_ms(time: SystemTime) -> i64 {
    millis(time.duration_since(UNIX_EPOCH).unwrap_or_default())
}

fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

/// What `NX` and the like test. A limiter that sets a TTL unless it has done so must not take a policy's for its own.
fn deadline(entry: &LockedEntry<'_>) -> Option<i64> {
    entry
        .remaining_for_caller()
        .filter(|&left| left != Duration::MAX)
        .map(|left| now(entry).saturating_add(millis(left)))
}

pub fn expire(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    set(call, request, "expire", Unit::SECONDS)
}

pub fn pexpire(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    set(call, request, "pexpire", Unit::MILLIS)
}

pub fn expireat(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    set(call, request, "expireat", Unit::UNIX_SECONDS)
}

pub fn pexpireat(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    set(call, request, "pexpireat", Unit::UNIX_MILLIS)
}

fn set(call: &mut Call<'_, '_>, request: Request<'_>, command: &str, unit: Unit) -> Result {
    let known = |word| {
        option(word, ["nx", "xx", "gt", "lt"])
            .ok_or_else(|| Refusal::quoting("ERR Unsupported option ", word, ""))
    };
    let conditions = request.from(3).map(known).collect::<Result<Vec<_>>>()?;
    let [nx, xx, gt, lt] = ["nx", "xx", "gt", "lt"].map(|name| conditions.contains(&name));
    if nx && (xx || gt || lt) {
        return Err(Refusal::new(
            "ERR NX and XX, GT or LT options at the same time are not compatible",
        ));
    }
    if gt && lt {
        return Err(Refusal::new("ERR GT and LT options at the same time are not compatible"));
    }
    let time = integer(&request[2])?;
    let is_set = call.with_cached_entry(&request[1], |entry, _| {
        let new = unit.deadline(time, entry, command)?;
        let is_barred = match deadline(entry) {
            Some(old) => nx || (gt && new <= old) || (lt && new >= old),
            None => xx || gt,
        };
        Ok(match until(new, entry) {
            _ if is_barred || !entry.exists() => false,
            // Applications delete this way, so no policy may keep the entry.
            Duration::ZERO => entry.remove(),
            ttl => entry.set_ttl(ttl),
        })
    })?;
    call.reply.integer(is_set);
    Ok(())
}

pub fn persist(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let has_policy = has_policy(call);
    call.with_cached_entry(&request[1], |entry, reply| {
        let had_deadline = has_deadline(entry);
        if had_deadline || has_policy {
            entry.set_ttl(Duration::MAX);
        }
        reply.integer(had_deadline);
        Ok(())
    })
}

pub fn ttl(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    report(call, &request[1], Unit::SECONDS)
}

pub fn pttl(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    report(call, &request[1], Unit::MILLIS)
}

pub fn expiretime(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    report(call, &request[1], Unit::UNIX_SECONDS)
}

pub fn pexpiretime(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    report(call, &request[1], Unit::UNIX_MILLIS)
}

/// Rounds to the nearest unit.
fn report(call: &mut Call<'_, '_>, key: &[u8], unit: Unit) -> Result {
    let answer = match call.db()?.inspect(key)? {
        None => -2,
        Some(entry) if entry.remaining == Duration::MAX => -1,
        Some(entry) => {
            let now = unix_ms(entry.now);
            let deadline = now.saturating_add(millis(entry.remaining));
            (deadline - unit.origin(now)).saturating_add(unit.millis / 2) / unit.millis
        }
    };
    call.reply.integer(answer);
    Ok(())
}
