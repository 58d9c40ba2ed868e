//! `/v1/admin/caches/{name}/shadow` and `.../reevaluate`.

use std::time::Duration;

use hyper::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use wane::{ShadowEstimate, ShadowExample};

use super::body::Body;
use super::json::{BytesField, log_line, millis_unless_never};
use super::{App, Result, caches, query, reply};
use crate::name::Name;
use crate::registry::{Candidate, Catalog, ReevaluationState, ShadowSettings};
use crate::time::unix_ms;

/// A re-evaluation that takes longer is answered while it goes on.
const REEVALUATION_WAIT: Duration = Duration::from_secs(1);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ReevaluationRequest {
    dry_run: bool,
}

pub async fn start_shadow(app: &App, name: Name, body: &mut Body<'_>) -> Result {
    let settings: ShadowSettings = body.read_json(app.registry.limits(), "the shadow").await?;
    app.blocking(move |registry| {
        let (has_replaced, candidate) = registry.start_shadow(&name, settings)?;
        let status = if has_replaced { StatusCode::OK } else { StatusCode::CREATED };
        reply::json(status, &report(&registry.catalog(), &name, &candidate)?)
    })
    .await
}

pub async fn show_shadow(app: &App, name: Name) -> Result {
    let rollout = app.cache(name.as_str())?.rollout.clone();
    app.blocking(move |registry| {
        reply::json(StatusCode::OK, &report(&registry.catalog(), &name, &*rollout.candidate()?)?)
    })
    .await
}

pub async fn stop_shadow(app: &App, name: Name) -> Result {
    let rollout = app.cache(name.as_str())?.rollout.clone();
    app.blocking(move |_| {
        Ok(rollout.stop_shadow().map(|()| reply::empty(StatusCode::NO_CONTENT))?)
    })
    .await
}

pub async fn promote(app: &App, name: Name) -> Result {
    app.blocking(move |registry| {
        let promoted = registry.promote_shadow(&name)?;
        reply::json(StatusCode::OK, &caches::describe(&registry.catalog(), &name, &promoted))
    })
    .await
}

fn report(catalog: &Catalog, name: &Name, candidate: &Candidate) -> Result<Value> {
    let live_policy = &catalog.cache(name.as_str())?.settings.policy;
    let live_plugin = live_policy.plugin.as_deref().and_then(|name| catalog.plugin(name).ok());
    let report = candidate.shadow.report();
    let examples = |examples: &[ShadowExample]| Vec::from_iter(examples.iter().map(example));
    Ok(json!({
        "policy": candidate.settings.policy,
        "plugin_version": candidate.plugin.as_ref().map(|version| version.number),
        "live_policy": live_policy,
        "live_plugin_version": live_plugin.map(|plugin| plugin.version.number),
        "sample": candidate.settings.sample(),
        "started_at": unix_ms(candidate.started_at),
        "warming_up": report.warming_up,
        "compared": report.compared(),
        "same": report.same,
        "shorter": report.shorter,
        "longer": report.longer,
        "failing": report.failing,
        "dropped": report.dropped,
        "examples": {
            "shorter": examples(&report.shorter_examples),
            "longer": examples(&report.longer_examples),
            "failing": examples(&report.failing_examples),
        },
        "logs": Vec::from_iter(report.logs.iter().map(log_line)),
        "reads": report.reads,
        "reloads": report.reloads,
        "live": estimate(&report.live),
        "candidate": estimate(&report.candidate),
    }))
}

fn estimate(estimate: &ShadowEstimate) -> Value {
    json!({
        "hit_ratio": estimate.hit_ratio,
        "entries": estimate.entries,
        "outdated_ratio": estimate.outdated_ratio,
        "uncertain_ratio": estimate.uncertain_ratio,
        "mean_age_ms": estimate.mean_age.and_then(millis_unless_never),
        "max_age_ms": estimate.max_age.and_then(millis_unless_never),
    })
}

fn example(example: &ShadowExample) -> Value {
    let mut described = json!({
        "operation": example.occasion.as_str(),
        "live_ms": millis_unless_never(example.live),
        "candidate_ms": millis_unless_never(example.candidate),
        "failure": example.failure.map(|failure| failure.as_str()),
    });
    BytesField("key", &example.key).add_to(&mut described);
    described
}

pub async fn reevaluate(app: &App, name: Name, query: Option<&str>, body: &mut Body<'_>) -> Result {
    let [in_query] = query::parse(query, ["dry_run"])?;
    let in_query =
        in_query.map(|text| query::flag("dry_run", &String::from_utf8_lossy(&text))).transpose()?;
    // Wherever a dry run is asked for, it must not be overlooked.
    let in_body: ReevaluationRequest =
        body.read_json_if_any(app.registry.limits(), "the request").await?;
    let (named, dry_run) = (app.cache(name.as_str())?, in_body.dry_run || in_query == Some(true));
    let mut progress = named.rollout.reevaluate(&named.cache, dry_run)?;
    tracing::info!(cache = %name, dry_run, "re-evaluation started");
    let ended = async {
        progress.wait_for(|progress| progress.state != ReevaluationState::Running).await.is_ok()
    };
    let has_ended = tokio::time::timeout(REEVALUATION_WAIT, ended).await.is_ok();
    reply::json(if has_ended { StatusCode::OK } else { StatusCode::ACCEPTED }, &*progress.borrow())
}

pub fn show_reevaluation(app: &App, name: &Name) -> Result {
    reply::json(StatusCode::OK, &app.cache(name.as_str())?.rollout.progress()?)
}

pub fn cancel_reevaluation(app: &App, name: &Name) -> Result {
    app.cache(name.as_str())?.rollout.cancel_reevaluation();
    show_reevaluation(app, name)
}
