//! `/v1/admin/caches`.

use hyper::{HeaderMap, StatusCode};
use serde::Serialize;
use serde_json::{Value, json};
use wane::Stats;

use super::body::Body;
use super::conditions::Conditions;
use super::{App, Result, freshness, reply, rollback};
use crate::name::Name;
use crate::registry::{Catalog, NamedCache};
use crate::settings::CacheSettings;

#[derive(Serialize)]
pub struct Description<'a> {
    name: &'a Name,
    settings: &'a CacheSettings,
    stats: Stats,
    version: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    implicit_db: Option<u32>,
    freshness: Value,
    /// Why its disk or cluster is failing.
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    plugin_failure: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<&'static str>,
}

/// This blocks.
pub fn describe<'a>(catalog: &Catalog, name: &'a Name, named: &'a NamedCache) -> Description<'a> {
    let stats = named.cache.stats();
    Description {
        name,
        settings: &named.settings,
        version: named.history.current,
        implicit_db: named.implicit_db,
        freshness: freshness::describe(&named.cache.freshness()),
        failure: named.cache.health().err().map(|error| error.to_string()),
        plugin_failure: named.plugin_failure(&stats, catalog),
        warning: named.pinning_warning(&stats),
        stats,
    }
}

pub async fn list(app: &App) -> Result {
    let warnings = app.access.warnings.clone();
    app.blocking(move |registry| {
        let catalog = registry.catalog();
        let caches: Vec<_> = catalog
            .caches
            .iter()
            .filter(|(_, named)| !named.cache.is_closed())
            .map(|(name, cache)| describe(&catalog, name, cache))
            .collect();
        reply::json(StatusCode::OK, &json!({ "caches": caches, "warnings": warnings }))
    })
    .await
}

pub async fn show(app: &App, name: Name) -> Result {
    app.blocking(move |registry| {
        let catalog = registry.catalog();
        reply::json(StatusCode::OK, &describe(&catalog, &name, catalog.open_cache(name.as_str())?))
    })
    .await
}

pub async fn put(app: &App, name: Name, headers: &HeaderMap, body: &mut Body<'_>) -> Result {
    let may_replace = !Conditions::parse(headers)?.require_absence();
    let settings = body.read_json(app.registry.limits(), "the settings").await?;
    app.blocking(move |registry| {
        let (outcome, cache) = registry.put_cache(&name, settings, may_replace)?;
        reply::json(outcome.into(), &describe(&registry.catalog(), &name, &cache))
    })
    .await
}

pub fn versions(app: &App, name: &Name) -> Result {
    let catalog = app.registry.catalog();
    let history = &catalog.cache_with_own_settings(name)?.history;
    let versions = history.versions.iter().rev().map(|version| {
        json!({
            "version": version.number,
            "created_at": version.created_at,
            "current": version.number == history.current,
            "replaced": version.replaced,
            "settings": version.settings,
        })
    });
    reply::json(StatusCode::OK, &json!({ "versions": Vec::from_iter(versions) }))
}

pub async fn roll_back(app: &App, name: Name, query: Option<&str>, body: &mut Body<'_>) -> Result {
    let to = rollback::target(app, query, body).await?;
    app.blocking(move |registry| {
        let cache = registry.roll_back_cache(&name, to)?;
        reply::json(StatusCode::OK, &describe(&registry.catalog(), &name, &cache))
    })
    .await
}

pub async fn remove(app: &App, name: Name) -> Result {
    app.blocking(move |registry| {
        registry.remove_cache(&name)?;
        Ok(reply::empty(StatusCode::NO_CONTENT))
    })
    .await
}

pub async fn clear(app: &App, name: Name) -> Result {
    app.with_whole_cache(name.as_str(), |cache| {
        cache.clear()?;
        tracing::info!(cache = %name, "cache cleared");
        Ok(reply::empty(StatusCode::NO_CONTENT))
    })
    .await
}

pub async fn sweep(app: &App, name: Name) -> Result {
    app.with_whole_cache(name.as_str(), |cache| {
        reply::json(StatusCode::OK, &json!({ "expired": cache.sweep()? }))
    })
    .await
}
