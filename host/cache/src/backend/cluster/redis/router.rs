//! Sending each request to its primary, in a standalone Redis, behind Sentinels or in a Redis Cluster.
//!
//! A thread watches each server, and their reports make the [`Routes`]. So a request talks to one
//! server alone, and a server that hangs holds up only the requests that are for it.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use redis::{Connection, ErrorKind, RedisError, RedisResult, ServerErrorKind};

use super::report::{Greeting, Inquiry, Report, refusal};
use super::routes::{Primary, Routes};
use super::seeds::Seeds;
use super::server::{Address, Problem, Server};
use crate::base::error::{Error, Result};
use crate::base::sync::{Condvar, Mutex, wait};

const WATCH_INTERVAL: Duration = Duration::from_millis(250);
/// Between tries at a slot that is moving.
const RETRY_DELAY: Duration = Duration::from_millis(10);

/// Raises a standalone primary's term, also when it is full.
const CLAIM: &str = "#!lua flags=allow-oom
if tonumber(redis.call('HGET', KEYS[1], 'term') or 0) < tonumber(ARGV[1]) then
  redis.call('HSET', KEYS[1], 'term', ARGV[1], 'run', ARGV[2])
end";

/// Its threads end soon after it is dropped.
pub(crate) struct Router {
    seeds: Seeds,
    claim_key: String,
    pub timeout: Duration,
    state: Mutex<RouterState>,
    reported: Condvar,
}

struct RouterState {
    routes: Routes,
    /// Those that are watched.
    servers: HashMap<Address, Arc<Server>>,
}

impl Router {
    pub fn start(seeds: Seeds, claim_key: String, timeout: Duration) -> Result<Arc<Self>> {
        #[cfg(feature = "cluster-tls")]
        if seeds.servers.iter().any(|it| matches!(it.addr(), redis::ConnectionAddr::TcpTls { .. }))
        {
            // This fails if the program has chosen a provider, which is as good.
            _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        }
        let state = RouterState {
            routes: Routes::new(seeds.addresses().collect()),
            servers: HashMap::new(),
        };
        let (state, reported) = (Mutex::new(state), Condvar::new());
        let router = Arc::new(Router { seeds, claim_key, timeout, state, reported });
        router.staff(&mut router.state.lock())?;
        Ok(router)
    }

    /// Waits up to the timeout for the first reports, and fails if they name no primary.
    pub fn await_routes(&self) -> Result<()> {
        // A watcher that gets no answer says so only after the timeout.
        let (give_up, mut state) =
            (Instant::now() + self.timeout + WATCH_INTERVAL, self.state.lock());
        while !(state.routes.is_decided()
            && (!state.routes.is_cluster() || state.routes.publishers().is_ok()))
            && let Some(left) = give_up.checked_duration_since(Instant::now())
        {
            state = wait(&self.reported, state, Some(left));
        }
        state.routes.publishers().map(drop).map_err(Problem::at_start)
    }

    /// Waits for any server's next report.
    pub(super) fn await_report(&self, longest: Duration) {
        drop(wait(&self.reported, self.state.lock(), Some(longest)));
    }

    pub fn is_cluster(&self) -> bool {
        self.state.lock().routes.is_cluster()
    }

    pub fn primary_of(&self, slot: u16) -> Option<Address> {
        self.state.lock().routes.primary_of(slot).ok().map(|primary| primary.address)
    }

    /// Fails if the slot's primary is away or takes no writes, as far as its watcher knows.
    pub fn health(&self, slot: u16) -> Result<()> {
        let (primary, server) = self.route(slot)?;
        server.check_answers()?;
        match self.state.lock().routes.report(&primary.address) {
            Some(Ok(Report { refusal: Some(refusal), .. })) => Err(refusal.clone()),
            Some(Err(problem)) => Err(problem.clone().into()),
            _ => Ok(()),
        }
    }

