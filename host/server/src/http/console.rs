//! The web console's files, which are built into the binary from `console/`.
//!
//! They hold no data, so they need no token, and a link from another site may lead to them.

use bytes::Bytes;
use hyper::StatusCode;
use hyper::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, HeaderValue, REFERRER_POLICY};

use super::{Problem, Result, reply};

/// Only the console's own files run, and no string can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'none'; frame-ancestors 'none'; base-uri 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! embed {
    ($($path:literal,)*) => {
        &[$(($path, include_str!(concat!("../../console/", $path)))),*]
    };
}

const FILES: &[(&str, &str)] = embed![
    "icon.svg",
    "index.html",
    "lib/api.js",
    "lib/bytes.js",
    "lib/charts.js",
    "lib/dialog.js",
    "lib/dom.js",
    "lib/form.js",
    "lib/format.js",
    "lib/history.js",
    "lib/json.js",
    "lib/live.js",
    "lib/parts.js",
    "lib/stream.js",
    "lib/token.js",
    "lib/traffic.js",
    "main.js",
    "style/base.css",
    "style/charts.css",
    "style/controls.css",
    "style/data.css",
    "style/feedback.css",
    "style/layout.css",
    "theme.js",
    "views/cache.js",
    "views/caches.js",
    "views/candidate.js",
    "views/changes.js",
    "views/editor.js",
    "views/entry.js",
    "views/events.js",
    "views/explain.js",
    "views/freshness.js",
    "views/keys.js",
    "views/overview.js",
    "views/plugin.js",
    "views/plugins.js",
    "views/policy.js",
    "views/preview.js",
    "views/purge.js",
    "views/reevaluate.js",
    "views/settings.js",
    "views/shadow.js",
    "views/trends.js",
    "views/try.js",
    "views/upload.js",
    "views/versions.js",
];

/// `path` is what follows `/console/`, and is empty for the page itself.
pub fn file(path: &str) -> Result {
    let path = if path.is_empty() { "index.html" } else { path };
    let (_, text) = FILES.iter().find(|(name, _)| *name == path).ok_or_else(|| {
        Problem::new(StatusCode::NOT_FOUND, format!("the console has no file {path:?}"))
    })?;
    let body = Bytes::from_static(text.as_bytes());
    let mut response = reply::bytes(StatusCode::OK, content_type(path), body);
    let headers = response.headers_mut();
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    // The browser asks again each time, so it never mixes the files of two releases.
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    Ok(response)
}

fn content_type(path: &str) -> HeaderValue {
    HeaderValue::from_static(match path.rsplit_once('.') {
        Some((_, "html")) => "text/html; charset=utf-8",
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "js")) => "text/javascript; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        _ => "application/octet-stream",
    })
}
