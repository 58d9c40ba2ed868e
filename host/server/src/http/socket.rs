//! A client's socket, which gives up on a client that does not read and closes without losing the last reply.

use std::cell::Cell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

use crate::net::{Stall, Stream};

/// While closing, input is discarded until it pauses this long,
const LINGER_PAUSE: Duration = Duration::from_millis(100);
/// or for this long in all.
const LINGER_LIMIT: Duration = Duration::from_secs(5);

/// Up to this size, joining a head and a body costs less than the kernel's vectored write.
const SHORT_REPLY: usize = 1024;

const WATCH_INTERVAL: Duration = Duration::from_millis(25);

tokio::task_local! {
    /// Whether the connection's input has ended, once its handler has asked.
    static INPUT_ENDED: Cell<Option<bool>>;
}

/// Lets the handlers of `connection` call [`input_ends`].
pub fn watchable<F: Future>(connection: F) -> impl Future<Output = F::Output> {
    INPUT_ENDED.scope(Cell::new(None), connection)
}

/// Waits until the client has closed its sending side. hyper reads nothing while a handler runs, but
/// it flushes the socket each time it polls one.
pub async fn input_ends() {
    while INPUT_ENDED.with(|ended| ended.replace(Some(false))) != Some(true) {
        sleep(WATCH_INTERVAL).await;
    }
}

pub struct Socket {
    stream: Stream,
    write_timeout: Duration,
    /// Runs only while a write is blocked, so a client that keeps up costs no timer.
    stall: Option<Stall>,
    linger: Option<Linger>,
}

struct Linger {
    pause: Pin<Box<Sleep>>,
    limit: Instant,
}

impl Socket {
    pub fn new(stream: Stream, write_timeout: Duration) -> Self {
        Socket { stream, write_timeout, stall: None, linger: None }
    }

    fn unless_stalled<T>(
        &mut self,
        cx: &mut Context<'_>,
        write: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if write.is_ready() {
            self.stall = None;
            return write;
        }
        let stall = self.stall.get_or_insert_with(|| Stall::new(self.write_timeout));
        ready!(stall.poll_over(cx, self.stream.socket()));
        tracing::info!(
            "dropped an HTTP client that read nothing for {:?}; `limits.client_timeout` sets that time",
            self.write_timeout
        );
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl Linger {
    fn start() -> Self {
        Linger { pause: Box::pin(sleep(LINGER_PAUSE)), limit: Instant::now() + LINGER_LIMIT }
    }

    fn poll_discard(&mut self, stream: &mut TcpStream, cx: &mut Context<'_>) -> Poll<()> {
        let mut scratch = [0; 8192];
        while Instant::now() < self.limit {
            let mut input = ReadBuf::new(&mut scratch);
            match Pin::new(&mut *stream).poll_read(cx, &mut input) {
                Poll::Pending => return self.pause.as_mut().poll(cx),
                Poll::Ready(Ok(())) if !input.filled().is_empty() => {
                    self.pause.as_mut().reset(Instant::now() + LINGER_PAUSE);
                }
                Poll::Ready(_) => break,
            }
        }
        Poll::Ready(())
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buf)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(cx, buf);
        self.unless_stalled(cx, write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let [head, body] = bufs
            && head.len() + body.len() <= SHORT_REPLY
        {
            let mut reply = [0; SHORT_REPLY];
            reply[..head.len()].copy_from_slice(head);
            reply[head.len()..][..body.len()].copy_from_slice(body);
            return self.poll_write(cx, &reply[..head.len() + body.len()]);
        }
        let write = Pin::new(&mut self.stream).poll_write_vectored(cx, bufs);
        self.unless_stalled(cx, write)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        _ = INPUT_ENDED.try_with(|ended| {
            if ended.get() == Some(false) {
                let ready = self.stream.socket().ready(Interest::READABLE).now_or_never();
                ended.set(ready.map(|ready| ready.is_ok_and(|ready| ready.is_read_closed())));
            }
        });
        // Without TLS it is always ready, which says nothing of whether the client reads.
        if !self.stream.has_unsent() {
            return Poll::Ready(Ok(()));
        }
        let flush = Pin::new(&mut self.stream).poll_flush(cx);
        self.unless_stalled(cx, flush)
    }

    /// Closing with unread input resets the connection, and a client that is still sending a refused
    /// body would see a broken pipe in place of the reason. So read on for a while first.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.linger.is_none() {
            let shutdown = Pin::new(&mut this.stream).poll_shutdown(cx);
            ready!(this.unless_stalled(cx, shutdown))?;
        }
        this.linger.get_or_insert_with(Linger::start).poll_discard(this.stream.socket(), cx).map(Ok)
    }
}
