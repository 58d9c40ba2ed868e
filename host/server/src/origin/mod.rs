//! An HTTP service as the external store behind a cache.
//!
//! The URL may hold a password or a token, so messages name only its scheme, host and port.

mod response;
mod template;

use std::time::Duration;

use anyhow::{Result, anyhow};
use bytes::Bytes;
use ureq::http::header::{AUTHORIZATION, CONTENT_TYPE};
use ureq::http::{Method, Request, Response, StatusCode, Uri};
use ureq::{Agent, Body};
use wane::{BoxError, ExternalStore};

use self::template::Template;
pub use self::template::UnfitKey;
use crate::tls;

const MAX_IDLE_CONNECTIONS: usize = 32;
/// Shorter than common servers keep a connection, so that none is closed just as it is reused.
const MAX_IDLE_AGE: Duration = Duration::from_secs(1);

pub struct Origin {
    agent: Agent,
    template: Template,
    options: OriginOptions,
}

pub struct OriginOptions {
    pub include_headers: bool,
    pub timeout: Duration,
    pub max_key_size: usize,
    pub max_value_size: u64,
}

impl Origin {
    /// Checks the URL. It makes no request.
    pub fn new(url: &str, options: OriginOptions) -> Result<Self> {
        let template = Template::parse(url)?;
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_redirects(0)
            .tls_config(tls::config_for(template.site())?)
            .timeout_global(Some(options.timeout))
            .max_idle_connections(MAX_IDLE_CONNECTIONS)
            .max_idle_connections_per_host(MAX_IDLE_CONNECTIONS)
            .max_idle_age(MAX_IDLE_AGE)
            .accept_encoding("identity")
            .user_agent(concat!("wane/", env!("CARGO_PKG_VERSION")));
        Ok(Origin { agent: config.build().into(), template, options })
    }

    fn send(&self, method: Method, url: Uri, body: Option<&[u8]>) -> Result<Response<Body>> {
        let mut request = Request::builder().method(method).uri(url);
        if let Some(credentials) = self.template.authorization() {
            request = request.header(AUTHORIZATION, credentials);
        }
        let sent = match body {
            Some(body) => {
                self.agent.run(request.header(CONTENT_TYPE, "application/octet-stream").body(body)?)
            }
            None => self.agent.run(request.body(())?),
        };
        sent.map_err(|error| self.explain(error))
    }

    fn fetch(&self, url: Uri) -> Result<Option<Bytes>> {
        let (head, body) = self.send(Method::GET, url, None)?.into_parts();
        if !matches!(head.status.as_u16(), 200 | 203 | 204) {
            discard(body);
            return if is_missing(head.status) { Ok(None) } else { Err(refusal(head.status)) };
        }
        let body = body.into_with_config().limit(self.options.max_value_size).read_to_vec();
        let body = body.map_err(|error| self.explain(error))?;
        let value = if self.options.include_headers { response::whole(&head, &body) } else { body };
        if value.len() as u64 > self.options.max_value_size {
            return Err(self.explain(ureq::Error::BodyExceedsLimit(self.options.max_value_size)));
        }
        Ok(Some(value.into()))
    }

    fn change(&self, url: Uri, value: Option<&[u8]>) -> Result<()> {
        let method = if value.is_some() { Method::PUT } else { Method::DELETE };
        let (head, body) = self.send(method, url, value)?.into_parts();
        discard(body);
        let is_done = head.status.is_success() || (value.is_none() && is_missing(head.status));
        if is_done { Ok(()) } else { Err(refusal(head.status)) }
    }

    fn explain(&self, error: ureq::Error) -> anyhow::Error {
        match error {
            ureq::Error::Timeout(_) => anyhow!(
                "did not answer within {} (origin.timeout)",
                humantime::format_duration(self.options.timeout)
            ),
            ureq::Error::BodyExceedsLimit(limit) => {
                anyhow!("sent more than {limit} bytes (limits.max_value_size)")
            }
            // Its text can quote the URL.
            ureq::Error::BadUri(_) => anyhow!("has a URL that cannot be used"),
            other => anyhow!("failed: {}", tls::describe(&other)),
        }
    }

    fn report(&self, cause: anyhow::Error) -> BoxError {
        let message = format!("the origin {} {cause}", self.template.site());
        // A failing origin fails for every request, so a warning each would flood the log.
        tracing::debug!("{message}");
        message.into()
    }
}

/// The origin has nothing under a key that cannot be put in its URL.
impl ExternalStore for Origin {
    fn load(&self, key: &[u8]) -> Result<Option<Bytes>, BoxError> {
        match self.template.url(key) {
            Ok(url) if key.len() <= self.options.max_key_size => {
                self.fetch(url).map_err(|cause| self.report(cause))
            }
            _ => Ok(None),
        }
    }

    fn write(&self, key: &[u8], value: &[u8]) -> Result<(), BoxError> {
        self.change(self.template.url(key)?, Some(value)).map_err(|cause| self.report(cause))
    }

    fn delete(&self, key: &[u8]) -> Result<(), BoxError> {
        let Ok(url) = self.template.url(key) else { return Ok(()) };
        self.change(url, None).map_err(|cause| self.report(cause))
    }
}

fn is_missing(status: StatusCode) -> bool {
    matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE)
}

fn refusal(status: StatusCode) -> anyhow::Error {
    let hint = if status.is_redirection() { ", and redirects are not followed" } else { "" };
    anyhow!("answered {status}{hint}")
}

/// Reads a short body to its end, so that the connection can be used again.
fn discard(body: Body) {
    if body.content_length().is_some_and(|length| length <= 16 << 10) {
        _ = body.into_with_config().read_to_vec();
    }
}
