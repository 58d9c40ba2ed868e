//! Values as numbers. A missing key counts as zero.

use super::{Call, integer};
use crate::resp::float::Number;
use crate::resp::protocol::Request;
use crate::resp::value::string;
use crate::resp::{Refusal, Result};

pub fn incr(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    add(call, &request[1], 1)
}

pub fn decr(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    add(call, &request[1], -1)
}

pub fn incrby(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    add(call, &request[1], integer(&request[2])?)
}

pub fn decrby(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let change =
        integer(&request[2])?.checked_neg().ok_or(Refusal::new("ERR decrement would overflow"))?;
    add(call, &request[1], change)
}

fn add(call: &mut Call<'_, '_>, key: &[u8], change: i64) -> Result {
    call.count(key, |entry| {
        let sum = sum(string(entry)?.map_or(Ok(0), integer)?, change)?;
        entry.with_cause("incrby").edit_counter(itoa::Buffer::new().format(sum))?;
        Ok(sum)
    })
}

pub fn sum(old: i64, change: i64) -> Result<i64> {
    old.checked_add(change).ok_or(Refusal::new("ERR increment or decrement would overflow"))
}

pub fn incrbyfloat(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.with_entry(&request[1], |entry, reply| {
        let sum = Number::parse(string(entry)?.unwrap_or(b"0"))?;
        let sum = sum.add_to_text(Number::parse(&request[2])?)?;
        entry.with_cause("incrbyfloat").edit_counter(&sum)?;
        reply.string(sum);
        Ok(())
    })
}
