//! Every route, in one table. The [router](super::router) and [`/openapi.json`](super::openapi) both come from it.
//!
//! To add one, give it a row here, and describe its operations by their ids in `openapi/`.

use hyper::StatusCode;
use serde_json::json;

use super::router::Guard::{Admin, AnyToken, Data, Open};
use super::router::{Route, operation};
use super::{
    caches, console, entries, events, expiries, explain, keys, metrics, openapi, plugins, purge,
    readiness, reply, rollout, trial,
};

/// The most used come first. `{key}` and `{file}` take the rest of the path, and may be left out.
/// A `GET` also answers `HEAD`.
#[rustfmt::skip]
pub static ROUTES: &[Route] = &[
    Route::new("/v1/caches/{cache}/entries/{key}", Data, &[
        operation!(GET "getEntry", |call| {
            let target = call.target("entries")?;
            if call.is_head() { entries::head(call.app, &target).await } else { entries::get(call.app, &target).await }
        }),
        operation!(PUT "putEntry", |call, body| entries::put(call.app, &call.target("entries")?, body).await),
        operation!(PATCH "setEntryTtl", |call| entries::set_ttl(call.app, &call.target("entries")?).await),
        operation!(DELETE "deleteEntry", |call| entries::remove(call.app, &call.target("entries")?).await),
    ]),
    Route::new("/v1/caches/{cache}/keys", Data, &[
        operation!(GET "listKeys", |call| keys::list(call.app, call.name, call.query()).await),
    ]),
    Route::new("/v1/caches/{cache}/purge", Data, &[
        operation!(POST "purgeEntries", |call| purge::purge(call.app, call.name, call.query()).await),
    ]),
    Route::new("/v1/caches/{cache}/refresh/{key}", Data, &[
        operation!(POST "refreshEntry", |call| entries::refresh(call.app, &call.target("refresh")?).await),
    ]),
    Route::new("/v1/caches/{cache}/events", Data, &[
        operation!(GET "streamEvents", |call| events::subscribe(call.app, call.name, call.query())).without_head(),
    ]),

    Route::new("/v1/admin/caches", Admin, &[
        operation!(GET "listCaches", |call| caches::list(call.app).await),
    ]),
    Route::new("/v1/admin/caches/{cache}", Admin, &[
        operation!(GET "getCache", |call| caches::show(call.app, call.name()?).await),
        operation!(PUT "putCache", |call, body| caches::put(call.app, call.name()?, &call.head.headers, body).await).with_if_none_match(),
        operation!(DELETE "deleteCache", |call| caches::remove(call.app, call.name()?).await),
    ]),
    Route::new("/v1/admin/caches/{cache}/versions", Admin, &[
        operation!(GET "listCacheVersions", |call| caches::versions(call.app, &call.name()?)),
    ]),
    Route::new("/v1/admin/caches/{cache}/rollback", Admin, &[
        operation!(POST "rollBackCache", |call, body| caches::roll_back(call.app, call.name()?, call.query(), body).await).with_query(),
    ]),
    Route::new("/v1/admin/caches/{cache}/clear", Admin, &[
        operation!(POST "clearCache", |call| caches::clear(call.app, call.name()?).await),
    ]),
    Route::new("/v1/admin/caches/{cache}/sweep", Admin, &[
        operation!(POST "sweepCache", |call| caches::sweep(call.app, call.name()?).await),
    ]),
    Route::new("/v1/admin/caches/{cache}/expiries", Admin, &[
        operation!(GET "getExpiries", |call| expiries::show(call.app, call.name()?).await),
    ]),

    Route::new("/v1/admin/caches/{cache}/explain/{key}", Admin, &[
        operation!(GET "explainEntry", |call| explain::explain(call.app, call.name()?, call.rest, call.query()).await),
    ]),
    Route::new("/v1/admin/caches/{cache}/preview", Admin, &[
        operation!(POST "previewPolicy", |call, body| trial::preview(call.app, call.name()?, body).await),
    ]),
    Route::new("/v1/admin/caches/{cache}/shadow", Admin, &[
        operation!(GET "getShadow", |call| rollout::show_shadow(call.app, call.name()?).await),
        operation!(PUT "startShadow", |call, body| rollout::start_shadow(call.app, call.name()?, body).await),
        operation!(DELETE "stopShadow", |call| rollout::stop_shadow(call.app, call.name()?).await),
    ]),
    Route::new("/v1/admin/caches/{cache}/shadow/promote", Admin, &[
        operation!(POST "promoteShadow", |call| rollout::promote(call.app, call.name()?).await),
    ]),
    Route::new("/v1/admin/caches/{cache}/reevaluate", Admin, &[
        operation!(GET "getReevaluation", |call| rollout::show_reevaluation(call.app, &call.name()?)),
        operation!(POST "startReevaluation", |call, body| rollout::reevaluate(call.app, call.name()?, call.query(), body).await).with_query(),
        operation!(DELETE "cancelReevaluation", |call| rollout::cancel_reevaluation(call.app, &call.name()?)),
    ]),

    Route::new("/v1/admin/plugins", Admin, &[
        operation!(GET "listPlugins", |call| plugins::list(call.app)),
    ]),
    Route::new("/v1/admin/plugins/{plugin}", Admin, &[
        operation!(GET "getPlugin", |call| plugins::show(call.app, call.name()?).await),
        operation!(PUT "putPlugin", |call, body| plugins::put(call.app, call.name()?, call.query(), body).await).with_query(),
        operation!(DELETE "deletePlugin", |call| plugins::remove(call.app, call.name()?).await),
    ]),
    Route::new("/v1/admin/plugins/{plugin}/logs", Admin, &[
        operation!(GET "getPluginLogs", |call| plugins::logs(call.app, call.name()?)),
    ]),
    Route::new("/v1/admin/plugins/{plugin}/versions", Admin, &[
        operation!(GET "listPluginVersions", |call| plugins::versions(call.app, call.name()?)),
    ]),
    Route::new("/v1/admin/plugins/{plugin}/rollback", Admin, &[
        operation!(POST "rollBackPlugin", |call, body| plugins::roll_back(call.app, call.name()?, call.query(), body).await).with_query(),
    ]),
    Route::new("/v1/admin/plugins/{plugin}/try", Admin, &[
        operation!(POST "tryPlugin", |call, body| trial::try_plugin(call.app, call.name()?, body).await),
    ]),

    Route::new("/v1/admin/refused-commands", Admin, &[
        operation!(GET "listRefusedCommands", |call| reply::json(StatusCode::OK, &json!({ "commands": call.app.registry.refused_commands.counts() }))),
    ]),

    Route::new("/healthz", Open, &[
        operation!(GET "getHealth", |_call| reply::json(StatusCode::OK, &json!({ "status": "ok" }))),
    ]),
    Route::new("/readyz", Open, &[
        operation!(GET "getReadiness", |call| readiness::show(call.app, &call.head.headers)),
    ]),
    Route::new("/metrics", AnyToken, &[
        operation!(GET "getMetrics", |call| metrics::show(call.app, &call.head.headers).await),
    ]),
    Route::new("/openapi.json", Open, &[
        operation!(GET "getOpenApi", |_call| openapi::show(ROUTES)),
    ]),
    Route::new("/", Open, &[
        operation!(GET "getConsole", |_call| console::file("")),
    ]),
    Route::new("/console/{file}", Open, &[
        operation!(GET "getConsoleFile", |call| console::file(call.rest.unwrap_or_default())),
    ]),
];
