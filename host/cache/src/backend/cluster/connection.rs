//! A node's connection to its cluster: joining, which may have to wait for Redis, and its health.

use std::sync::{Arc, Weak};
use std::time::Duration;

use super::redis::names::Names;
use super::redis::requirements::check_requirements;
use super::redis::router::Router;
use super::redis::seeds::Seeds;
use super::redis::subscriber::Subscriber;
use super::setup::ClusterBuilder;
use crate::base::error::{Error, Result};
use crate::base::sync::Mutex;

const LOOK_INTERVAL: Duration = Duration::from_millis(250);

/// Its threads end soon after it is dropped.
pub(super) struct Connection {
    pub router: Arc<Router>,
    pub subscriber: Arc<Subscriber>,
    pub names: Names,
    pub settings: ClusterBuilder,
    /// Why it has not joined yet. Until it has, no request is sent.
    obstacle: Mutex<Option<Error>>,
}

impl Connection {
    pub fn open(settings: &ClusterBuilder) -> Result<Arc<Self>> {
        let seeds = Seeds::parse(&settings.urls)?;
        let names = Names::new(&seeds, &settings.namespace, settings.partitions);
        let router = Router::start(seeds, names.claim_key(), settings.timeout)?;
        let subscriber = Subscriber::start(Arc::clone(&router), names.patterns())?;
        let (settings, obstacle) = (settings.clone(), Mutex::default());
        let connection = Arc::new(Connection { router, subscriber, names, settings, obstacle });
        match connection.join() {
            Err(error) if !connection.may_wait_out(&error) => return Err(error),
            joined => *connection.obstacle.lock() = joined.err(),
        }
        let (weak, thread) = (Arc::downgrade(&connection), std::thread::Builder::new());
        let spawned = thread.name("wane-cluster".to_owned()).spawn(move || look_after(&weak));
        spawned.map(|_| connection).map_err(|error| Error::Thread(Arc::new(error)))
    }

    /// Whether a cache is to be built in spite of `error`.
    pub fn may_wait_out(&self, error: &Error) -> bool {
        self.settings.joins_later && matches!(error, Error::Unavailable(_))
    }

    pub fn check_joined(&self) -> Result<()> {
        self.obstacle.lock().clone().map_or(Ok(()), Err)
    }

    pub fn health(&self) -> Result<()> {
        self.check_joined()?;
        self.slots().try_for_each(|slot| self.router.health(slot))?;
        self.subscriber.health()
    }

    fn slots(&self) -> impl Iterator<Item = u16> {
        (0..self.names.partitions()).map(|partition| self.names.slot(partition))
    }

    fn join(&self) -> Result<()> {
        self.router.await_routes()?;
        check_requirements(&self.router, &self.names, self.settings.allows_eviction)?;
        self.subscriber.await_subscription()?;
        self.names.check_layout(&self.router)
    }

    fn try_to_join(&self) {
        let obstacle = self.join().err().map(|error| match error {
            Error::Unavailable(_) => error,
            error => Error::Unavailable(format!("this node cannot join the cluster: {error}")),
        });
        *self.obstacle.lock() = obstacle;
    }
}

/// Joins if that is still to do, and tells the log of each change.
fn look_after(connection: &Weak<Connection>) {
    let (mut logged, mut warned) = (None, None);
    while let Some(connection) = connection.upgrade() {
        let failure = connection.health().err().map(|error| error.to_string());
        match &failure {
            _ if failure == logged => {}
            Some(failure) => tracing::error!("the cluster is failing: {}", failure.escape_debug()),
            None => tracing::info!("the cluster works"),
        }
        logged = failure;
        let slots = connection.slots().filter(|_| !connection.settings.allows_eviction);
        let warning = slots.filter_map(|slot| connection.router.eviction_warning(slot)).min();
        if let Some(new) = warning.as_ref().filter(|_| warning != warned) {
            tracing::warn!("{new}");
        }
        warned = warning.or(warned);

        if connection.check_joined().is_err() {
            connection.try_to_join();
        } else if logged.is_none() {
            // Redis may have lost it, and the next node to join must still be checked against it.
            _ = connection.names.check_layout(&connection.router);
        }
        drop(connection);
        std::thread::sleep(LOOK_INTERVAL);
    }
}
