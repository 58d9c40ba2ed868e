//! What the rollbacks of a cache and of a plugin have in common.

use super::body::Body;
use super::{App, Problem, Result, query};

/// The version that the request names with `to` or `version`, if any.
pub async fn target(app: &App, query: Option<&str>, body: &mut Body<'_>) -> Result<Option<u64>> {
    let named = match query::parse(query, ["to", "version"])? {
        [Some(_), Some(_)] => return Err(Problem::bad_request("give `to` or `version`, not both")),
        [to, version] => to.map(|it| ("to", it)).or(version.map(|it| ("version", it))),
    };
    let number = named.map(|(name, bytes)| {
        let text = String::from_utf8_lossy(&bytes);
        text.parse().map_err(|_| {
            Problem::bad_request(format!(
                "`{name}` must be a number from .../versions, not {text:?}"
            ))
        })
    });
    let number = number.transpose()?;
    // Ignoring a version that is named in the body would roll back to the wrong one.
    let body = body.read(app.registry.limits().max_settings_size, "max_settings_size").await?;
    if !matches!(body.trim_ascii(), b"" | b"{}") {
        return Err(Problem::bad_request(
            "a rollback takes no body; name a version with `?version=N`",
        ));
    }
    Ok(number)
}
