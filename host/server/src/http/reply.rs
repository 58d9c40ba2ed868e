//! Builds responses.

use bytes::Bytes;
use http_body_util::{Either, Full};
use hyper::StatusCode;
use hyper::header::{CACHE_CONTROL, CONNECTION, CONTENT_TYPE, HeaderValue, X_CONTENT_TYPE_OPTIONS};
use serde::Serialize;

use super::{EventStream, Problem, Response, Result};
use crate::registry::Outcome;

pub const OCTETS: HeaderValue = HeaderValue::from_static("application/octet-stream");
pub const PROBLEM: HeaderValue = HeaderValue::from_static("application/problem+json");
pub const JSON: HeaderValue = HeaderValue::from_static("application/json");
const NOSNIFF: HeaderValue = HeaderValue::from_static("nosniff");

pub fn empty(status: StatusCode) -> Response {
    let mut response = Response::new(Either::Left(Full::default()));
    *response.status_mut() = status;
    response
}

pub fn bytes(status: StatusCode, content_type: HeaderValue, body: Bytes) -> Response {
    let mut response = Response::new(Either::Left(Full::new(body)));
    *response.status_mut() = status;
    typed(response, content_type)
}

pub fn events(stream: EventStream) -> Response {
    let mut response = Response::new(Either::Right(Box::new(stream)));
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    // The listener cuts a connection short at shutdown once it has carried a stream.
    headers.insert(CONNECTION, HeaderValue::from_static("close"));
    // Otherwise nginx holds events back.
    headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
    typed(response, HeaderValue::from_static("text/event-stream"))
}

/// Every body goes through here, so that a browser never takes a user's bytes for a page or a script.
fn typed(mut response: Response, content_type: HeaderValue) -> Response {
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, NOSNIFF);
    response
}

pub fn json(status: StatusCode, value: &impl Serialize) -> Result {
    let mut body = serde_json::to_vec_pretty(value).map_err(Problem::internal)?;
    body.push(b'\n');
    Ok(bytes(status, JSON, body.into()))
}

impl From<Outcome> for StatusCode {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Created => StatusCode::CREATED,
            Outcome::Changed => StatusCode::OK,
        }
    }
}
