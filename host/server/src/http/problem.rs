//! Errors, as RFC 9457 problem details.

use std::fmt::Display;

use hyper::StatusCode;
use hyper::header::{ALLOW, HeaderName, HeaderValue};
use serde_json::json;

use super::{Response, reply};
use crate::name::InvalidName;
use crate::origin::UnfitKey;
use crate::{redact, registry};

const CACHE_GONE: &str = "there is no cache of this name any more, as it was just deleted or \
                          expired; create it with PUT /v1/admin/caches/NAME";

#[derive(Debug)]
pub struct Problem {
    status: StatusCode,
    /// The cause and the fix.
    detail: String,
    header: Option<Box<(HeaderName, HeaderValue)>>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Problem { status, detail: detail.into(), header: None }
    }

    pub fn bad_request(detail: impl Into<String>) -> Self {
        Problem::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn method_not_allowed(allowed: &str) -> Self {
        let header = HeaderValue::from_str(allowed).expect("the names of methods are ASCII");
        Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route takes only {allowed}"))
            .with_header(ALLOW, header)
    }

    /// The server's own fault, which is also logged.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!("{cause}");
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
    }

    pub fn with_header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.header = Some(Box::new((name, value)));
        self
    }

    pub fn into_response(self) -> Response {
        let Problem { status, detail, header } = self;
        let title = status.canonical_reason();
        let body = json!({ "type": "about:blank", "title": title, "status": status.as_u16(), "detail": detail });
        let mut response = reply::bytes(status, reply::PROBLEM, format!("{body}\n").into());
        response.headers_mut().extend(header.map(|header| *header));
        response
    }
}

impl From<InvalidName> for Problem {
    fn from(error: InvalidName) -> Self {
        Problem::bad_request(error.to_string())
    }
}

impl From<registry::Error> for Problem {
    fn from(error: registry::Error) -> Self {
        use registry::Error::*;
        let status = match error {
            NoSuchCache(_) | NoSuchPlugin { .. } | NoSuchVersion { .. } => StatusCode::NOT_FOUND,
            NoShadow | NoReevaluation | NoSuchSettings { .. } => StatusCode::NOT_FOUND,
            CandidateChanged(_) | Reevaluating | TooMany { .. } => StatusCode::CONFLICT,
            Cache(error) => return error.into(),
            // Not 404, which a client would take for a miss.
            NoSuchPolicy { .. } => StatusCode::BAD_REQUEST,
            InUse { .. } | BuiltIn(_) | NoEarlierVersion(_) => StatusCode::CONFLICT,
            OtherStorage { .. } | OtherScope { .. } => StatusCode::CONFLICT,
            FollowsDefault(_) | DatabaseNameTaken { .. } => StatusCode::CONFLICT,
            NoOwnVersions(_) | NoEarlierSettings(_) => StatusCode::CONFLICT,
            CacheExists(_) => StatusCode::PRECONDITION_FAILED,
            Refused(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Cluster(_) | CacheUnknown(_) => StatusCode::SERVICE_UNAVAILABLE,
            Disk(_) | Unopened(_) | Thread(_) => return Problem::internal(error),
        };
        Problem::new(status, error.to_string())
    }
}

impl From<wane::Error> for Problem {
    fn from(error: wane::Error) -> Self {
        use wane::Error::*;
        let status = match error {
            KeyTooLarge { .. } => StatusCode::URI_TOO_LONG,
            ValueTooLarge { .. } | EntryTooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            DiskFull { .. } | ClusterFull | MemoryFull => StatusCode::INSUFFICIENT_STORAGE,
            WriteThrough(cause) if cause.is::<UnfitKey>() => {
                return Problem::bad_request(cause.to_string());
            }
            InvalidTag(_) => StatusCode::BAD_REQUEST,
            Load(_) | WriteThrough(_) => StatusCode::BAD_GATEWAY,
            Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            // The library has logged these.
            PolicyFailed(_) | Disk(_) => StatusCode::INTERNAL_SERVER_ERROR,
            Closed => return Problem::new(StatusCode::NOT_FOUND, CACHE_GONE),
            _ => return Problem::internal(error),
        };
        Problem::new(status, redact::for_data_client(&error))
    }
}
