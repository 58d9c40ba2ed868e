//! `/readyz`.

use hyper::{HeaderMap, StatusCode};
use serde_json::json;

use super::{App, Problem, Result, reply};
use crate::auth::Role;
use crate::redact;

pub fn show(app: &App, headers: &HeaderMap) -> Result {
    let failures = app.registry.failures();
    if failures.is_empty() {
        return reply::json(StatusCode::OK, &json!({ "status": "ok" }));
    }
    // A cause names caches, paths and addresses.
    let may_see_causes = app.access.check_any_token(headers).is_ok();
    let is_admin = app.access.check(headers, Role::Admin).is_ok();
    let told = |error: wane::Error| {
        if is_admin { error.to_string() } else { redact::for_data_client(&error) }
    };
    let mut causes =
        Vec::from_iter(failures.into_iter().map(|(cache, error)| match (cache, error) {
            (Some(cache), error) if may_see_causes => {
                format!("the cache `{cache}` is failing: {}", told(error))
            }
            (None, error) if may_see_causes => format!("the cluster is failing: {}", told(error)),
            (_, wane::Error::Disk(_)) => {
                "a disk is failing (send a token for the details)".to_owned()
            }
            _ => "the cluster is failing (send a token for the details)".to_owned(),
        }));
    causes.dedup();
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, causes.join("; ")))
}
