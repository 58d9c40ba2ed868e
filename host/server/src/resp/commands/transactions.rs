//! `MULTI` to `EXEC`. The keys of all the queued commands are locked together, and no others.

use std::mem::take;

use super::Call;
use super::connection::db_number;
use crate::resp::claims::Claims;
use crate::resp::databases::{Databases, Db};
use crate::resp::protocol::Request;
use crate::resp::session::{Queue, Watched};
use crate::resp::{Refusal, Result};

/// What a watched key costs beyond its bytes, here and in its shard.
const WATCH_OVERHEAD: usize = 192;

pub fn multi(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    if call.session.queue.is_some() {
        return Err(Refusal::new("ERR MULTI calls can not be nested"));
    }
    call.session.queue = Some(Queue::default());
    call.ok()
}

pub fn discard(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    call.session.queue.take().ok_or(Refusal::new("ERR DISCARD without MULTI"))?;
    unwatch(call, request)
}

pub fn watch(call: &mut Call<'_, '_>, request: Request<'_>) -> Result {
    if call.session.queue.is_some() {
        return Err(Refusal::new("ERR WATCH inside MULTI is not allowed"));
    }
    for key in request.from(1) {
        let place = (call.session.db, key.to_vec());
        if !call.session.watched.keys.contains_key(&place) {
            let size = call.session.watched.size + 2 * key.len() + WATCH_OVERHEAD;
            call.session.check_size(size, "the watched keys")?;
            let watch = call.with_cached_entry(key, |entry, _| Ok(entry.watch()))?;
            let db = call.session.db;
            call.session.watched.caches.entry(db).or_insert_with(|| call.databases.identity(db));
            call.session.watched.keys.insert(place, watch);
            call.session.watched.size = size;
        }
    }
    call.ok()
}

pub fn unwatch(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    call.session.watched = Watched::default();
    call.ok()
}

pub fn exec(call: &mut Call<'_, '_>, _: Request<'_>) -> Result {
    let queue = call.session.queue.take().ok_or(Refusal::new("ERR EXEC without MULTI"))?;
    let watched = take(&mut call.session.watched);
    if queue.is_spoilt {
        return Err(Refusal::new("EXECABORT Transaction discarded because of previous errors."));
    }
    let claims = claims(call, &queue, &watched);
    call.atomically(&claims, |call| {
        if has_changed(&watched, &mut call.databases) {
            call.reply.null_array();
            return Ok(());
        }
        call.reply.array(queue.requests.len());
        queue.requests.iter().for_each(|(command, queued)| call.run(command, queued.request()));
        Ok(())
    })
}

fn has_changed(watched: &Watched, databases: &mut Databases<'_>) -> bool {
    watched.caches.iter().any(|(db, cache)| !cache.ptr_eq(&databases.identity(*db)))
        || watched.keys.iter().any(|((db, key), watch)| {
            // Looking at the key is what notices that it has expired.
            let look = |db: Db<'_, '_>| db.with_cached_entry(key, |_| Ok(watch.has_changed()));
            databases.get(*db).and_then(look).unwrap_or(true)
        })
}

pub fn claims<'k>(call: &Call<'_, '_>, queue: &'k Queue, watched: &'k Watched) -> Claims<'k> {
    let (mut claims, mut db, catalog) =
        (Claims::default(), call.session.db, call.databases.catalog);
    for (db, key) in watched.keys.keys() {
        claims.add_keys(*db, [&key[..]]);
    }
    for (command, queued) in &queue.requests {
        claims.add(catalog, db, command, queued.request());
        if command.name == "select" {
            db = db_number(catalog, &queued.request()[1]).unwrap_or(db);
        }
    }
    claims
}
