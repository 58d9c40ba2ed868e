//! What a request to an entry route asks for.

use std::borrow::Cow;
use std::time::Duration;

use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;

use super::conditions::Conditions;
use super::{Problem, Result, query};
use crate::settings::parse_duration;

pub struct Target<'a> {
    pub cache: &'a str,
    pub key: Cow<'a, [u8]>,
    pub ttl: Option<Duration>,
    /// One of the cache's named policies.
    pub policy: Option<Cow<'a, [u8]>>,
    pub conditions: Conditions<'a>,
}

impl<'a> Target<'a> {
    pub fn parse(cache: &'a str, key_in_path: Option<&'a str>, head: &'a Parts) -> Result<Self> {
        let [key_in_query, ttl, policy] = query::parse(head.uri.query(), ["key", "ttl", "policy"])?;
        let key = key_in(key_in_path, key_in_query, "entries")?;
        let ttl = ttl.map(|ttl| parse_duration(&String::from_utf8_lossy(&ttl))).transpose();
        Ok(Target {
            cache,
            key,
            ttl: ttl.map_err(|error| Problem::bad_request(format!("ttl: {error}")))?,
            policy,
            conditions: Conditions::parse(&head.headers)?,
        })
    }

    pub fn refuse_ttl(&self) -> Result<()> {
        match self.ttl {
            Some(_) => Err(Problem::bad_request("only PUT and PATCH take `ttl`")),
            None => Ok(()),
        }
    }
}

/// The key of a request to `route`, which must be in either its path or its query.
#[inline]
pub fn key_in<'a>(
    path: Option<&'a str>,
    query: Option<Cow<'a, [u8]>>,
    route: &str,
) -> Result<Cow<'a, [u8]>> {
    match (path.filter(|key| !key.is_empty()), query) {
        (Some(key), None) => Ok(percent_decode_str(key).into()),
        (None, Some(key)) => Ok(key),
        (None, None) => Err(Problem::bad_request(format!(
            "the key is missing; use .../{route}/KEY or .../{route}?key=KEY"
        ))),
        (Some(_), Some(_)) => {
            Err(Problem::bad_request("the key is in both the path and the query; give it once"))
        }
    }
}
