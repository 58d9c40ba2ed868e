//! A connection's state, and the checks between a request and its handler.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use wane::Watch;

use super::channels::Kind;
use super::claims::Claims;
use super::clients::{Activity, Client, Listed};
use super::commands::Call;
use super::commands::read_through::{self, Fetched, Reads};
use super::outbox::Outbox;
use super::protocol::{OwnedRequest, Request, Version};
use super::subscriptions::Subscriptions;
use super::table::{self, Command, Scope};
use super::{Refusal, Result, Service};
use crate::auth::Role;
use crate::registry::BlockingPool;
use crate::registry::NamedCache;

const BEFORE_AUTH: [&str; 4] = ["auth", "hello", "quit", "reset"];
const WHILE_SUBSCRIBED: [&str; 7] =
    ["subscribe", "psubscribe", "unsubscribe", "punsubscribe", "ping", "quit", "reset"];

/// Clients use these as batches, so they are not refused for spanning partitions.
const KEY_BY_KEY_IN_CLUSTER: [&str; 5] = ["mget", "del", "unlink", "exists", "touch"];

pub struct Session {
    pub service: Arc<Service>,
    pub id: u64,
    listed: Option<Listed>,
    /// The latest command, until it is noted in the list of clients.
    pub last_command: Option<&'static str>,
    pub db: u32,
    pub is_authenticated: bool,
    pub has_quit: bool,
    /// Between `MULTI` and `EXEC`.
    pub queue: Option<Queue>,
    pub watched: Watched,
    pub subscriptions: Subscriptions,
    /// For the next request, which reads through to an origin.
    pub fetched: Option<Fetched>,
    /// For the next request, whose database could not be made.
    pub unmade: Option<Refusal>,
    /// Set by a request that has done nothing, and is to be run again with this.
    pub need: Option<Need>,
    /// While a script runs: when it began, from 1970.
    pub script_time: Option<Duration>,
    pub outbox: Outbox,
}

/// What a request needs before it can be answered.
pub enum Need {
    Pools(Vec<BlockingPool>),
    Fetch(Reads),
    Database(u32),
}

#[derive(Default)]
pub struct Queue {
    pub requests: Vec<(&'static Command, OwnedRequest)>,
    size: usize,
    /// A request was refused, so `EXEC` will be too.
    pub is_spoilt: bool,
    /// It has a script, or may use a database that is yet to be made.
    pub may_have_need: bool,
}

#[derive(Default)]
pub struct Watched {
    pub keys: BTreeMap<(u32, Vec<u8>), Watch>,
    /// What each number stood for. A watch says nothing about a cache that has taken the number since.
    pub caches: BTreeMap<u32, Weak<NamedCache>>,
    pub size: usize,
}

impl Session {
    /// `addresses` are the client's and the server's.
    pub fn new(service: &Arc<Service>, addresses: [SocketAddr; 2]) -> Self {
        let id = service.last_client_id.fetch_add(1, Relaxed) + 1;
        let listed = Some(service.clients.add(id, addresses));
        Session { id, listed, ..Session::for_batch(service, 0) }
    }

    /// One that stands for no client, to run other sessions' writes in.
    pub fn for_batch(service: &Arc<Service>, db: u32) -> Self {
        Session {
            id: 0,
            listed: None,
            last_command: None,
            db,
            is_authenticated: !service.tokens.is_set(Role::Data),
            has_quit: false,
            queue: None,
            watched: Watched::default(),
            subscriptions: Subscriptions::default(),
            fetched: None,
            unmade: None,
            need: None,
            script_time: None,
            outbox: Outbox::default(),
            service: Arc::clone(service),
        }
    }

    /// Makes it as it was when it connected.
    pub fn reset(&mut self) {
        self.set_name(Vec::new());
        let (id, listed, last_command) = (self.id, self.listed.take(), self.last_command);
        *self = Session { id, listed, last_command, ..Session::for_batch(&self.service, 0) };
    }

    pub fn client(&self) -> Option<&Client> {
        self.listed.as_ref().map(|listed| &*listed.client)
    }

    pub fn set_name(&self, name: Vec<u8>) {
        if let Some(client) = self.client() {
            client.state().name = name;
        }
    }

    /// Brings its line in the list of clients up to date, if it has sent anything since.
    pub fn note_activity(&mut self, version: Version) {
        let Some((last_command, client)) = self.last_command.take().zip(self.client()) else {
            return;
        };
        let mut state = client.state();
        state.active_at = Instant::now();
        state.activity = Activity {
            db: self.db,
            channels: self.subscriptions.count_of(Kind::Channel),
            patterns: self.subscriptions.count_of(Kind::Pattern),
            queued: self.queue.as_ref().map(|queue| queue.requests.len()),
            last_command: Some(last_command),
            is_resp3: version == Version::Resp3,
        };
    }

    /// Nothing more is run or delivered. The connection closes once its output is sent.
    pub fn quit(&mut self) {
        self.has_quit = true;
        self.subscriptions = Subscriptions::default();
    }

