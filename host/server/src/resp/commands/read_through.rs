//! `GET` and `MGET` on a cache with an origin.

use tokio::task::block_in_place;
use wane::{Cache, Value};

use super::Call;
use crate::resp::Result;
use crate::resp::databases::Claims;
use crate::resp::protocol::Request;
use crate::resp::table::Command;

impl<'a> Call<'_, 'a> {
    /// The selected cache, if `command` is to load what it misses there. Nothing is loaded under
    /// locks, since storing the value would need them.
    #[inline]
    pub fn loading_cache(&self, command: &Command) -> Option<&'a Cache> {
        let databases = &self.databases;
        if !databases.any_may_block || databases.is_locked() {
            return None;
        }
        let named = databases.catalog.database(self.session.db)?;
        (named.settings.origin.is_some() && matches!(command.name, "get" | "mget"))
            .then_some(&named.cache)
    }
}

pub fn run(
    call: &mut Call<'_, '_>,
    cache: &Cache,
    command: &Command,
    request: Request<'_>,
) -> Result {
    if command.name == "get" {
        call.reply.string_or_null(read(cache, &request[1])?.as_deref());
        return Ok(());
    }
    let values: Vec<_> = request.from(1).map(|key| read(cache, key)).collect::<Result<_>>()?;
    if call.databases.is_open_cluster(call.session.db) {
        call.reply.array(values.len());
        values.iter().for_each(|value| call.reply.string_or_null(value.as_deref()));
        return Ok(());
    }
    let mut claims = Claims::default();
    claims.add_keys(call.session.db, request.from(1));
    // A second look under the locks shows all of an `MSET` that came between the loads.
    call.atomically(&claims, |call| {
        call.reply.array(values.len());
        request.from(1).zip(&values).try_for_each(|(key, value)| {
            call.with_cached_entry(key, |entry, reply| {
                reply.string_or_null(entry.peek().or(value.as_deref()));
                Ok(())
            })
        })
    })
}

fn read(cache: &Cache, key: &[u8]) -> Result<Option<Value>> {
    match cache.lookup(key)?.value {
        Some(value) => Ok(Some(value)),
        // The call is in the cache's pool, unless the key has gone since that was decided.
        None => Ok(block_in_place(|| cache.load(key))?),
    }
}
