//! Moves one client's bytes, within bounded memory.
//!
//! While replies are backed up, no more requests are run, but input is still read up to its limit:
//! many clients send a whole pipeline before they read anything.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::Service;
use super::commands::Call;
use super::commands::read_through::{Fetched, Reads};
use super::databases::Databases;
use super::protocol::{Parser, ProtocolError, Reply};
use super::session::{Need, Session};
use super::write_batch::Writes;
use crate::net::{Arrival, Stall, Stream};
use crate::registry::{BlockingPool, CLIENT_LEFT};

const READ_SIZE: usize = 16 * 1024;
const LOOK_AHEAD: usize = 8 * 1024;
/// With this much unsent, requests and messages wait.
const BACKLOG: usize = 64 * 1024;
/// Enough for any `AUTH` or `HELLO`.
const UNAUTHENTICATED_INPUT: usize = 64 * 1024;
/// How long input is discarded before closing, so that a last error is not lost to a reset.
const LINGER: Duration = Duration::from_secs(1);

/// Why no more requests are being answered.
enum Pause {
    NoneLeft,
    RepliesBackedUp,
    /// The next one, which is still in the input, needs this.
    Needs(Need),
    /// These have been taken from the input, and are to join a batch.
    Writes(Writes),
}

struct Connection {
    stream: Stream,
    input: BytesMut,
    parser: Parser,
    reply: Reply,
    session: Session,
    max_buffer: usize,
    patience: Duration,
    /// The client has sent all that it will, or we will hear no more.
    input_ended: bool,
}

pub async fn serve(arrival: Arrival, service: Arc<Service>) {
    let limits = service.registry.limits();
    let (max_buffer, patience) = (limits.max_resp_buffer.as_usize(), limits.client_timeout());
    let greeted = async { io::Result::Ok((arrival.addresses()?, arrival.greet(patience).await?)) };
    let (addresses, stream) = match greeted.await {
        Ok(greeted) => greeted,
        Err(error) => return tracing::debug!("Redis handshake failed: {error}"),
    };
    let mut connection = Connection {
        stream,
        input: BytesMut::new(),
        parser: Parser::default(),
        reply: Reply::new(max_buffer),
        session: Session::new(&service, addresses),
        max_buffer,
        patience,
        input_ended: false,
    };
    if let Err(error) = connection.run().await {
        tracing::debug!("Redis connection ended: {error}");
    }
}

impl Connection {
    async fn run(&mut self) -> io::Result<()> {
        loop {
            self.look_ahead();
            let mut pause = self.answer_requests(&[])?;
            while let Pause::Needs(Need::Pools(pools)) = pause {
                self.send_what_fits()?;
                pause = BlockingPool::run_in_all(&pools, || self.answer_requests(&pools)).await?;
            }
            if let Pause::Needs(Need::Fetch(reads)) = pause {
                self.send_what_fits()?;
                self.session.fetched = Some(Box::pin(self.fetch(reads)).await?);
                continue;
            }
            if let Pause::Needs(Need::Database(number)) = pause {
                let service = Arc::clone(&self.session.service);
                self.session.unmade = service.make_database(number).await.err();
                continue;
            }
            if let Pause::Writes(writes) = pause {
                self.session.last_command = writes.last_command();
                let Session { service, db, .. } = &self.session;
                let replies = writes.run(service, *db, self.reply.version).await?;
                self.reply.append(&replies);
                continue;
            }
            self.session.note_activity(self.reply.version);
            let has_more = matches!(pause, Pause::RepliesBackedUp);
            self.send_what_fits()?;
            if has_more && self.reply.unsent().len() < BACKLOG {
                tokio::task::yield_now().await;
            } else if self.input_ended && !self.is_sending() {
                return self.close().await;
            } else {
                self.wait().await?;
            }
        }
    }

    /// Waits for an origin, unless the client leaves.
    async fn fetch(&mut self, reads: Reads) -> io::Result<Fetched> {
        let (mut fetching, is_crowded) = (pin!(reads.fetch()), reads.named.is_crowded());
        while !(self.input_ended && is_crowded) {
            let may_read = !self.input_ended && self.input.len() <= self.max_buffer;
            self.input.reserve(READ_SIZE / 2);
            tokio::select! {
                biased;
                fetched = &mut fetching => return Ok(fetched),
                read = self.stream.read_buf(&mut self.input), if may_read => self.input_ended = read? == 0,
            }
        }
        // Its other requests are still run.
        Ok(Err(format!("ERR {CLIENT_LEFT}").into()))
    }

