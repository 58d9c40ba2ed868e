//! `/v1/admin/plugins`.

use hyper::StatusCode;
use serde::Serialize;
use serde_json::json;
use wane::{LogLine, PluginDescription};

use super::body::Body;
use super::json::log_line;
use super::{App, Result, query, reply, rollback};
use crate::name::Name;
use crate::plugins::history::{Source, Version};
use crate::registry::{Catalog, NamedPlugin, Registry};

/// What is known of a plugin without compiling it.
#[derive(Serialize)]
struct Summary<'a> {
    name: &'a Name,
    version: u64,
    source: Source,
    sha256: &'a str,
    size: usize,
    used_by: Vec<&'a Name>,
}

#[derive(Serialize)]
struct Description<'a> {
    #[serde(flatten)]
    summary: Summary<'a>,
    hooks: &'a [&'a str],
    imports: &'a [String],
    #[serde(flatten)]
    about: &'a PluginDescription,
    /// The number that an upload with `live=false` got.
    #[serde(skip_serializing_if = "Option::is_none")]
    uploaded_version: Option<u64>,
}

fn summarize<'a>(catalog: &'a Catalog, plugin: &'a NamedPlugin) -> Summary<'a> {
    let NamedPlugin { name, version: Version { number, source, sha256, module, .. }, .. } = plugin;
    let used_by = catalog.users_of(name).map(|(cache, _)| cache).collect();
    Summary { name, version: *number, source: *source, sha256, size: module.len(), used_by }
}

fn describe(
    status: StatusCode,
    registry: &Registry,
    plugin: &NamedPlugin,
    uploaded_version: Option<u64>,
) -> Result {
    let info = registry.compile(plugin)?.info();
    let catalog = registry.catalog();
    reply::json(
        status,
        &Description {
            summary: summarize(&catalog, plugin),
            hooks: &info.hooks,
            imports: &info.imports,
            about: &info.about,
            uploaded_version,
        },
    )
}

pub fn list(app: &App) -> Result {
    let catalog = app.registry.catalog();
    let plugins: Vec<_> =
        catalog.plugins.values().map(|plugin| summarize(&catalog, plugin)).collect();
    reply::json(StatusCode::OK, &json!({ "plugins": plugins }))
}

pub async fn show(app: &App, name: Name) -> Result {
    let plugin = app.registry.catalog().plugin(name.as_str())?.clone();
    app.blocking(move |registry| describe(StatusCode::OK, registry, &plugin, None)).await
}

pub fn logs(app: &App, name: Name) -> Result {
    let log = app.registry.catalog().plugin(name.as_str())?.log();
    reply::json(StatusCode::OK, &json!({ "logs": Vec::from_iter(log.iter().map(versioned_line)) }))
}

fn versioned_line((version, line): &(u64, LogLine)) -> serde_json::Value {
    let mut line = log_line(line);
    line["version"] = json!(version);
    line
}

pub fn versions(app: &App, name: Name) -> Result {
    let catalog = app.registry.catalog();
    let history = &catalog.plugin(name.as_str())?.history;
    let versions = history.versions.iter().rev().map(|version| {
        json!({
            "version": version.number,
            "serving": version.number == history.serving,
            "staged": version.staged,
            "replaced": version.replaced,
            "source": version.source,
            "sha256": version.sha256,
            "size": version.module.len(),
            "loaded_at": version.loaded_at,
        })
    });
    reply::json(StatusCode::OK, &json!({ "versions": Vec::from_iter(versions) }))
}

pub async fn roll_back(app: &App, name: Name, query: Option<&str>, body: &mut Body<'_>) -> Result {
    let version = rollback::target(app, query, body).await?;
    app.blocking(move |registry| {
        let plugin = registry.roll_back_plugin(&name, version)?;
        describe(StatusCode::OK, registry, &plugin, None)
    })
    .await
}

pub async fn put(app: &App, name: Name, query: Option<&str>, body: &mut Body<'_>) -> Result {
    let [live] = query::parse(query, ["live"])?;
    let live =
        live.map_or(Ok(true), |text| query::flag("live", &String::from_utf8_lossy(&text)))?;
    let module = body
        .read(app.registry.limits().for_plugins().max_module_size.into(), "max_module_size")
        .await?;
    app.blocking(move |registry| {
        let loaded = if live {
            registry.put_plugin(&name, module).map(|(outcome, plugin)| (outcome, plugin, None))
        } else {
            let staged = registry.stage_plugin(&name, module);
            staged.map(|(outcome, plugin, number)| (outcome, plugin, Some(number)))
        };
        let (outcome, plugin, uploaded_version) = loaded.inspect_err(
            |error| tracing::warn!(plugin = %name, cause = error.to_string(), "plugin not loaded"),
        )?;
        describe(outcome.into(), registry, &plugin, uploaded_version)
    })
    .await
}

pub async fn remove(app: &App, name: Name) -> Result {
    app.blocking(move |registry| {
        registry.remove_plugin(&name)?;
        Ok(reply::empty(StatusCode::NO_CONTENT))
    })
    .await
}
