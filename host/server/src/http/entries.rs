//! `/v1/caches/{cache}/entries/{key}`: the hot path.
//!
//! Short of a load, each handler makes one call into the cache, so the conditions, the value and
//! its deadline belong together. A value is hashed under the lock only to compare tags for a write.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::StatusCode;
use hyper::header::{CONTENT_LENGTH, ETAG, HeaderName, HeaderValue};
use wane::{Cache, LockedEntry, Lookup, Put, Value};

use super::body::Body;
use super::conditions::{Conditions, ETag, Unmet};
use super::json::millis_unless_never;
use super::target::Target;
use super::{App, Problem, Response, Result, reply, socket};
use crate::registry::{CLIENT_LEFT, NamedCache};

const EXPIRES_IN_MS: HeaderName = HeaderName::from_static("wane-expires-in-ms");
const INVALIDATED: HeaderName = HeaderName::from_static("wane-invalidated");
const STALE: HeaderName = HeaderName::from_static("wane-stale");
const STORED: HeaderName = HeaderName::from_static("wane-stored");

/// Misses are too common to format a problem for each.
pub const MISS: &str = concat!(
    r#"{"detail":"there is no live entry under this key","status":404,"title":"Not Found","type":"about:blank"}"#,
    "\n"
);

pub async fn get(app: &App, target: &Target<'_>) -> Result {
    target.refuse_ttl()?;
    let copy = |named: &NamedCache| view(named, target).ok()?.try_lookup(&target.key);
    let lookup = |named: &NamedCache| Ok(view(named, target)?.lookup(&target.key)?);
    let mut observed = Observed::from(app.with_cache(target.cache, copy, lookup).await?);
    if matches!(observed.step, Outcome::Missed)
        && let Some(named) = with_origin(app, target.cache)
    {
        observed = Box::pin(load(&named, target)).await?;
    }
    Ok(observed.respond(|value| {
        let is_stale = value.is_stale();
        let mut response = represent(value, &target.conditions, |value| {
            reply::bytes(StatusCode::OK, content_type(&value), value.into())
        });
        if is_stale {
            response.headers_mut().insert(STALE, HeaderValue::from_static("true"));
        }
        response
    }))
}

fn with_origin(app: &App, cache: &str) -> Option<Arc<NamedCache>> {
    app.registry
        .catalog()
        .cache(cache)
        .ok()
        .filter(|named| named.settings.origin.is_some())
        .cloned()
}

/// Asks the origin after a miss. A value that is stale, or was not stored, has no time left.
async fn load(named: &NamedCache, target: &Target<'_>) -> Result<Observed<Value>> {
    let cache = view(named, target)?;
    let loaded = tokio::select! {
        biased;
        loaded = named.load(cache, &target.key) => loaded?,
        () = socket::input_ends(), if named.is_crowded() => {
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, CLIENT_LEFT));
        }
    };
    let stored = named.run(|| cache.inspect(&target.key)).await?;
    let is_stored =
        loaded.as_ref().is_some_and(|value| !value.is_stale()) && stored.value == loaded;
    let remaining = stored.remaining.filter(|_| is_stored).unwrap_or_default();
    Ok(Observed { step: loaded.into(), remaining, invalidated: stored.invalidated })
}

/// Answers once the origin has.
pub async fn refresh(app: &App, target: &Target<'_>) -> Result {
    target.refuse_ttl()?;
    if !target.conditions.are_absent() {
        return Err(Problem::bad_request("a refresh takes no If-Match or If-None-Match"));
    }
    let named = app.cache(target.cache)?;
    if named.settings.origin.is_none() {
        return Err(Problem::new(StatusCode::CONFLICT, "this cache has no origin to refresh from"));
    }
    let cache = view(&named, target)?;
    named.refresh(cache, &target.key).await?;
    let observed = Observed::from(named.run(|| cache.inspect(&target.key)).await?);
    Ok(observed.respond(|_| reply::empty(StatusCode::NO_CONTENT)))
}

/// Runs no hook and counts no hit.
pub async fn head(app: &App, target: &Target<'_>) -> Result {
    target.refuse_ttl()?;
    let inspect = |named: &NamedCache| Ok(view(named, target)?.inspect(&target.key)?);
    let observed = Observed::from(app.with_cache(target.cache, |_| None, inspect).await?);
    Ok(observed.respond(|value| {
        represent(value, &target.conditions, |value| {
            let mut response = reply::bytes(StatusCode::OK, content_type(&value), Bytes::new());
            response.headers_mut().insert(CONTENT_LENGTH, value.len().into());
            response
        })
    }))
}

fn content_type(value: &Value) -> HeaderValue {
    if value.collection().is_some() { reply::JSON } else { reply::OCTETS }
}

/// What keeps a write from going ahead. A hash's JSON is made only if there are conditions.
fn unmet(conditions: &Conditions<'_>, entry: &LockedEntry<'_>) -> Option<Unmet> {
    if conditions.are_absent() { None } else { conditions.unmet_by(entry.value().as_deref()) }
}

/// Answers a read that hit: with `in_full`, unless the conditions call for 304 or 412.
fn represent(
    value: Value,
    conditions: &Conditions<'_>,
    in_full: impl FnOnce(Value) -> Response,
) -> Response {
    let tag = ETag::of(&value);
    let mut response = match conditions.unmet_by_tag(&tag) {
        None => in_full(value),
        Some(Unmet::Present | Unmet::Unchanged) => reply::empty(StatusCode::NOT_MODIFIED),
        Some(unmet) => return Problem::from(unmet).into_response(),
    };
    response.headers_mut().insert(ETAG, tag.to_header());
    response
}

