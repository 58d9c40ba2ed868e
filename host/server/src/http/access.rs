//! Who may make a request.
//!
//! Listening on loopback keeps other machines out, but not web pages in a browser on this one. A
//! page can aim a request at the server, which `Origin` or `Sec-Fetch-Site` gives away, or point
//! its own DNS name at 127.0.0.1, which `Host` gives away.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, HOST, HeaderMap, HeaderValue, ORIGIN, WWW_AUTHENTICATE};

use super::{Problem, Result};
use crate::auth::{ADMIN_TOKEN_VAR, DATA_TOKEN_VAR, Denied, Role, Tokens};

pub struct Access {
    tokens: Tokens,
    /// Names that are good besides addresses and `localhost`. `None` allows any name.
    allowed_hosts: Option<Vec<String>>,
    /// What an admin should know about who can reach the entries.
    pub warnings: Vec<String>,
}

impl Access {
    /// A server on a network goes by names that it cannot know, unless `allowed_hosts` lists them.
    pub fn new(tokens: Tokens, listening_on: IpAddr, allowed_hosts: &[String]) -> Self {
        let restricted = listening_on.to_canonical().is_loopback() || !allowed_hosts.is_empty();
        let names = allowed_hosts.iter().map(|host| without_port(host).to_owned());
        Access { tokens, allowed_hosts: restricted.then(|| names.collect()), warnings: Vec::new() }
    }

    pub(super) fn check(&self, headers: &HeaderMap, role: Role) -> Result<()> {
        let credentials = Credentials::of(headers);
        self.check_site(&credentials)?;
        self.tokens.check(role, credentials.bearer).map_err(|denied| refusal(denied, role))
    }

    /// For what a monitor reads: it needs a token if there is any, but not the one that loads plugins.
    pub(super) fn check_any_token(&self, headers: &HeaderMap) -> Result<()> {
        self.check(headers, if self.tokens.is_set(Role::Data) { Role::Data } else { Role::Admin })
    }

    fn check_site(&self, request: &Credentials<'_>) -> Result<()> {
        if let Some(host) = request.host.map(without_port)
            && !self.answers_to(host)
        {
            let detail = format!(
                "this server does not go by the name {host:?}; add it to `server.allowed_hosts`"
            );
            return Err(Problem::new(StatusCode::FORBIDDEN, detail));
        }
        if request.is_same_origin == Some(false)
            || request.origin.is_some_and(|origin| !self.is_own_page(origin, request))
        {
            return Err(Problem::new(
                StatusCode::FORBIDDEN,
                "requests from web pages on other sites are refused; behind a proxy, add the name that \
                 the browser uses to `server.allowed_hosts`",
            ));
        }
        Ok(())
    }

    /// A proxy may put its own `Host` in place of the one that the browser sent.
    fn is_own_page(&self, origin: &str, request: &Credentials<'_>) -> bool {
        let (Some((_, page)), Some(host)) = (origin.split_once("://"), request.host) else {
            return false;
        };
        let name = without_port(page);
        if page.eq_ignore_ascii_case(host) {
            true
        } else if request.is_same_origin == Some(true) {
            self.answers_to(name)
        } else {
            // Over plain HTTP, browsers do not say. Under the same name, it is a page on another port.
            let is_direct =
                host != without_port(host) && name.eq_ignore_ascii_case(without_port(host));
            self.is_listed(name) && !is_direct
        }
    }

    fn answers_to(&self, host: &str) -> bool {
        self.allowed_hosts.is_none()
            || matches!(host, "127.0.0.1" | "[::1]")
            || host.eq_ignore_ascii_case("localhost")
            || is_address(host)
            || self.is_listed(host)
    }

    fn is_listed(&self, host: &str) -> bool {
        self.allowed_hosts.iter().flatten().any(|name| name.eq_ignore_ascii_case(host))
    }
}

/// The headers that matter here, found in one pass.
#[derive(Default)]
struct Credentials<'a> {
    host: Option<&'a str>,
    origin: Option<&'a str>,
    /// What the browser says, if it does.
    is_same_origin: Option<bool>,
    bearer: Option<&'a [u8]>,
}

impl<'a> Credentials<'a> {
    fn of(headers: &'a HeaderMap) -> Self {
        let mut found = Credentials::default();
        for (name, value) in headers {
            if name == HOST {
                found.host = Some(value.to_str().unwrap_or_default());
            } else if name == ORIGIN {
                found.origin = Some(value.to_str().unwrap_or_default());
            } else if name == AUTHORIZATION {
                found.bearer = bearer_token(value.as_bytes());
            } else if name.as_str() == "sec-fetch-site" {
                found.is_same_origin = Some(value == "same-origin" || value == "none");
            }
        }
        found
    }
}

fn bearer_token(authorization: &[u8]) -> Option<&[u8]> {
    let (scheme, token) = authorization.split_at_checked("Bearer ".len())?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then(|| token.trim_ascii())
}

fn without_port(authority: &str) -> &str {
    match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => authority,
    }
}

/// An address, unlike a name, cannot be pointed somewhere else after a page has loaded.
fn is_address(host: &str) -> bool {
    match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(bracketed) => bracketed.parse::<Ipv6Addr>().is_ok(),
        None => host.parse::<Ipv4Addr>().is_ok(),
    }
}

fn refusal(denied: Denied, role: Role) -> Problem {
    let var = match role {
        Role::Data => DATA_TOKEN_VAR,
        Role::Admin => ADMIN_TOKEN_VAR,
    };
    match denied {
        Denied::Unknown => {
            let detail = format!(
                "the token is missing or wrong; send the server's {var} as `Authorization: Bearer TOKEN`"
            );
            Problem::new(StatusCode::UNAUTHORIZED, detail)
                .with_header(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
        }
        Denied::DataToken => Problem::new(
            StatusCode::FORBIDDEN,
            format!("the data token cannot use admin routes; send the server's {var}"),
        ),
        Denied::AdminClosed => Problem::new(
            StatusCode::FORBIDDEN,
            format!(
                "admin routes are closed while only {DATA_TOKEN_VAR} is set; start the server with {var} too"
            ),
        ),
    }
}
