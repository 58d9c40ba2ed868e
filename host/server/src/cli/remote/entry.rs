//! `wane get`, `wane put` and `wane del`.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde::Serialize;
use serde_json::json;
use ureq::http::{Method, StatusCode};

use super::{Remote, Reply};
use crate::auth::Role;
use crate::cli::output;
use crate::http::{BytesField, MISS};
use crate::name::Name;
use crate::settings::Lifetime;

/// The key has no value. It has an exit status of its own, for scripts to tell it from a failure.
#[derive(Debug, thiserror::Error)]
#[error("there is no live entry under {key:?} in the cache `{cache}`")]
pub struct Miss {
    cache: Name,
    key: OsString,
}

impl Miss {
    /// An unknown cache is a 404 too, and no miss.
    pub(super) fn check(reply: &Reply, cache: &Name, key: &OsString) -> Result<(), Miss> {
        let is_miss = reply.status == StatusCode::NOT_FOUND && reply.body == MISS.as_bytes();
        if is_miss { Err(Miss { cache: cache.clone(), key: key.clone() }) } else { Ok(()) }
    }
}

#[derive(Args)]
pub struct Entry {
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    /// The cache
    #[arg(long, value_name = "NAME", default_value = "default")]
    cache: Name,
    /// One of the cache's named policies, to answer for this request
    #[arg(long, value_name = "NAME")]
    policy: Option<Name>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
pub struct Put {
    #[command(flatten)]
    entry: Entry,
    /// The value. Left out or `-`, it is standard input, byte for byte
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
    /// Ask for this lifetime, such as 30s or never
    #[arg(long, value_name = "DURATION")]
    ttl: Option<Lifetime>,
}

#[derive(Serialize)]
struct Hit<'a> {
    #[serde(flatten)]
    key: BytesField<'a>,
    #[serde(flatten)]
    value: BytesField<'a>,
    expires_in_ms: Option<u64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    stale: bool,
}

impl Entry {
    pub fn get(self) -> Result<()> {
        let reply = self.call(Method::GET, None, None)?;
        let stale = reply.header("wane-stale") == Some("true");
        if stale {
            output::note(
                "the value is stale: it has expired, and the origin has not yet replaced it",
            );
        }
        if self.remote.json {
            return output::json(&Hit {
                key: BytesField("key", self.key.as_encoded_bytes()),
                value: BytesField("value", &reply.body),
                expires_in_ms: expires_in_ms(&reply),
                stale,
            });
        }
        output::raw(&reply.body)?;
        if io::stdout().is_terminal() && !reply.body.ends_with(b"\n") {
            output::raw(b"\n")?;
        }
        Ok(())
    }

    pub fn delete(self) -> Result<()> {
        self.call(Method::DELETE, None, None)?;
        self.remote.print(&json!({ "outcome": "removed" }), |_| output::line("removed"))
    }

    fn call(&self, method: Method, ttl: Option<&Lifetime>, body: Option<&[u8]>) -> Result<Reply> {
        let encode = |bytes: &[u8]| percent_encode(bytes, NON_ALPHANUMERIC).to_string();
        // In the query, no proxy normalises a key such as `..`.
        let key = encode(self.key.as_encoded_bytes());
        let mut path = format!("/v1/caches/{}/entries?key={key}", self.cache);
        path.extend(ttl.map(|ttl| format!("&ttl={}", encode(ttl.to_string().as_bytes()))));
        path.extend(self.policy.as_ref().map(|policy| format!("&policy={policy}")));
        let reply = self.remote.client(Role::Data)?.call(method, &path, body)?;
        Miss::check(&reply, &self.cache, &self.key)?;
        reply.accepted()
    }
}

impl Put {
    pub fn run(self) -> Result<()> {
        let value = match self.value.filter(|value| value != "-") {
            Some(value) => value.into_encoded_bytes(),
            None => read_stdin().context("cannot read the value from standard input")?,
        };
        let reply = self.entry.call(Method::PUT, self.ttl.as_ref(), Some(&value))?;
        let expires_in_ms = expires_in_ms(&reply);
        let lifetime = match expires_in_ms.map(Duration::from_millis) {
            Some(left) => format!("expires in {}", humantime::format_duration(left)),
            None => "never expires".to_owned(),
        };
        let (outcome, words) = if reply.header("wane-stored") == Some("false") {
            ("not-stored", "not stored: it expired at once, or its policy failed".to_owned())
        } else if reply.status == StatusCode::CREATED {
            ("created", format!("created; {lifetime}"))
        } else {
            ("updated", format!("updated; {lifetime}"))
        };
        let json = json!({ "outcome": outcome, "expires_in_ms": expires_in_ms });
        self.entry.remote.print(&json, |_| output::line(words))
    }
}

fn read_stdin() -> io::Result<Vec<u8>> {
    if io::stdin().is_terminal() {
        output::note("type the value, and end it with Ctrl-D");
    }
    let mut value = Vec::new();
    io::stdin().read_to_end(&mut value)?;
    Ok(value)
}

fn expires_in_ms(reply: &Reply) -> Option<u64> {
    reply.header("wane-expires-in-ms")?.parse().ok()
}
