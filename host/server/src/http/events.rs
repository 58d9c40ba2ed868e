//! `/v1/caches/{cache}/events`: server-sent events.
//!
//! An event leaves its subscription only when the connection can take more. So what a slow client
//! has not read waits in the subscription's bounded queue, which drops and counts the rest.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use hyper::StatusCode;
use hyper::body::{Body, Frame};
use serde::Serialize;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Sleep, sleep};
use wane::{Event, EventFilter, EventKind, Subscription};

use super::json::BytesField;
use super::{App, Problem, Result, query, reply};
use crate::time::unix_ms;

/// Events that are waiting go out together, up to about this many bytes.
const BATCH_SIZE: usize = 16 * 1024;

pub fn subscribe(app: &App, cache: &str, query: Option<&str>) -> Result {
    let limits = app.registry.limits();
    let filter = parse_filter(query)?.max_queued_bytes(limits.max_event_queue.as_usize());
    let cache = app.registry.catalog().open_cache(cache)?.cache.clone();
    let slot = app.subscribers.clone().try_acquire_owned().map_err(|_| {
        let detail = format!(
            "the server has its {} subscribers; close some, or raise `limits.max_subscribers`",
            limits.max_subscribers
        );
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    })?;
    Ok(reply::events(EventStream {
        subscription: cache.subscribe(filter),
        keep_alive: limits.event_keep_alive,
        // The first comment goes at once, for clients and proxies that wait for a body.
        next_comment: Box::pin(sleep(Duration::ZERO)),
        shutdown: Box::pin(app.shutdown_begun()),
        _slot: slot,
    }))
}

fn parse_filter(query: Option<&str>) -> Result<EventFilter> {
    let (mut kinds, mut values) = (Vec::new(), None);
    for (name, value) in query::pairs(query) {
        let value = String::from_utf8_lossy(&value);
        match name {
            "kind" => {
                for kind in value.split(',').map(str::parse::<EventKind>) {
                    kinds.push(kind.map_err(|error| Problem::bad_request(error.to_string()))?);
                }
            }
            "values" if values.is_some() => return Err(query::given_twice(name)),
            "values" => values = Some(query::flag(name, &value)?),
            _ => return Err(query::unknown(name, &["kind", "values"])),
        }
    }
    let filter = if kinds.is_empty() { EventFilter::all() } else { EventFilter::only(kinds) };
    Ok(filter.values(values.unwrap_or(false)))
}

/// A response's body. It ends when the cache closes or the server shuts down.
pub struct EventStream {
    subscription: Subscription,
    keep_alive: Duration,
    /// Comments keep proxies from closing a quiet stream, and find out clients that have gone.
    next_comment: Pin<Box<Sleep>>,
    shutdown: Pin<Box<dyn Future<Output = ()> + Send>>,
    _slot: OwnedSemaphorePermit,
}

impl EventStream {
    fn batch(&mut self, first: &Event) -> serde_json::Result<Bytes> {
        let mut batch = Vec::new();
        write_event(&mut batch, first)?;
        while batch.len() < BATCH_SIZE
            && let Some(event) = self.subscription.try_recv()
        {
            write_event(&mut batch, &event)?;
        }
        Ok(batch.into())
    }
}

impl Body for EventStream {
    type Data = Bytes;
    type Error = serde_json::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<serde_json::Result<Frame<Bytes>>>> {
        if self.shutdown.as_mut().poll(cx).is_ready() {
            return Poll::Ready(None);
        }
        if let Poll::Ready(event) = self.subscription.poll_recv(cx) {
            return Poll::Ready(event.map(|event| self.batch(&event).map(Frame::data)));
        }
        ready!(self.next_comment.as_mut().poll(cx));
        let next = sleep(self.keep_alive);
        self.next_comment.set(next);
        Poll::Ready(Some(Ok(Frame::data(Bytes::from_static(b": keep-alive\n\n")))))
    }
}

#[derive(Serialize)]
struct Data<'a> {
    kind: &'static str,
    #[serde(flatten)]
    key: Option<BytesField<'a>>,
    at: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    deadline: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    action: Option<&'static str>,
    #[serde(flatten)]
    value: Option<BytesField<'a>>,
    #[serde(flatten)]
    old_value: Option<BytesField<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u64>,
}

/// Compact JSON has no line breaks, so no key or value can end the `data` line.
fn write_event(out: &mut Vec<u8>, event: &Event) -> serde_json::Result<()> {
    let has_key = !matches!(event.kind, EventKind::Cleared | EventKind::Missed);
    let data = Data {
        kind: event.kind.as_str(),
        key: has_key.then(|| BytesField("key", &event.key)),
        at: unix_ms(event.at),
        deadline: event.deadline.map(unix_ms),
        action: event.action.map(wane::Action::as_str),
        value: event.value.as_ref().map(|value| BytesField("value", value)),
        old_value: event.old_value.as_ref().map(|value| BytesField("old_value", value)),
        count: (event.kind == EventKind::Missed).then_some(event.missed),
    };
    for part in ["event: ", data.kind, "\ndata: "] {
        out.extend_from_slice(part.as_bytes());
    }
    serde_json::to_writer(&mut *out, &data)?;
    out.extend_from_slice(b"\n\n");
    Ok(())
}