    pub(super) fn report_of(&self, address: &str) -> Option<Report> {
        self.state.lock().routes.report(address)?.clone().ok()
    }

    /// The servers on which all notices can be heard.
    pub(super) fn publishers(&self) -> Result<Vec<Arc<Server>>, Problem> {
        let state = self.state.lock();
        Ok(state
            .routes
            .publishers()?
            .into_iter()
            .map(|address| self.server(&state, address))
            .collect())
    }

    /// Runs `request`, which must be safe to repeat, on the slot's primary.
    pub fn run<T>(
        &self,
        slot: u16,
        request: impl Fn(&mut Connection) -> RedisResult<T>,
    ) -> Result<T> {
        self.try_run(slot, request).map_err(|failure| match failure {
            RequestFailure::Unreached(problem) => problem.into(),
            RequestFailure::Refused(server, error) => refusal(&server, &error),
        })
    }

    pub(super) fn try_run<T>(
        &self,
        slot: u16,
        request: impl Fn(&mut Connection) -> RedisResult<T>,
    ) -> Result<T, RequestFailure> {
        let (give_up, mut moved_to) = (Instant::now() + self.timeout, None);
        loop {
            let (primary, mut server) = self.route(slot).map_err(RequestFailure::Unreached)?;
            if let Some(left) =
                primary.usable_from.and_then(|at| at.checked_duration_since(Instant::now()))
            {
                if Instant::now() + left > give_up {
                    let problem = format!("{} is taking over", primary.address);
                    return Err(RequestFailure::Unreached(Problem::Away(problem)));
                }
                std::thread::sleep(left);
                continue;
            }
            let was_moved = moved_to.is_some();
            if let Some(address) = moved_to.take() {
                server = self.server(&self.state.lock(), address);
            }
            server.check_answers().map_err(RequestFailure::Unreached)?;
            let idle = server.take_idle();
            let was_idle = idle.is_some();
            let attempt = idle.map_or_else(|| self.connect(&server, &primary), Ok);
            let error = match attempt.map(|mut connection| (request(&mut connection), connection)) {
                Ok((Ok(reply), connection)) => {
                    server.keep(connection);
                    return Ok(reply);
                }
                Ok((Err(error), connection)) if error.code().is_some() => {
                    server.keep(connection);
                    error
                }
                Ok((Err(error), _)) | Err(error) => {
                    server.note_failure(&error);
                    // The server may just have closed a connection that was idle.
                    if was_idle && !error.is_timeout() && Instant::now() < give_up {
                        continue;
                    }
                    return Err(RequestFailure::Unreached(server.problem(&error)));
                }
            };
            use ServerErrorKind::{Ask, Moved, TryAgain};
            if !matches!(error.kind(), ErrorKind::Server(Moved | Ask | TryAgain))
                || Instant::now() >= give_up
            {
                return Err(RequestFailure::Refused(server, error));
            }
            if error.kind() == ErrorKind::Server(Moved) {
                moved_to = error
                    .redirect_node()
                    .map(|(address, _)| with_host_of(&server.address, address));
            }
            if was_moved || moved_to.is_none() {
                std::thread::sleep(RETRY_DELAY);
            }
        }
    }

    fn route(&self, slot: u16) -> Result<(Primary, Arc<Server>), Problem> {
        let state = self.state.lock();
        let primary = state.routes.primary_of(slot)?;
        let server = self.server(&state, primary.address.clone());
        Ok((primary, server))
    }

    fn server(&self, state: &RouterState, address: Address) -> Arc<Server> {
        let known = state.servers.get(&address).cloned();
        known.unwrap_or_else(|| {
            Server::new(address.clone(), self.seeds.locate(&address), self.timeout)
        })
    }

