//! Every route, in one place.

use hyper::header::{HeaderValue, IF_MATCH, IF_NONE_MATCH};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use serde_json::json;

use super::body::Body;
use super::target::Target;
use super::{
    App, Problem, Request, Response, Result, caches, console, entries, events, expiries, explain,
    keys, openapi, plugins, query, readiness, reply, rollout,
};
use crate::auth::Role;
use crate::metrics;

/// A key is the fifth segment and all that follows, so it may contain `/`.
const MAX_SEGMENTS: usize = 5;

pub async fn respond(app: &App, request: Request) -> Response {
    route(app, request).await.unwrap_or_else(Problem::into_response)
}

async fn route(app: &App, request: Request) -> Result {
    let (head, body) = request.into_parts();
    let body = Body::new(body, app.registry.limits());
    let mut buffer = [""; MAX_SEGMENTS];
    match split(head.uri.path(), &mut buffer) {
        ["v1", "caches", cache, "entries", key @ ..] => {
            app.access.check(&head.headers, Role::Data)?;
            let target = Target::parse(cache, key.first().copied(), &head)?;
            match head.method {
                Method::GET => entries::get(app, &target).await,
                Method::HEAD => entries::head(app, &target).await,
                Method::PUT => entries::put(app, &target, body).await,
                Method::PATCH => entries::set_ttl(app, &target).await,
                Method::DELETE => entries::remove(app, &target).await,
                _ => Err(Problem::method_not_allowed("GET, HEAD, PUT, PATCH, DELETE")),
            }
        }
        ["v1", "caches", cache, "keys"] => {
            app.access.check(&head.headers, Role::Data)?;
            match head.method {
                Method::GET | Method::HEAD => {
                    Box::pin(keys::list(app, cache, head.uri.query())).await
                }
                _ => Err(Problem::method_not_allowed("GET, HEAD")),
            }
        }
        ["v1", "caches", cache, "events"] => {
            app.access.check(&head.headers, Role::Data)?;
            match head.method {
                Method::GET => events::subscribe(app, cache, head.uri.query()),
                _ => Err(Problem::method_not_allowed("GET")),
            }
        }
        ["v1", "admin", path @ ..] => {
            app.access.check(&head.headers, Role::Admin)?;
            // Boxed, to keep the future that every entry request moves about small.
            Box::pin(admin(app, &head, path, body)).await
        }
        [""] | ["console", ..] => match head.method {
            Method::GET | Method::HEAD => {
                console::file(head.uri.path().strip_prefix("/console/").unwrap_or_default())
            }
            _ => Err(Problem::method_not_allowed("GET, HEAD")),
        },
        ["metrics"] => {
            app.access.check_any_token(&head.headers)?;
            match head.method {
                Method::GET | Method::HEAD => Box::pin(show_metrics(app)).await,
                _ => Err(Problem::method_not_allowed("GET, HEAD")),
            }
        }
        ["healthz"] => match head.method {
            Method::GET | Method::HEAD => reply::json(StatusCode::OK, &json!({ "status": "ok" })),
            _ => Err(Problem::method_not_allowed("GET, HEAD")),
        },
        ["readyz"] => match head.method {
            Method::GET | Method::HEAD => readiness::show(app, &head.headers),
            _ => Err(Problem::method_not_allowed("GET, HEAD")),
        },
        ["openapi.json"] => match head.method {
            Method::GET | Method::HEAD => openapi::show(),
            _ => Err(Problem::method_not_allowed("GET, HEAD")),
        },
        _ => Err(no_such_route()),
    }
}

