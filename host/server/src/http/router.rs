//! Finding a request's route, and the checks between that and its handler.

use std::pin::Pin;

use hyper::header::{CACHE_CONTROL, CONNECTION, HOST, HeaderValue, IF_MATCH, IF_NONE_MATCH};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode, Version};

use super::body::Body;
use super::target::Target;
use super::{App, Problem, Request, Response, Result, query};
use crate::auth::Role;
use crate::name::Name;

pub struct Route {
    pub path: &'static str,
    pub guard: Guard,
    pub operations: &'static [Operation],
}

/// The token that a route needs, if the server has tokens.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Guard {
    Open,
    AnyToken,
    Data,
    Admin,
}

pub struct Operation {
    pub method: &'static str,
    /// Its `operationId`.
    pub id: &'static str,
    pub answers_head: bool,
    takes_query: bool,
    takes_if_none_match: bool,
    handler: Handler,
}

type Handler =
    for<'a> fn(&'a Call<'a>, &'a mut Body<'_>) -> Pin<Box<dyn Future<Output = Result> + Send + 'a>>;

/// What a handler is given, besides the body.
pub struct Call<'a> {
    pub app: &'a App,
    pub head: &'a Parts,
    /// The path's `{cache}` or `{plugin}`.
    pub name: &'a str,
    /// Its `{key}` or `{file}`.
    pub rest: Option<&'a str>,
}

/// An [`Operation`], whose handler is written as a closure that may await.
macro_rules! operation {
    ($method:ident $id:literal, |$call:ident| $answer:expr) => {
        operation!($method $id, |$call, _body| $answer)
    };
    ($method:ident $id:literal, |$call:ident, $body:ident| $answer:expr) => {
        super::router::Operation::new(stringify!($method), $id, |$call, $body| Box::pin(async move { $answer }))
    };
}
pub(super) use operation;

pub async fn respond(routes: &[Route], app: &App, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let mut body = Body::new(body, &head.headers, app.registry.limits());
    let routed = route(routes, app, &head, &mut body).await;
    let mut response = routed.unwrap_or_else(Problem::into_response);
    let headers = response.headers_mut();
    // An entry can change at any moment, and its policy counts on seeing every read.
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-cache"));
    if !body.is_read() && !Box::pin(body.discard()).await {
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

async fn route(routes: &[Route], app: &App, head: &Parts, body: &mut Body<'_>) -> Result {
    check_host(head)?;
    let path = head.uri.path();
    let Some((route, (name, rest))) =
        routes.iter().find_map(|route| Some((route, route.capture(path)?)))
    else {
        if path == "/v1/admin" || path.starts_with("/v1/admin/") {
            app.access.check(&head.headers, Role::Admin)?;
        }
        return Err(no_such_route());
    };
    match route.guard {
        Guard::Open => {}
        Guard::AnyToken => app.access.check_any_token(&head.headers)?,
        Guard::Data => app.access.check(&head.headers, Role::Data)?,
        Guard::Admin => app.access.check(&head.headers, Role::Admin)?,
    }
    let operation =
        route.operations.iter().find(|it| it.methods().any(|method| method == head.method));
    let operation = operation.ok_or_else(|| {
        Problem::method_not_allowed(
            &Vec::from_iter(route.operations.iter().flat_map(Operation::methods)).join(", "),
        )
    })?;
    if route.guard == Guard::Admin && !head.method.is_safe() {
        operation.refuse_unheeded(head)?;
    }
    (operation.handler)(&Call { app, head, name, rest }, body).await
}

/// As RFC 9112 demands in 3.2: a proxy could read any other request differently.
fn check_host(head: &Parts) -> Result<()> {
    let mut hosts = head.headers.get_all(HOST).iter().map(HeaderValue::as_bytes);
    let is_sound = |byte: &u8| byte.is_ascii_graphic() && !br#"/?#@\"<>"#.contains(byte);
    match (hosts.next(), hosts.next()) {
        (Some(host), None) if host.iter().all(is_sound) => Ok(()),
        (None, _) if head.version == Version::HTTP_10 => Ok(()),
        _ => {
            Err(Problem::bad_request("a request needs one Host header, with a name or an address"))
        }
    }
}

impl Route {
    pub const fn new(path: &'static str, guard: Guard, operations: &'static [Operation]) -> Self {
        Route { path, guard, operations }
    }

    /// The name and the rest that `path` has, if it is this route's.
    fn capture<'a>(&self, path: &'a str) -> Option<(&'a str, Option<&'a str>)> {
        let (mut name, mut left) = ("", Some(path));
        for wanted in self.path.split('/') {
            if matches!(wanted, "{key}" | "{file}") {
                return Some((name, left));
            }
            let segment;
            (segment, left) = left?
                .split_once('/')
                .map_or((left?, None), |(segment, more)| (segment, Some(more)));
            if wanted.starts_with('{') {
                name = segment;
            } else if wanted != segment {
                return None;
            }
        }
        left.is_none().then_some((name, None))
    }
}

impl Operation {
    pub const fn new(method: &'static str, id: &'static str, handler: Handler) -> Self {
        let answers_head = matches!(method.as_bytes(), b"GET");
        Operation {
            method,
            id,
            answers_head,
            takes_query: false,
            takes_if_none_match: false,
            handler,
        }
    }

    pub const fn without_head(self) -> Self {
        Operation { answers_head: false, ..self }
    }

    /// For an admin's change that reads its query.
    pub const fn with_query(self) -> Self {
        Operation { takes_query: true, ..self }
    }

    /// For an admin's change that reads `If-None-Match`.
    pub const fn with_if_none_match(self) -> Self {
        Operation { takes_if_none_match: true, ..self }
    }

    fn methods(&self) -> impl Iterator<Item = &'static str> {
        [self.method].into_iter().chain(self.answers_head.then_some("HEAD"))
    }

    /// A client that adds `?dry_run=true` or a condition must not get the change regardless.
    fn refuse_unheeded(&self, head: &Parts) -> Result<()> {
        if let Some((name, _)) = query::pairs(head.uri.query()).next().filter(|_| !self.takes_query)
        {
            let detail = format!("unknown query parameter {name:?}; this request takes none");
            return Err(Problem::bad_request(detail));
        }
        if head.headers.contains_key(IF_MATCH)
            || (head.headers.contains_key(IF_NONE_MATCH) && !self.takes_if_none_match)
        {
            return Err(Problem::bad_request(
                "caches and plugins have no ETag; the only condition is `If-None-Match: *` on a cache's PUT",
            ));
        }
        Ok(())
    }
}

impl<'a> Call<'a> {
    pub fn name(&self) -> Result<Name> {
        Ok(self.name.parse()?)
    }

    pub fn target(&self, route: &str) -> Result<Target<'a>> {
        Target::parse(self.name, self.rest, self.head, route)
    }

    pub fn query(&self) -> Option<&'a str> {
        self.head.uri.query()
    }

    pub fn is_head(&self) -> bool {
        self.head.method == Method::HEAD
    }
}

fn no_such_route() -> Problem {
    Problem::new(
        StatusCode::NOT_FOUND,
        "there is no such route; a cache has /v1/caches/CACHE/entries/KEY, .../keys and .../events, \
         and administration is at /v1/admin/caches and /v1/admin/plugins",
    )
}
