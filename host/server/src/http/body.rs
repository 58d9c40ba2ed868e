//! Reads a request's body, within limits of size and time.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::{Body as _, Incoming};
use serde::de::DeserializeOwned;
use serde_json::error::Category;
use tokio::time::timeout;

use super::{Problem, Result};
use crate::settings::{Limits, Size};
use crate::text;

/// On top of the client timeout, a body gets a second for every this many bytes that have arrived.
const MIN_BYTES_PER_SECOND: u64 = 16 * 1024;

pub struct Body {
    incoming: Incoming,
    timeout: Duration,
}

impl Body {
    pub fn new(incoming: Incoming, limits: &Limits) -> Self {
        Body { incoming, timeout: limits.client_timeout }
    }

    /// Reads it all. `setting` is the name under which `limit` can be raised.
    pub async fn read(mut self, limit: Size, setting: &str) -> Result<Bytes> {
        let too_large = || {
            let detail =
                format!("the body is larger than {limit}; send less, or raise `limits.{setting}`");
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
        };
        if self.incoming.size_hint().lower() > limit.0 {
            return Err(too_large());
        }
        // The buffer grows with what arrives, never with what is only announced.
        let mut body = BytesMut::new();
        let started = std::time::Instant::now();
        while let Some(chunk) = self.next_chunk(started.elapsed(), body.len() as u64).await? {
            if body.len() + chunk.len() > limit.as_usize() {
                return Err(too_large());
            }
            if body.is_empty() && self.incoming.is_end_stream() {
                return Ok(chunk);
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body.freeze())
    }

    /// Reads a JSON object. `what` names it in an error.
    pub async fn read_json<T: DeserializeOwned>(self, limits: &Limits, what: &str) -> Result<T> {
        parse_json(&self.read(limits.max_settings_size, "max_settings_size").await?, what)
    }

    /// The same, but no body at all gives the defaults.
    pub async fn read_json_if_any<T: DeserializeOwned + Default>(
        self,
        limits: &Limits,
        what: &str,
    ) -> Result<T> {
        let body = self.read(limits.max_settings_size, "max_settings_size").await?;
        if body.trim_ascii().is_empty() { Ok(T::default()) } else { parse_json(&body, what) }
    }

    async fn next_chunk(&mut self, elapsed: Duration, received: u64) -> Result<Option<Bytes>> {
        let allowed = self.timeout + Duration::from_secs(received / MIN_BYTES_PER_SECOND);
        match timeout(allowed.saturating_sub(elapsed).min(self.timeout), self.incoming.frame())
            .await
        {
            Ok(None) => Ok(None),
            Ok(Some(Ok(frame))) => Ok(Some(frame.into_data().unwrap_or_default())),
            Ok(Some(Err(error))) => {
                Err(Problem::bad_request(format!("the body is incomplete or malformed: {error}")))
            }
            Err(_) => Err(Problem::new(
                StatusCode::REQUEST_TIMEOUT,
                "the body arrived too slowly; send it faster, or raise `limits.client_timeout`",
            )),
        }
    }
}

fn parse_json<T: DeserializeOwned>(body: &[u8], what: &str) -> Result<T> {
    let not_json = |cause: &dyn std::fmt::Display| {
        Problem::bad_request(format!("{what} must be a JSON object: {cause}"))
    };
    let json = text::decode(body).map_err(|error| not_json(&error))?;
    if !json.trim_start().starts_with('{') {
        return Err(not_json(&"the body does not start with `{`"));
    }
    let mut parser = serde_json::Deserializer::from_str(&json);
    let parsed = serde_path_to_error::deserialize(&mut parser).map_err(|error| {
        match error.inner().classify() {
            Category::Data => Problem::new(StatusCode::UNPROCESSABLE_ENTITY, error.to_string()),
            _ => not_json(error.inner()),
        }
    })?;
    parser.end().map_err(|error| not_json(&error))?;
    Ok(parsed)
}
