//! The HTTP front end.
//!
//! A request goes from the [`listener`] to the [`router`], which finds it among the [`routes`], checks
//! its [`access`] and runs its handler.

mod accept;
mod access;
mod body;
mod caches;
mod conditions;
mod console;
mod entries;
mod events;
mod expiries;
mod explain;
mod freshness;
mod json;
mod keys;
mod listener;
mod metrics;
mod metrics_format;
mod openapi;
mod plugins;
mod problem;
mod purge;
mod query;
mod readiness;
mod reply;
mod rollback;
mod rollout;
mod router;
mod routes;
mod socket;
mod target;
mod timer;
mod trial;
mod verdicts;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::thread::available_parallelism;

use http_body_util::{Either, Full};
use tokio::sync::{Semaphore, watch};
use wane::Cache;

pub use access::Access;
pub use entries::MISS;
pub use json::BytesField;
pub use listener::serve;

use self::events::EventStream;
use self::problem::Problem;
use crate::registry::{NamedCache, Registry};

type Request = hyper::Request<hyper::body::Incoming>;
type Response = hyper::Response<Either<Full<bytes::Bytes>, Box<EventStream>>>;
type Result<T = Response> = std::result::Result<T, Problem>;

/// What the handlers share.
pub struct App {
    registry: Arc<Registry>,
    access: Access,
    subscribers: Arc<Semaphore>,
    /// Listings of caches in memory take turns, so that they cannot crowd out other requests.
    listings: Arc<Semaphore>,
    shutting_down: watch::Sender<bool>,
}

impl App {
    pub fn new(registry: Arc<Registry>, access: Access) -> Self {
        let max_subscribers = registry.limits().max_subscribers as usize;
        App {
            registry,
            access,
            subscribers: Arc::new(Semaphore::new(max_subscribers.min(Semaphore::MAX_PERMITS))),
            listings: Arc::new(Semaphore::new(
                available_parallelism().map_or(1, NonZeroUsize::get),
            )),
            shutting_down: watch::Sender::new(false),
        }
    }

    fn shutdown_begun(&self) -> impl Future<Output = ()> + use<> {
        let mut shutting_down = self.shutting_down.subscribe();
        // An error means that the app is gone, which is as good.
        async move { _ = shutting_down.wait_for(|&begun| begun).await }
    }

    fn cache(&self, name: &str) -> Result<Arc<NamedCache>> {
        Ok(self.registry.catalog().cache(name)?.clone())
    }

    /// Runs `work`, which loads nothing, on a cache: in its blocking pool if it may block, and otherwise
    /// right here. Before it goes to the pool, `shortcut` may answer in its place.
    #[inline]
    async fn with_cache<T>(
        &self,
        name: &str,
        shortcut: impl FnOnce(&NamedCache) -> Option<T>,
        work: impl FnOnce(&NamedCache) -> Result<T>,
    ) -> Result<T> {
        let named = {
            let catalog = self.registry.catalog();
            let named = catalog.cache(name)?;
            if !named.steps_may_block() {
                return work(named);
            }
            if let Some(answer) = shortcut(named) {
                return Ok(answer);
            }
            named.clone()
        };
        // Boxed, to keep the future that every entry request moves about small.
        Box::pin(named.pool.run(|| work(&named))).await
    }

    /// Runs `work` on all of a cache, which takes long even in memory.
    async fn with_whole_cache<T>(
        &self,
        name: &str,
        work: impl FnOnce(&Cache) -> Result<T>,
    ) -> Result<T> {
        let named = self.cache(name)?;
        named.pool.run(|| work(&named.cache)).await
    }

    /// Runs `work` where it can compile, write to disk or wait without holding up other requests.
    /// It runs to its end even if the client goes away, so a change is never left half made.
    async fn blocking(
        &self,
        work: impl FnOnce(&Arc<Registry>) -> Result + Send + 'static,
    ) -> Result {
        let registry = self.registry.clone();
        tokio::task::spawn_blocking(move || work(&registry)).await.map_err(Problem::internal)?
    }
}
