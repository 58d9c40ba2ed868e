//! Keys, whatever their values.

use wane::LockedEntry;

use super::connection::db_number;
use super::{Call, integer, option};
use crate::registry::Catalog;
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
    count_keys(call, request, |db, key| db.read(key, |value| Ok(value.exists())))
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
    let found = call.db()?.inspect(&request[1])?;
    call.reply.status(found.map_or("none", |entry| entry.kind));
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

#[derive(Default)]
pub struct CopyOptions {
    pub db: Option<u32>,
    may_replace: bool,
}

impl CopyOptions {
    pub fn parse(catalog: &Catalog, request: Request<'_>) -> Result<Self> {
        let (mut options, mut words) = (CopyOptions::default(), request.from(3));
        while let Some(word) = words.next() {
            match option(word, ["db", "replace"]).ok_or(Refusal::SYNTAX)? {
                "db" => {
                    options.db = Some(db_number(catalog, words.next().ok_or(Refusal::SYNTAX)?)?)
                }
                _ => options.may_replace = true,
            }
        }
        Ok(options)
    }
}

pub fn copy(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let CopyOptions { db, may_replace } = CopyOptions::parse(call.databases.catalog, request)?;
    let (from, to, db) = (&request[1], &request[2], db.unwrap_or(call.session.db));
    if (db, to) == (call.session.db, from) {
        return Err(Refusal::new("ERR source and destination objects are the same"));
    }
    let is_copied = match call.with_entry(from, |entry, _| Ok(entry.copy()))? {
        None => false,
        Some(copy) => call.databases.get(db)?.with_entry(to, |entry| {
            let is_free = may_replace || !entry.exists();
            Ok(is_free && entry.with_cause("copy_to").put_copy(&copy).map(|_| true)?)
        })?,
    };
    call.reply.integer(is_copied);
    Ok(())
}

pub fn idle_time(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    describe(call, &request[2], |entry| entry.idle_time().map(|idle| idle.as_secs()))
}

pub fn memory_usage(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    let mut words = request.from(3);
    // The size is known, so no samples are taken.
    while let Some(word) = words.next() {
        let samples = option(word, ["samples"]).and(words.next()).ok_or(Refusal::SYNTAX)?;
        if integer(samples)? < 0 {
            return Err(Refusal::SYNTAX);
        }
    }
    describe(call, &request[2], |entry| entry.memory_usage())
}

/// Replies with a figure, or null for an absent key.
fn describe(
    call: &mut Call<'_, '_>,
    key: &[u8],
    figure: fn(&LockedEntry<'_>) -> Option<u64>,
) -> Result {
    call.with_cached_entry(key, |entry, reply| {
        match figure(entry) {
            Some(figure) => reply.integer(figure),
            None => reply.string_or_null(None),
        }
        Ok(())
    })
}