    /// Refuses to let the connection keep `size` bytes of some state.
    pub fn check_size(&self, size: usize, what: &str) -> Result {
        let limit = self.service.registry.limits().max_resp_buffer.as_usize();
        if size > limit {
            return Err(format!(
                "ERR {what} would need more than {limit} bytes; see `limits.max_resp_buffer`"
            )
            .into());
        }
        Ok(())
    }
}

impl Call<'_, '_> {
    /// Answers one request, which is not empty; or does nothing, and says what it needs.
    pub fn dispatch(&mut self, request: Request<'_>) -> ControlFlow<Need> {
        let command = match Command::find(request).and_then(|command| self.admit(command)) {
            Ok(command) => command,
            Err(refusal) => {
                self.reject(request, &refusal);
                return ControlFlow::Continue(());
            }
        };
        self.session.last_command = Some(command.name);
        if self.session.queue.is_none() || command.scope == Scope::Transaction {
            if self.may_have_need(command) {
                if self.databases.any_may_block && self.session.fetched.is_none() {
                    if self.answer_from_memory(command, request) {
                        return ControlFlow::Continue(());
                    }
                    if let Some(reads) = self.reads_through(command, request) {
                        return ControlFlow::Break(Need::Fetch(reads));
                    }
                }
                if let Some(need) = self.need(command, request) {
                    return ControlFlow::Break(need);
                }
            }
            self.run(command, request);
            if let Some(need) = self.session.need.take() {
                return ControlFlow::Break(need);
            }
        } else if let Err(refusal) = self.enqueue(command, request) {
            self.reject(request, &refusal);
        }
        ControlFlow::Continue(())
    }

    /// Runs the handler. An error replaces whatever it has replied so far.
    pub fn run(&mut self, command: &Command, request: Request<'_>) {
        let (mark, running) =
            (self.reply.mark(), self.session.service.command_stats.begin(command));
        let has_several_keys = command.scope.has_several_keys()
            && request.len() > 2
            && !(KEY_BY_KEY_IN_CLUSTER.contains(&command.name)
                && self.databases.is_open_cluster(self.session.db));
        let result = if let Some(fetched) = self.session.fetched.take() {
            fetched.and_then(|values| read_through::answer(self, command, request, &values))
        } else if has_several_keys {
            let claims = Claims::of(self.databases.catalog, self.session.db, command, request);
            self.atomically(&claims, |call| (command.run)(call, request))
        } else {
            (command.run)(self, request)
        };
        if self.session.need.is_some() {
            return self.session.service.command_stats.cancel(running);
        }
        self.session.service.command_stats.end(running, result.is_err());
        if let Err(refusal) = result {
            self.reply.rewind(mark);
            self.reply.error(&refusal.0);
        }
    }

    /// Runs `steps` with `claims` locked. In a transaction, they already are.
    pub fn atomically(
        &mut self,
        claims: &Claims<'_>,
        steps: impl FnOnce(&mut Self) -> Result,
    ) -> Result {
        if self.databases.is_locked() {
            return steps(self);
        }
        let result = self.databases.lock(claims).and_then(|()| steps(self));
        let committed = self.databases.unlock();
        self.empty_outbox(committed.is_ok());
        committed.and(result)
    }

    fn admit(&mut self, command: &'static Command) -> Result<&'static Command> {
        let name = command.name;
        if let Some(refusal) = self.session.unmade.take() {
            return Err(refusal);
        }
        if !self.session.is_authenticated && !BEFORE_AUTH.contains(&name) {
            return Err(Refusal::new("NOAUTH Authentication required."));
        }
        if self.is_only_listening() && !WHILE_SUBSCRIBED.contains(&name) {
            let allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET";
            return Err(format!(
                "ERR Can't execute '{name}': only {allowed} are allowed in this context"
            )
            .into());
        }
        Ok(command)
    }

    /// In RESP2, a subscriber could not tell a reply from a message.
    pub fn is_only_listening(&self) -> bool {
        self.reply.version == Version::Resp2 && self.session.subscriptions.count() > 0
    }

    fn enqueue(&mut self, command: &'static Command, request: Request<'_>) -> Result {
        let request = request.keep();
        let size = request.size() + self.session.queue.as_ref().map_or(0, |queue| queue.size);
        self.session.check_size(size, "the transaction")?;
        if let Some(queue) = self.session.queue.as_mut().filter(|queue| !queue.is_spoilt) {
            queue.requests.push((command, request));
            queue.size = size;
            queue.may_have_need |= matches!(command.scope, Scope::Script | Scope::Copy)
                || matches!(command.name, "select" | "script|load");
        }
        self.reply.status("QUEUED");
        Ok(())
    }

    /// For a command that Wane does not have.
    pub fn count_refused(&self, request: Request<'_>) {
        if let Some(name) = table::refused_name(&request[0], request.get(1)) {
            self.session.service.registry.refused_commands.count(name);
        }
    }

    fn reject(&mut self, request: Request<'_>, refusal: &Refusal) {
        match Command::named(&request[0], request.get(1)) {
            Some(command) => self.session.service.command_stats.reject(command),
            None if self.session.is_authenticated => self.count_refused(request),
            None => {}
        }
        if request[0].eq_ignore_ascii_case(b"exec") {
            (self.session.queue, self.session.watched) = Default::default();
            let reason = refusal.0.strip_prefix(b"ERR ").unwrap_or(&refusal.0);
            return self
                .reply
                .error(&[b"EXECABORT Transaction discarded because of: ", reason].concat());
        }
        if let Some(queue) = &mut self.session.queue {
            *queue = Queue { is_spoilt: true, ..Queue::default() };
        }
        self.reply.error(&refusal.0);
    }
}