async fn admin(app: &App, head: &Parts, path: &[&str], body: Body) -> Result {
    let allowed = admin_methods(path).ok_or_else(no_such_route)?;
    if !allowed.split(", ").any(|method| method == head.method) {
        return Err(Problem::method_not_allowed(allowed));
    }
    if !head.method.is_safe() {
        refuse_unheeded(head, path)?;
    }
    match (path, &head.method) {
        (["caches"], &Method::GET | &Method::HEAD) => caches::list(app).await,
        (["caches", name], &Method::GET | &Method::HEAD) => caches::show(app, name.parse()?).await,
        (["caches", name], &Method::PUT) => {
            caches::put(app, name.parse()?, &head.headers, body).await
        }
        (["caches", name], &Method::DELETE) => caches::remove(app, name.parse()?).await,
        (["caches", name, "clear"], &Method::POST) => caches::clear(app, name.parse()?).await,
        (["caches", name, "sweep"], &Method::POST) => caches::sweep(app, name.parse()?).await,
        (["caches", name, "expiries"], &Method::GET | &Method::HEAD) => {
            expiries::show(app, name.parse()?).await
        }

        (["caches", name, rest], &Method::GET | &Method::HEAD) if is_explain(rest) => {
            explain::explain(app, name.parse()?, rest.strip_prefix("explain/"), head.uri.query())
                .await
        }
        (["caches", name, "shadow"], &Method::GET | &Method::HEAD) => {
            rollout::show_shadow(app, name.parse()?).await
        }
        (["caches", name, "shadow"], &Method::PUT) => {
            rollout::start_shadow(app, name.parse()?, body).await
        }
        (["caches", name, "shadow"], &Method::DELETE) => {
            rollout::stop_shadow(app, name.parse()?).await
        }
        (["caches", name, "shadow/promote"], &Method::POST) => {
            rollout::promote(app, name.parse()?).await
        }
        (["caches", name, "reevaluate"], &Method::GET | &Method::HEAD) => {
            rollout::show_reevaluation(app, &name.parse()?)
        }
        (["caches", name, "reevaluate"], &Method::POST) => {
            rollout::reevaluate(app, name.parse()?, head.uri.query(), body).await
        }
        (["caches", name, "reevaluate"], &Method::DELETE) => {
            rollout::cancel_reevaluation(app, &name.parse()?)
        }

        (["plugins"], &Method::GET | &Method::HEAD) => plugins::list(app),
        (["plugins", name], &Method::GET | &Method::HEAD) => {
            plugins::show(app, name.parse()?).await
        }
        (["plugins", name], &Method::PUT) => plugins::put(app, name.parse()?, body).await,
        (["plugins", name], &Method::DELETE) => plugins::remove(app, name.parse()?).await,
        (["plugins", name, "logs"], &Method::GET | &Method::HEAD) => {
            plugins::logs(app, name.parse()?)
        }
        (["plugins", name, "versions"], &Method::GET | &Method::HEAD) => {
            plugins::versions(app, name.parse()?)
        }
        (["plugins", name, "rollback"], &Method::POST) => {
            plugins::roll_back(app, name.parse()?, head.uri.query(), body).await
        }
        (["plugins", name, "try"], &Method::POST) => {
            explain::try_plugin(app, name.parse()?, body).await
        }
        _ => Err(no_such_route()),
    }
}

fn admin_methods(path: &[&str]) -> Option<&'static str> {
    Some(match path {
        ["caches", _, rest] if is_explain(rest) || *rest == "expiries" => "GET, HEAD",
        ["caches", _, "reevaluate"] => "GET, HEAD, POST, DELETE",
        ["caches" | "plugins"] | ["plugins", _, "logs" | "versions"] => "GET, HEAD",
        ["caches" | "plugins", _] | ["caches", _, "shadow"] => "GET, HEAD, PUT, DELETE",
        ["caches", _, "clear" | "sweep" | "shadow/promote"] => "POST",
        ["plugins", _, "rollback" | "try"] => "POST",
        _ => return None,
    })
}

/// A client that adds `?dry_run=true` or a condition must not get the change regardless.
fn refuse_unheeded(head: &Parts, path: &[&str]) -> Result<()> {
    let route = (path, &head.method);
    let takes_query =
        matches!(route, (["caches", _, "reevaluate"] | ["plugins", _, "rollback"], &Method::POST));
    if let Some((name, _)) = query::pairs(head.uri.query()).next().filter(|_| !takes_query) {
        let detail = format!("unknown query parameter {name:?}; this request takes none");
        return Err(Problem::bad_request(detail));
    }
    let may_require_absence = matches!(route, (["caches", _], &Method::PUT));
    if head.headers.contains_key(IF_MATCH)
        || (head.headers.contains_key(IF_NONE_MATCH) && !may_require_absence)
    {
        return Err(Problem::bad_request(
            "caches and plugins have no ETag; the only condition is `If-None-Match: *` on a cache's PUT",
        ));
    }
    Ok(())
}

fn is_explain(rest: &str) -> bool {
    rest.split('/').next() == Some("explain")
}

async fn show_metrics(app: &App) -> Result {
    app.blocking(|registry| {
        let page = metrics::render(&registry.catalog()).map_err(Problem::internal)?;
        Ok(reply::bytes(
            StatusCode::OK,
            HeaderValue::from_static(metrics::CONTENT_TYPE),
            page.into(),
        ))
    })
    .await
}

fn split<'a, 'b>(path: &'a str, buffer: &'b mut [&'a str; MAX_SEGMENTS]) -> &'b [&'a str] {
    let mut len = 0;
    for segment in path.strip_prefix('/').unwrap_or(path).splitn(MAX_SEGMENTS, '/') {
        buffer[len] = segment;
        len += 1;
    }
    &buffer[..len]
}

fn no_such_route() -> Problem {
    Problem::new(
        StatusCode::NOT_FOUND,
        "there is no such route; a cache has /v1/caches/CACHE/entries/KEY, .../keys and .../events, \
         and administration is at /v1/admin/caches and /v1/admin/plugins",
    )
}
