//! Asking a policy that is not in service: `.../plugins/{name}/try` and `.../caches/{name}/preview`.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hyper::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use wane::{Cache, ClientTtl, Decode, ExpiryMode, Explanation, SetBy};

use super::body::Body;
use super::json::{BytesField, millis_unless_never};
use super::{App, Problem, Result, reply, verdicts};
use crate::name::Name;
use crate::registry::{NamedPlugin, Registry};
use crate::settings::{CacheSettings, Lifetime, Named, PolicySettings};

const DEFAULT_ENTRIES: usize = 10;
const MAX_ENTRIES: usize = 100;

/// An empty cache that answers for a policy, and shares no log with its plugin.
struct Trial {
    cache: Cache,
    decode: Decode,
    plugin_version: Option<u64>,
}

impl Trial {
    /// `named` is the plugin that `settings` name. This blocks.
    fn new(
        registry: &Registry,
        settings: CacheSettings,
        named: Option<Arc<NamedPlugin>>,
    ) -> Result<Self> {
        let settings =
            CacheSettings { expiry: Named(ExpiryMode::Lazy), max_entries: Some(1), ..settings };
        let plugin = named.as_ref().map(|named| registry.compile_without_log(named)).transpose()?;
        let builder = settings.builder(plugin.as_ref(), registry.limits());
        Ok(Trial {
            cache: builder.map_err(|error| refused(format!("{error:#}")))?.build()?,
            decode: settings.decode.0,
            plugin_version: named.map(|named| named.version.number),
        })
    }

    fn add_answers(
        &self,
        object: &mut Value,
        (key, value): (&[u8], &[u8]),
        ttl: Option<Duration>,
    ) -> Result<()> {
        let answers = self.cache.try_policy(key, value, ttl);
        let answers = answers.map_err(|error| refused(error.to_string()))?;
        verdicts::add_answers(object, &answers, value, self.decode);
        Ok(())
    }
}

fn refused(cause: String) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, cause)
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sample {
    config: Option<Value>,
    decode: Named<Decode>,
    key: Option<String>,
    key_base64: Option<String>,
    /// A string as it is, and anything else as JSON.
    value: Option<Value>,
    value_base64: Option<String>,
    ttl: Option<Lifetime>,
    /// In place of the one in service.
    version: Option<u64>,
}

pub async fn try_plugin(app: &App, name: Name, body: &mut Body<'_>) -> Result {
    let sample: Sample = body.read_json(app.registry.limits(), "the sample").await?;
    let key = bytes("key", sample.key, sample.key_base64)?;
    let text = |value| if let Value::String(text) = value { text } else { value.to_string() };
    let value = bytes("value", sample.value.map(text), sample.value_base64)?;
    let ttl = sample.ttl.map(|ttl| ttl.duration());
    let named = app.registry.catalog().plugin_at(name.as_str(), sample.version)?;
    let plugin = Some(name.as_str().to_owned());
    let settings = CacheSettings {
        policy: PolicySettings { plugin, config: sample.config, ..PolicySettings::default() },
        client_ttl: Named(ClientTtl::AskPolicy),
        decode: sample.decode,
        ..CacheSettings::default()
    };
    app.blocking(move |registry| {
        let trial = Trial::new(registry, settings, Some(named))?;
        let mut result = json!({ "plugin": name, "version": trial.plugin_version });
        trial.add_answers(&mut result, (&key, &value), ttl)?;
        reply::json(StatusCode::OK, &result)
    })
    .await
}

fn bytes(field: &str, text: Option<String>, base64: Option<String>) -> Result<Vec<u8>> {
    Err(refused(match (text, base64.map(|base64| STANDARD.decode(base64))) {
        (text, None) => return Ok(text.unwrap_or_default().into_bytes()),
        (None, Some(Ok(bytes))) => return Ok(bytes),
        (None, Some(Err(error))) => format!("`{field}_base64` is not padded base64: {error}"),
        (Some(_), Some(_)) => format!("give `{field}` or `{field}_base64`, not both"),
    }))
}

/// A setting that is left out is the cache's own.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Draft {
    policy: PolicySettings,
    plugin_version: Option<u64>,
    decode: Option<Named<Decode>>,
    client_ttl: Option<Named<ClientTtl>>,
    prefix: Option<String>,
    limit: Option<usize>,
}

pub async fn preview(app: &App, name: Name, body: &mut Body<'_>) -> Result {
    let draft: Draft = body.read_json(app.registry.limits(), "the draft").await?;
    let limit = draft.limit.unwrap_or(DEFAULT_ENTRIES);
    if !(1..=MAX_ENTRIES).contains(&limit) {
        return Err(refused(format!("`limit` must be from 1 to {MAX_ENTRIES}")));
    }
    let named = app.cache(name.as_str())?;
    let plugin = app.registry.catalog().plugin_of(&draft.policy, draft.plugin_version)?;
    let own = &named.settings;
    let settings = CacheSettings {
        // It needs an origin, and changes no answer.
        policy: PolicySettings { refresh_after: None, ..draft.policy },
        decode: draft.decode.unwrap_or(own.decode),
        client_ttl: draft.client_ttl.unwrap_or(own.client_ttl),
        action: own.action,
        on_failure: Some(Named(own.on_failure())),
        max_ttl: own.max_ttl.clone(),
        ..CacheSettings::default()
    };
    let honors_ttls = settings.client_ttl.0 == ClientTtl::Honor;
    let prefix = draft.prefix.unwrap_or_default();
    let found = {
        let _turn = app.listing_turn(&named).await;
        app.with_whole_cache(name.as_str(), |cache| sample(cache, &prefix, limit)).await?
    };
    app.blocking(move |registry| {
        let trial = Trial::new(registry, settings, plugin)?;
        let entries = found.iter().map(|(key, why)| {
            let mut entry = json!({ "expires_in_ms": millis_unless_never(why.remaining) });
            BytesField("key", key).add_to(&mut entry);
            verdicts::add_value(&mut entry, &why.value);
            let ttl = callers_ttl(why);
            entry["pinned"] = json!(ttl.is_some() && honors_ttls);
            trial.add_answers(&mut entry, (key, &why.value), ttl).map(|()| entry)
        });
        let entries = entries.collect::<Result<Vec<_>>>()?;
        let result = json!({ "plugin_version": trial.plugin_version, "entries": entries });
        reply::json(StatusCode::OK, &result)
    })
    .await
}

/// Keys are listed in the order of their hashes, so the first are as good as any.
fn sample(cache: &Cache, prefix: &str, limit: usize) -> Result<Vec<(Vec<u8>, Explanation)>> {
    let mut found = Vec::new();
    // Some may be invalidated, or gone by now.
    for listed in cache.keys(prefix, 0, 4 * limit)?.keys {
        if found.len() < limit
            && let Some(why) = cache.explain(&listed.key)?
        {
            found.push((listed.key.to_vec(), why));
        }
    }
    Ok(found)
}

/// The TTL that the entry was written with, if that is what set its deadline.
fn callers_ttl(why: &Explanation) -> Option<Duration> {
    let since_write = |at: SystemTime| at.duration_since(why.updated_at).unwrap_or_default();
    matches!(why.set_by, SetBy::Caller | SetBy::RequestedTtl)
        .then(|| why.deadline.map_or(Duration::MAX, since_write))
}