pub async fn put(app: &App, target: &Target<'_>, body: &mut Body<'_>) -> Result {
    let value = body.read(app.registry.limits().max_value_size, "max_value_size").await?;
    let observed = observed(app, target, |entry| match unmet(&target.conditions, entry) {
        // A put-if-absent on a live key is not a read.
        Some(Unmet::Present) => Ok(Outcome::Refused(Unmet::Present)),
        Some(unmet) => {
            entry.touch();
            Ok(Outcome::Refused(unmet))
        }
        None if target.conditions.require_absence() => {
            entry.put_if_absent(&value, target.ttl)?;
            Ok(Outcome::Done(if entry.exists() { Put::Created } else { Put::NotStored }))
        }
        None => entry.put(&value, target.ttl).map(Outcome::Done),
    })
    .await?;
    Ok(observed.respond(|put| {
        let status = if put == Put::Created { StatusCode::CREATED } else { StatusCode::NO_CONTENT };
        let mut response = reply::empty(status);
        match put {
            Put::NotStored => {
                response.headers_mut().insert(STORED, HeaderValue::from_static("false"))
            }
            _ => response.headers_mut().insert(ETAG, ETag::of(&value).to_header()),
        };
        response
    }))
}

pub async fn set_ttl(app: &App, target: &Target<'_>) -> Result {
    let ttl = target.ttl.ok_or_else(|| {
        Problem::bad_request("PATCH sets the deadline; add `?ttl=5s` or `?ttl=never`")
    })?;
    let observed = change(app, target, |entry| entry.set_ttl(ttl)).await?;
    Ok(observed.respond(|()| reply::empty(StatusCode::NO_CONTENT)))
}

pub async fn remove(app: &App, target: &Target<'_>) -> Result {
    target.refuse_ttl()?;
    let observed = change(app, target, |entry| entry.remove()).await?;
    let mut response = observed.respond(|()| reply::empty(StatusCode::NO_CONTENT));
    if response.status().is_success() {
        // Nothing is left to expire.
        response.headers_mut().remove(EXPIRES_IN_MS);
    }
    Ok(response)
}

/// Runs `apply`, which says whether the entry was live, if the conditions hold.
async fn change(
    app: &App,
    target: &Target<'_>,
    apply: impl FnOnce(&mut LockedEntry<'_>) -> bool,
) -> Result<Observed<()>> {
    observed(app, target, |entry| {
        Ok(match unmet(&target.conditions, entry) {
            None => apply(entry).then_some(()).into(),
            // What would be 404 without its conditions is 404 with them (RFC 9110, 13.2.1).
            Some(unmet) => {
                if entry.touch() {
                    Outcome::Refused(unmet)
                } else {
                    Outcome::Missed
                }
            }
        })
    })
    .await
}

/// Runs `step` on the locked entry.
async fn observed<T>(
    app: &App,
    target: &Target<'_>,
    step: impl FnOnce(&mut LockedEntry<'_>) -> wane::Result<Outcome<T>>,
) -> Result<Observed<T>> {
    app.with_cache(
        target.cache,
        |_| None,
        |named| {
            let (cache, key) = (view(named, target)?, &target.key);
            let tagged =
                (!target.tags.is_empty()).then(|| cache.with_tags(&target.tags)).transpose()?;
            let cache = tagged.as_ref().unwrap_or(cache);
            let steps = |entry: &mut LockedEntry<'_>| {
                let step = step(entry)?;
                let remaining = entry.remaining().unwrap_or_default();
                Ok(Observed { step, remaining, invalidated: entry.is_invalidated() })
            };
            if target.conditions.are_absent() {
                Ok(cache.with_cached_entry(key, steps)?)
            } else {
                Ok(cache.with_entry(key, steps)?)
            }
        },
    )
    .await
}

/// The cache, under the policy that the request names.
fn view<'a>(named: &'a NamedCache, target: &Target<'_>) -> Result<&'a Cache> {
    Ok(match &target.policy {
        Some(policy) => named.with_policy(&String::from_utf8_lossy(policy))?,
        None => &named.cache,
    })
}

/// What was learnt under the lock. The response is built after the lock is released.
struct Observed<T> {
    step: Outcome<T>,
    /// [`Duration::MAX`] for never, and zero for an entry that the step itself made expire.
    remaining: Duration,
    invalidated: bool,
}

enum Outcome<T> {
    Done(T),
    Missed,
    Refused(Unmet),
}

impl<T> From<Option<T>> for Outcome<T> {
    fn from(found: Option<T>) -> Self {
        found.map_or(Outcome::Missed, Outcome::Done)
    }
}

impl From<Lookup> for Observed<Value> {
    fn from(found: Lookup) -> Self {
        let remaining = found.remaining.unwrap_or_default();
        Observed { step: found.value.into(), remaining, invalidated: found.invalidated }
    }
}

impl<T> Observed<T> {
    fn respond(self, on_done: impl FnOnce(T) -> Response) -> Response {
        let mut response = match self.step {
            Outcome::Done(found) => on_done(found),
            Outcome::Missed => return miss(self.invalidated),
            Outcome::Refused(Unmet::Absent) => return Problem::from(Unmet::Absent).into_response(),
            Outcome::Refused(unmet) => Problem::from(unmet).into_response(),
        };
        if let Some(millis) = millis_unless_never(self.remaining) {
            response.headers_mut().insert(EXPIRES_IN_MS, millis.into());
        }
        response
    }
}

pub(super) fn miss(invalidated: bool) -> Response {
    let mut response = reply::bytes(StatusCode::NOT_FOUND, reply::PROBLEM, Bytes::from(MISS));
    if invalidated {
        response.headers_mut().insert(INVALIDATED, HeaderValue::from_static("true"));
    }
    response
}
