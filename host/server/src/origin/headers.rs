//! The header fields that an operator has an origin sent, with their secrets from the environment.

use std::collections::BTreeMap;
use std::env;

use anyhow::{Context, Result, ensure};
use hyper::header::{HeaderMap, HeaderName, HeaderValue};

use super::response::HOP_BY_HOP;

/// An admin chooses where requests go, and so must not be able to name the server's other secrets.
const PREFIX: &str = "WANE_ORIGIN_";

/// No error quotes a value.
pub fn resolve(given: &BTreeMap<String, String>) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for (name, value) in given {
        let field =
            parse(name, value).with_context(|| format!("cannot use origin.headers.{name:?}"))?;
        headers.try_append(field.0, field.1).context("origin.headers has too many fields")?;
    }
    Ok(headers)
}

fn parse(name: &str, value: &str) -> Result<(HeaderName, HeaderValue)> {
    let name = HeaderName::try_from(name).ok().context("that is not a header's name")?;
    ensure!(
        !HOP_BY_HOP.contains(&name.as_str()) && name != "content-length",
        "that header is about the connection, so Wane sets it"
    );
    let value = HeaderValue::try_from(expand(value)?);
    let mut value =
        value.ok().context("its value has a line break or another control character")?;
    value.set_sensitive(true);
    Ok((name, value))
}

fn expand(text: &str) -> Result<String> {
    let mut parts = text.split("${");
    let mut expanded = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (name, rest) = part.split_once('}').context("its value has `${` without `}`")?;
        ensure!(
            name.starts_with(PREFIX),
            "it can read only variables whose names start with {PREFIX}"
        );
        let secret = env::var(name).ok().filter(|secret| !secret.trim().is_empty());
        let secret = secret.with_context(|| format!("the server's environment has no {name:?}"))?;
        // A secret that was read from a file often ends with a line break.
        expanded.extend([secret.trim(), rest]);
    }
    Ok(expanded)
}
