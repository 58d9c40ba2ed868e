//! Reads a request's body, within limits of size and time.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::{Body as _, Incoming};
use hyper::header::{
    ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_RANGE, EXPECT, HeaderMap, HeaderName, HeaderValue,
    TRANSFER_ENCODING,
};
use serde::de::DeserializeOwned;
use serde_json::error::Category;
use tokio::time::timeout;

use super::{Problem, Result};
use crate::settings::{Limits, Size};
use crate::text;

/// On top of the client timeout, a body gets a second for every this many bytes that have arrived.
const MIN_BYTES_PER_SECOND: u64 = 16 * 1024;

/// A body that was not wanted is read and dropped within these, to keep its connection.
const MAX_DISCARDED: u64 = 1 << 20;
const DISCARD_TIME: Duration = Duration::from_millis(250);

pub struct Body<'a> {
    incoming: Incoming,
    headers: &'a HeaderMap,
    timeout: Duration,
    progress: Progress,
}

#[derive(PartialEq)]
enum Progress {
    Unread,
    Begun,
    Read,
}

impl<'a> Body<'a> {
    pub fn new(incoming: Incoming, headers: &'a HeaderMap, limits: &Limits) -> Self {
        let progress = if incoming.is_end_stream() { Progress::Read } else { Progress::Unread };
        Body { incoming, headers, timeout: limits.client_timeout(), progress }
    }

    pub fn is_read(&self) -> bool {
        self.progress == Progress::Read
    }

    /// Returns whether the connection is then ready for another request.
    pub async fn discard(mut self) -> bool {
        // Reading would invite a body that the client has only offered.
        if self.progress == Progress::Begun || self.headers.contains_key(EXPECT) {
            return false;
        }
        let to_the_end = async {
            let mut discarded = 0;
            while self.incoming.size_hint().lower().saturating_add(discarded) <= MAX_DISCARDED {
                match self.incoming.frame().await {
                    Some(Ok(frame)) => discarded += frame.data_ref().map_or(0, Bytes::len) as u64,
                    ended => return ended.is_none(),
                }
            }
            false
        };
        timeout(DISCARD_TIME, to_the_end).await.unwrap_or(false)
    }

    /// A fragment or a compressed form must not be taken for the whole (RFC 9110, 14.5 and 15.5.16).
    fn check_is_plain(&self) -> Result<()> {
        let has_coding_but = |name: &HeaderName, harmless: &[u8]| {
            let fields = self.headers.get_all(name).iter();
            let mut codings = fields.flat_map(|field| field.as_bytes().split(|&byte| byte == b','));
            codings.any(|it| {
                ![b"", harmless].iter().any(|ok| it.trim_ascii().eq_ignore_ascii_case(ok))
            })
        };
        for name in self.headers.keys() {
            if name == CONTENT_RANGE {
                let detail = "a part cannot be written; send the whole, without Content-Range";
                return Err(Problem::bad_request(detail));
            } else if name == CONTENT_ENCODING && has_coding_but(name, b"identity") {
                let detail = "a Content-Encoding is not decoded; send the body uncompressed, or leave \
                              the header out to have these very bytes stored";
                return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
                    .with_header(ACCEPT_ENCODING, HeaderValue::from_static("identity")));
            } else if name == TRANSFER_ENCODING && has_coding_but(name, b"chunked") {
                let detail = "the only Transfer-Encoding that is understood is `chunked`";
                return Err(Problem::new(StatusCode::NOT_IMPLEMENTED, detail));
            }
        }
        Ok(())
    }

    /// Reads it all. `setting` is the name under which `limit` can be raised.
    pub async fn read(&mut self, limit: Size, setting: &str) -> Result<Bytes> {
        self.check_is_plain()?;
        let too_large = || {
            let detail =
                format!("the body is larger than {limit}; send less, or raise `limits.{setting}`");
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
        };
        if self.incoming.size_hint().lower() > limit.0 {
            return Err(too_large());
        }
        self.progress = Progress::Begun;
        // The buffer grows with what arrives, never with what is only announced.
        let mut body = BytesMut::new();
        let started = std::time::Instant::now();
        while let Some(chunk) = self.next_chunk(started.elapsed(), body.len() as u64).await? {
            if body.len() + chunk.len() > limit.as_usize() {
                return Err(too_large());
            }
            if body.is_empty() && self.incoming.is_end_stream() {
                self.progress = Progress::Read;
                return Ok(chunk);
            }
            body.extend_from_slice(&chunk);
        }
        self.progress = Progress::Read;
        Ok(body.freeze())
    }

    /// Reads a JSON object. `what` names it in an error.
    pub async fn read_json<T: DeserializeOwned>(
        &mut self,
        limits: &Limits,
        what: &str,
    ) -> Result<T> {
        parse_json(&self.read(limits.max_settings_size, "max_settings_size").await?, what)
    }

    /// The same, but no body at all gives the defaults.
    pub async fn read_json_if_any<T: DeserializeOwned + Default>(
        &mut self,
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
