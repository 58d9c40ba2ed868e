//! `GET` and `MGET` on a cache with an origin.
//!
//! Such a request stays in the input while its connection [fetches](Reads::fetch) the values, which takes no
//! thread. Then it is dispatched again, and answered from those.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use wane::Value;

use super::Call;
use crate::registry::NamedCache;
use crate::resp::Result;
use crate::resp::claims::Claims;
use crate::resp::protocol::{OwnedRequest, Request};
use crate::resp::table::Command;
use crate::resp::value::Typed;

/// The misses of one `MGET` that are loaded at once.
const TOGETHER: usize = 64;

/// A value for each key of the request.
pub type Fetched = Result<Vec<Option<Value>>>;

pub struct Reads {
    pub named: Arc<NamedCache>,
    request: OwnedRequest,
}

impl Call<'_, '_> {
    /// What `command` is to read, if it loads what it misses.
    pub fn reads_through(&self, command: &Command, request: Request<'_>) -> Option<Reads> {
        if !matches!(command.name, "get" | "mget") {
            return None;
        }
        let selected = self.databases.catalog.database(self.session.db);
        let named = selected.filter(|named| named.settings.origin.is_some())?;
        Some(Reads { named: Arc::clone(named), request: request.keep() })
    }
}

impl Reads {
    pub async fn fetch(&self) -> Fetched {
        let (named, keys) = (&*self.named, Vec::from_iter(self.request.request().from(1)));
        let look_up = |key: &&[u8]| Ok(named.cache.lookup(key)?.value);
        let found =
            named.run(|| keys.iter().map(look_up).collect::<wane::Result<Vec<_>>>()).await?;
        let values = Vec::from_iter(keys.into_iter().zip(found).map(|(key, found)| async move {
            if found.is_some() { Ok(found) } else { Box::pin(named.load(&named.cache, key)).await }
        }));
        Ok(stream::iter(values).buffered(TOGETHER).try_collect().await?)
    }
}

pub fn answer(
    call: &mut Call<'_, '_>,
    command: &Command,
    request: Request<'_>,
    values: &[Option<Value>],
) -> Result {
    let mut values = values.iter().map(|value| Typed::of_value(value.as_ref()));
    if command.name == "get" {
        return values.try_for_each(|value| value.string().map(|it| call.reply.string_or_null(it)));
    }
    call.reply.array(values.len());
    if call.databases.is_open_cluster(call.session.db) {
        values.for_each(|value| call.reply.string_or_null(value.string_if_any()));
        return Ok(());
    }
    let mut claims = Claims::default();
    claims.add_keys(call.session.db, request.from(1));
    // A second look under the locks shows all of an `MSET` that came between the loads.
    call.atomically(&claims, |call| {
        request.from(1).zip(values).try_for_each(|(key, value)| {
            call.with_cached_entry(key, |entry, reply| {
                let latest = if entry.exists() { Typed::of_entry(entry) } else { value };
                reply.string_or_null(latest.string_if_any());
                Ok(())
            })
        })
    })
}
