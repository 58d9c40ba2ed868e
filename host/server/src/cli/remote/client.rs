//! Requests to a server, and its errors as ours.
//!
//! Requests ignore proxy variables and follow no redirect.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::Value;
use ureq::http::header::{AUTHORIZATION, EXPECT};
use ureq::http::{HeaderMap, Method, Request, Response, StatusCode, Uri};
use ureq::{Agent, Body};

use crate::auth::{self, ADMIN_TOKEN_VAR, DATA_TOKEN_VAR, Role};
use crate::terminal::{printable, printable_lines};
use crate::{net, tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Long enough for the server to compile a large module.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(120);
/// A larger body waits for the go-ahead. Otherwise an early refusal would show as a broken pipe.
const EAGER_BODY: usize = 16 * 1024;

pub struct Client {
    agent: Agent,
    base: String,
    headers: HeaderMap,
    /// The variable whose token is sent, or would be if it were set.
    token_var: &'static str,
}

impl Client {
    pub fn new(url: &str, role: Role) -> Result<Self> {
        let base = base_url(url)?;
        let config = Agent::config_builder()
            .http_status_as_error(false)
            // Tokens and values go to the address given, and nowhere else.
            .proxy(None)
            .max_redirects(0)
            .tls_config(tls::config_for(&base)?)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_recv_response(Some(SILENCE_TIMEOUT))
            .timeout_per_write(Some(SILENCE_TIMEOUT));
        let vars = match role {
            Role::Admin => [ADMIN_TOKEN_VAR, DATA_TOKEN_VAR],
            Role::Data => [DATA_TOKEN_VAR, ADMIN_TOKEN_VAR],
        };
        let mut client = Client {
            agent: config.build().into(),
            base,
            headers: HeaderMap::new(),
            token_var: vars[0],
        };
        for var in vars {
            if let Some(secret) = auth::secret_from_env(var)? {
                client.headers.insert(AUTHORIZATION, format!("Bearer {secret}").try_into()?);
                client.token_var = var;
                break;
            }
        }
        Ok(client)
    }

    pub fn with_header(mut self, name: &'static str, value: &str) -> Result<Self> {
        self.headers.insert(name, value.as_bytes().try_into()?);
        Ok(self)
    }

    pub fn call(&self, method: Method, path: &str, body: Option<&[u8]>) -> Result<Reply> {
        self.read(self.send(method, path, body)?)
    }

    /// The body of a response that goes on for as long as the server likes.
    pub fn stream(&self, path: &str) -> Result<impl Read + use<>> {
        let response = self.send(Method::GET, path, None)?;
        if response.body().mime_type() != Some("text/event-stream") {
            self.read(response)?.accepted()?;
            bail!("the answer is not an event stream; {NOT_WANE}");
        }
        Ok(response.into_body().into_reader())
    }

    fn send(&self, method: Method, path: &str, body: Option<&[u8]>) -> Result<Response<Body>> {
        let url = format!("{}{path}", self.base);
        let request = Request::builder().method(method).uri(url).body(());
        let mut request = request.context("the key or another argument does not fit in a URL")?;
        request.headers_mut().clone_from(&self.headers);
        if body.is_some_and(|body| body.len() > EAGER_BODY) {
            request.headers_mut().insert(EXPECT, "100-continue".try_into()?);
        }
        let sent = match body {
            Some(body) => self.agent.run(request.map(|()| body)),
            None => self.agent.run(request),
        };
        sent.map_err(|error| {
            let cause = tls::describe(&error);
            let advice = advice_for(&error, &cause);
            anyhow!("no answer from {} ({}){advice}", self.base, printable(&cause))
        })
    }

    fn read(&self, response: Response<Body>) -> Result<Reply> {
        let (head, body) = response.into_parts();
        if head.status == StatusCode::UNAUTHORIZED {
            let var = self.token_var;
            ensure!(
                self.headers.contains_key(AUTHORIZATION),
                "the server needs a token; set {var}"
            );
            bail!("the server does not accept the token in {var}");
        }
        let body =
            body.into_with_config().read_to_vec().context("the server's answer broke off")?;
        Ok(Reply { status: head.status, headers: head.headers, body })
    }
}

const NOT_WANE: &str = "check that --server or WANE_URL is the address of a Wane server";

pub struct Reply {
    pub status: StatusCode,
    pub body: Vec<u8>,
    headers: HeaderMap,
}

impl Reply {
    /// Turns any answer but a success into an error with the server's explanation.
    pub fn accepted(self) -> Result<Self> {
        if self.status.is_success() {
            return Ok(self);
        }
        if self.status.is_redirection() {
            let to = printable(self.header("location").unwrap_or("elsewhere"));
            bail!("the server redirects to {to}, and redirects are not followed; {NOT_WANE}");
        }
        match self.json().unwrap_or_default()["detail"].as_str() {
            Some(detail) => bail!("{}", printable_lines(detail)),
            None => bail!("the server answered {}; {NOT_WANE}", self.status),
        }
    }

    pub fn json(&self) -> Result<Value> {
        let object = serde_json::from_slice(&self.body).ok().filter(Value::is_object);
        object.with_context(|| format!("the answer is not a JSON object; {NOT_WANE}"))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

fn advice_for(error: &ureq::Error, cause: &str) -> &'static str {
    const START: &str = "; start `wane serve`, or give its address with --server or WANE_URL";
    const SCHEME: &str =
        "; check the address, which takes https:// if and only if the server has TLS";
    match error {
        _ if cause.contains("certificate") => "",
        ureq::Error::Protocol(_) | ureq::Error::Rustls(_) => SCHEME,
        ureq::Error::Io(error) => match error.kind() {
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => {
                SCHEME
            }
            _ => START,
        },
        _ => START,
    }
}

/// Takes `HOST:PORT` or an `http` or `https` URL, with a path if a proxy serves Wane under one.
fn base_url(text: &str) -> Result<String> {
    // Checked first, so that no message repeats a password.
    ensure!(
        !text.contains('@'),
        "the server's address cannot hold a user or password; set {ADMIN_TOKEN_VAR} or {DATA_TOKEN_VAR}"
    );
    let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
    let scheme = scheme.to_ascii_lowercase();
    ensure!(
        scheme == "http" || scheme == "https",
        "cannot use {text:?}: give an http:// or https:// address"
    );
    let base = format!("{scheme}://{}", rest.trim_end_matches('/'));
    let is_sound = |url: Uri| net::has_sound_authority(&url);
    ensure!(
        base.parse().is_ok_and(is_sound) && !base.contains(['?', '#']),
        "{text:?} is not a server's address; write one like {}",
        super::DEFAULT_URL
    );
    Ok(base)
}