    /// Tells the cache of the keys at the start of a pipeline. A command's first argument will do
    /// for its key: a wrong guess costs nothing.
    fn look_ahead(&mut self) {
        let mut window = &self.input[..self.input.len().min(LOOK_AHEAD)];
        // Writes to a disk or a cluster run on another thread, which does this for itself.
        let starts_with_read = window.starts_with(b"*2\r");
        let (mut parser, mut keys, mut count) = (Parser::default(), [&[][..]; 32], 0);
        while let ([b'*', ..], Some(key)) = (window, keys.get_mut(count))
            && let Ok(Some((request, len))) = parser.parse(window, LOOK_AHEAD)
        {
            *key = request.place(1).map_or(&[], |place| &window[place]);
            (window, count) = (&window[len..], count + 1);
        }
        if count > 1
            && let Some(named) = self.session.service.registry.catalog().database(self.session.db)
            && (starts_with_read || !named.steps_may_block())
        {
            named.cache.prefetch(&keys[..count]);
        }
    }

    fn answer_requests(&mut self, entered: &[BlockingPool]) -> io::Result<Pause> {
        let catalog = self.session.service.registry.catalog();
        let mut call = Call {
            session: &mut self.session,
            databases: Databases::new(&catalog),
            reply: &mut self.reply,
            entered,
        };
        let mut writes = Writes::default();
        while call.reply.unsent().len() < BACKLOG && !call.session.has_quit {
            // As in Redis, a reply comes after the messages for everything that happened before it.
            if !call.session.subscriptions.catch_up(call.reply, BACKLOG)? {
                return Ok(Pause::RepliesBackedUp);
            }
            let max_size =
                if call.session.is_authenticated { self.max_buffer } else { UNAUTHENTICATED_INPUT };
            match self.parser.parse(&self.input, max_size) {
                Ok(Some((request, len))) if writes.try_add(&call, request) => {
                    self.input.advance(len)
                }
                _ if !writes.is_empty() => return Ok(Pause::Writes(writes)),
                Ok(None) => return Ok(Pause::NoneLeft),
                Ok(Some((request, len))) => {
                    if !request.is_empty()
                        && let ControlFlow::Break(need) = call.dispatch(request)
                    {
                        return Ok(Pause::Needs(need));
                    }
                    self.input.advance(len);
                }
                Err(ProtocolError::Http) => {
                    return Err(io::Error::other(ProtocolError::Http.to_string()));
                }
                Err(error) => {
                    call.reply.error(&error.to_reply());
                    call.session.quit();
                }
            }
            if call.reply.has_overflowed() {
                tracing::warn!(
                    "closing a Redis connection whose reply exceeds `limits.max_resp_buffer`"
                );
                return Err(ErrorKind::OutOfMemory.into());
            }
        }
        self.input_ended |= call.session.has_quit;
        Ok(if call.session.has_quit { Pause::NoneLeft } else { Pause::RepliesBackedUp })
    }

    fn send_what_fits(&mut self) -> io::Result<()> {
        while !self.reply.unsent().is_empty() {
            match self.stream.try_write(self.reply.unsent()) {
                Ok(len) => self.reply.note_sent(len),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn is_sending(&self) -> bool {
        !self.reply.unsent().is_empty() || self.stream.has_unsent()
    }

    /// Waits for input, for room to send, or for a message.
    async fn wait(&mut self) -> io::Result<()> {
        if self.input.is_empty() && self.input.try_reclaim(8 * READ_SIZE) {
            self.input = BytesMut::new();
        }
        self.input.reserve(READ_SIZE / 2);
        let is_sending = self.is_sending();
        let (unsent, session) = (self.reply.unsent().len(), &mut self.session);
        let is_at_rest = !is_sending && self.input.is_empty() && session.is_authenticated;
        if is_at_rest && session.subscriptions.count() == 0 {
            self.input_ended = self.stream.read_buf(&mut self.input).await? == 0;
            return Ok(());
        }

        let max_input =
            if session.is_authenticated { self.max_buffer } else { UNAUTHENTICATED_INPUT };
        let may_read = !self.input_ended && self.input.len() <= max_input;
        // A pooled connection may rest for ever, but not in the middle of something.
        let mut stall = (!is_at_rest).then(|| Stall::new(self.patience));
        let progress = poll_fn(|cx| {
            if may_read
                && let Poll::Ready(read) = pin!(self.stream.read_buf(&mut self.input)).poll(cx)
            {
                return Poll::Ready(read.map(|len| self.input_ended = len == 0));
            }
            if is_sending && let Poll::Ready(writable) = self.stream.poll_writable(cx) {
                return Poll::Ready(writable);
            }
            let over = stall.as_mut().map(|stall| stall.poll_over(cx, self.stream.socket()));
            over.unwrap_or(Poll::Pending).map(|()| Err(ErrorKind::TimedOut.into()))
        });
        tokio::select! {
            progress = progress => progress?,
            delivered = session.subscriptions.deliver(&mut self.reply), if unsent < BACKLOG => delivered?,
        }
        Ok(())
    }

    async fn close(&mut self) -> io::Result<()> {
        timeout(self.patience, self.stream.shutdown()).await??;
        timeout(LINGER, tokio::io::copy(self.stream.socket(), &mut tokio::io::sink()))
            .await?
            .map(drop)
    }
}