    /// A standalone server may have changed its role since its watcher last asked.
    fn connect(&self, server: &Server, primary: &Primary) -> RedisResult<Connection> {
        let mut connection = server.connect()?;
        if !self.is_cluster() {
            let greeting = Greeting::ask(&mut connection, &mut true)?;
            if !greeting.is_primary() {
                return Err(std::io::Error::other("it is a replica").into());
            }
            if primary.run.as_ref().is_some_and(|run| *run != greeting.run(&server.address)) {
                return Err(std::io::Error::other("it has just restarted").into());
            }
        }
        Ok(connection)
    }

    /// Starts a watcher for each new server, and lets those of the others end.
    fn staff(self: &Arc<Self>, state: &mut RouterState) -> Result<()> {
        state.servers.retain(|address, _| state.routes.reports.contains_key(address));
        let new =
            state.routes.reports.keys().filter(|address| !state.servers.contains_key(*address));
        for address in Vec::from_iter(new.cloned()) {
            let (router, server) = (Arc::downgrade(self), self.server(state, address.clone()));
            let watcher =
                Watcher { server: Arc::clone(&server), connection: None, may_ask_info: true };
            let thread = std::thread::Builder::new().name("wane-redis".to_owned());
            thread
                .spawn(move || watcher.run(&router))
                .map_err(|error| Error::Thread(Arc::new(error)))?;
            state.servers.insert(address, server);
        }
        Ok(())
    }
}

pub(super) enum RequestFailure {
    Unreached(Problem),
    Refused(Arc<Server>, RedisError),
}

/// A redirection leaves out the host if it is the same.
fn with_host_of(asked: &str, address: &str) -> Address {
    match asked.rsplit_once(':') {
        Some((host, _)) if address.starts_with(':') && !address[1..].contains(':') => {
            format!("{host}{address}").into()
        }
        _ => address.into(),
    }
}

struct Watcher {
    server: Arc<Server>,
    connection: Option<Connection>,
    may_ask_info: bool,
}

impl Watcher {
    fn run(mut self, router: &Weak<Router>) {
        while router.upgrade().is_some_and(|router| self.look(&router)) {
            std::thread::sleep(WATCH_INTERVAL);
        }
    }

    /// Returns whether the server is still to be watched.
    fn look(&mut self, router: &Arc<Router>) -> bool {
        let was_connected = self.connection.is_some();
        let report = match self.ask(router) {
            Err(error) if was_connected && !error.is_timeout() => self.ask(router),
            report => report,
        };
        match &report {
            Ok(_) => self.server.note_answer(),
            Err(error) => self.server.note_failure(error),
        }
        let report = report.unwrap_or_else(|error| Err(self.server.problem(&error)));
        let (address, mut state) = (&self.server.address, router.state.lock());
        if !state.servers.get(address).is_some_and(|watched| Arc::ptr_eq(watched, &self.server)) {
            return false;
        }
        state.routes.take_in(address, report);
        if let Err(error) = router.staff(&mut state) {
            tracing::warn!("cannot watch a Redis server: {error}");
        }
        let claim = state.routes.missing_claim(address).cloned();
        drop(state);
        router.reported.notify_all();
        if let (Some(claim), Some(connection)) = (claim, &mut self.connection) {
            let mut call = redis::cmd("EVAL");
            call.arg(CLAIM).arg(1).arg(&router.claim_key).arg(claim.term).arg(claim.run);
            // The next look tries again.
            if call.exec(connection).is_err_and(|error| error.code().is_none()) {
                self.connection = None;
            }
        }
        true
    }

    fn ask(&mut self, router: &Router) -> RedisResult<Result<Report, Problem>> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                self.may_ask_info = true;
                self.server.connect()?
            }
        };
        let has_choice = router.state.lock().routes.has_choice();
        let claim_key = has_choice.then_some(&*router.claim_key);
        let inquiry =
            Inquiry { server: &self.server, service: router.seeds.service.as_deref(), claim_key };
        let report = inquiry.make(&mut connection, &mut self.may_ask_info)?;
        self.connection = Some(connection);
        Ok(report)
    }
}
