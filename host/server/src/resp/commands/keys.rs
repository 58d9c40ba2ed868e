//! Keys, whatever their values.

use super::Call;
use crate::resp::databases::Db;
use crate::resp::protocol::Request;
use crate::resp::{Refusal, Result};

const NO_SUCH_KEY: Refusal = Refusal::new("ERR no such key");

pub fn del(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count_keys(call, request, |db, key| db.with_cached_entry(key, |entry| Ok(entry.remove())))
}

pub fn exists(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count_keys(call, request, |db, key| Ok(db.inspect(key)?.is_some()))
}

pub fn touch(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    count_keys(call, request, |db, key| db.read(key, |value| value.is_some()))
}

fn count_keys(
    call: &mut Call<'_, '_>,
    request: Request<'_>,
    step: fn(Db<'_, '_>, &[u8]) -> Result<bool>,
) -> Result {
    let counts = request.from(1).map(|key| step(call.db()?, key).map(u64::from));
    let total = counts.sum::<Result<u64>>()?;
    call.reply.integer(total);
    Ok(())
}

pub fn kind(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let exists = call.db()?.inspect(&request[1])?.is_some();
    call.reply.status(if exists { "string" } else { "none" });
    Ok(())
}

pub fn rename(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    if call.db()?.rename(&request[1], &request[2])? { call.ok() } else { Err(NO_SUCH_KEY) }
}

pub fn renamenx(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let mut exists = |key| call.with_entry(key, |entry, _| Ok(entry.exists()));
    if !exists(&request[1])? {
        return Err(NO_SUCH_KEY);
    }
    let renamed = !exists(&request[2])? && call.db()?.rename(&request[1], &request[2])?;
    call.reply.integer(renamed);
    Ok(())
}
