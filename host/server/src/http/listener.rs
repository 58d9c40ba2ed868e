//! Accepts connections, bounds their number, and drains them at shutdown.

use std::convert::Infallible;
use std::future::ready;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Either;
use hyper::StatusCode;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};

use super::routes::ROUTES;
use super::socket::{Socket, watchable};
use super::timer::HeadTimer;
use super::{App, Problem, router};
use crate::net::{Arrival, Listener, MAX_REFUSALS, REFUSAL_TIMEOUT};

/// Room for the longest URL that hyper takes, 64 KiB, and as much again in headers.
const MAX_HEAD_SIZE: usize = 128 * 1024;
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);
/// An event stream ends at shutdown, but a client that does not read would never take its end.
const STREAM_GRACE: Duration = Duration::from_millis(250);

/// Serves until `shutdown` resolves, and then lets the requests in progress finish.
pub async fn serve(listener: Listener, app: App, shutdown: impl Future<Output = ()>) {
    let app = Arc::new(app);
    let max_connections = app.registry.limits().max_connections.get() as usize;
    let slots = Arc::new(Semaphore::new(max_connections.min(Semaphore::MAX_PERMITS)));
    let refusals = Arc::new(Semaphore::new(MAX_REFUSALS));
    let connections = GracefulShutdown::new();
    let mut shutdown = pin!(shutdown);
    loop {
        let arrival = tokio::select! {
            arrival = listener.accept() => arrival,
            () = &mut shutdown => break,
        };
        if let Ok(slot) = slots.clone().try_acquire_owned() {
            let connection = serve_connection(arrival, app.clone(), connections.watcher());
            tokio::spawn(async move { (connection.await, slot) });
        } else if let Ok(slot) = refusals.clone().try_acquire_owned() {
            tokio::spawn(async move { (refuse(arrival, max_connections).await, slot) });
        }
    }
    drop(listener);
    app.shutting_down.send_replace(true);
    if timeout(SHUTDOWN_GRACE, connections.shutdown()).await.is_err() {
        tracing::warn!("closing the connections that are still busy after {SHUTDOWN_GRACE:?}");
    }
}

async fn serve_connection(arrival: Arrival, app: Arc<App>, watcher: Watcher) {
    let client_timeout = app.registry.limits().client_timeout();
    let stream = tokio::select! {
        biased;
        greeted = arrival.greet(client_timeout) => match greeted {
            Ok(stream) => stream,
            Err(error) => return tracing::debug!("handshake failed: {error}"),
        },
        () = app.shutdown_begun() => return,
    };
    let streaming = Notify::new();
    let service = service_fn(|request| async {
        let response = router::respond(ROUTES, &app, request).await;
        if let Either::Right(_) = response.body() {
            streaming.notify_one();
        }
        Ok::<_, Infallible>(response)
    });
    let socket = Socket::new(stream, app.registry.limits().reply_timeout());
    let connection = http(client_timeout).serve_connection(TokioIo::new(socket), service);
    let stream_overdue = async {
        streaming.notified().await;
        app.shutdown_begun().await;
        sleep(STREAM_GRACE).await;
    };
    tokio::select! {
        biased;
        served = watchable(watcher.watch(connection)) => {
            if let Err(error) = served {
                tracing::debug!("connection ended: {error}");
            }
        }
        () = stream_overdue => {}
    }
}

async fn refuse(arrival: Arrival, limit: usize) {
    let Ok(stream) = arrival.greet(REFUSAL_TIMEOUT).await else { return };
    let service = service_fn(|_| {
        let detail = format!(
            "the server has its {limit} connections; close some, or raise `limits.max_connections`"
        );
        ready(Ok::<_, Infallible>(
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail).into_response(),
        ))
    });
    let socket = TokioIo::new(Socket::new(stream, REFUSAL_TIMEOUT));
    if let Err(error) =
        http(REFUSAL_TIMEOUT).keep_alive(false).serve_connection(socket, service).await
    {
        tracing::debug!("refused connection ended: {error}");
    }
}

fn http(client_timeout: Duration) -> http1::Builder {
    let mut http = http1::Builder::new();
    http.timer(HeadTimer::new(client_timeout))
        .header_read_timeout(client_timeout)
        .max_header_size(MAX_HEAD_SIZE);
    // A client may close its sending side and still wait for the answer.
    http.half_close(true).title_case_headers(true);
    http
}
