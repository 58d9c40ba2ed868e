//! The server's caches and plugins, by name.
//!
//! Requests read an immutable [`Catalog`] and take no lock. Changes run one at a time, on a thread
//! that may block, and always in this order: do everything that can be refused, tell the cluster,
//! save to disk, then touch the live caches and publish a new catalog. So a refused change leaves no trace.

mod blocking_pool;
mod cache_versions;
mod caches;
mod catalog;
mod cluster_catalog;
mod cluster_sync;
mod databases;
mod destroyed;
mod error;
mod named_cache;
mod named_plugin;
mod pinning;
mod plugin_health;
mod plugins;
mod refused;
mod rollout;
mod stand_in;
mod startup;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::{ArcSwap, Guard};
use tokio::sync::watch;
use wane::PluginLoader;

pub use blocking_pool::BlockingPool;
pub use catalog::Catalog;
pub use databases::IMPLICIT_DATABASES;
pub use error::Error;
pub use named_cache::{CLIENT_LEFT, NamedCache};
pub use named_plugin::NamedPlugin;
pub use refused::RefusedCommands;
pub use rollout::{Candidate, ReevaluationState, ShadowSettings};
pub use startup::Startup;

use self::cluster_catalog::{Definition, Item};
use self::cluster_sync::ClusterSync;
use self::startup::Purpose;
use crate::data_dir::{Change, DataDir};
use crate::name::Name;
use crate::plugins::{compiler, directory};
use crate::settings::Limits;

pub struct Registry {
    catalog: ArcSwap<Catalog>,
    changed: watch::Sender<()>,
    /// Held for the whole of a change.
    data_dir: Mutex<Option<DataDir>>,
    cluster: Option<ClusterSync>,
    loader: PluginLoader,
    limits: Limits,
    pub refused_commands: RefusedCommands,
}

/// Whether a name was new.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Created,
    Changed,
}

impl Registry {
    /// Call this within the runtime.
    pub fn open(
        mut startup: Startup,
        mut data_dir: Option<DataDir>,
        limits: Limits,
    ) -> anyhow::Result<Arc<Self>> {
        let mut loader = compiler::loader(&limits);
        if let Some(data_dir) = &data_dir {
            loader = loader.cache_dir(data_dir.compiled_dir());
        }
        startup.check_directories()?;
        data_dir.iter_mut().try_for_each(DataDir::tidy)?;
        let cluster = ClusterSync::join(&mut startup, data_dir.as_mut())?;
        let catalog = startup.assemble(&loader, &limits, Purpose::Serve, |path, error| {
            directory::report(&path, &error)
        })?;
        if let Some(data_dir) = &mut data_dir {
            let has_disk =
                |name: &str| catalog.cache(name).is_ok_and(|named| named.settings.has_disk());
            data_dir.report_unused_entries(has_disk);
            catalog.save_versions(data_dir);
            // Files that are new in the plugin directory since the last run.
            for (name, plugin) in &catalog.plugins {
                if plugin.history.last_from_dir.as_ref() != data_dir.last_from_dir(name) {
                    data_dir.save(Change::PutPlugin(name, &plugin.history)).map_err(Error::Disk)?;
                }
            }
        }
        let registry = Arc::new(Registry {
            catalog: ArcSwap::from_pointee(catalog),
            changed: watch::Sender::new(()),
            data_dir: Mutex::new(data_dir),
            cluster,
            loader,
            limits,
            refused_commands: RefusedCommands::default(),
        });
        for named in registry.catalog().caches.values() {
            registry.remove_when_closed(&named.cache);
        }
        registry.follow_cluster();
        registry.watch_pinning();
        registry.watch_plugin_health();
        Ok(registry)
    }

    /// What exists now. Do not hold it across an `await`.
    pub fn catalog(&self) -> Guard<Arc<Catalog>> {
        self.catalog.load()
    }

    /// Signals each new catalog.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// What is failing: the cluster, and each cache by its name. This waits for no disk or network.
    pub fn failures(&self) -> Vec<(Option<Name>, wane::Error)> {
        let (catalog, unread) = (self.catalog(), "this node has not read the cluster's caches yet");
        let cluster = self.cluster.as_ref().and_then(|cluster| cluster.health().err());
        let cluster =
            cluster.or(catalog.is_incomplete.then(|| wane::Error::Unavailable(unread.to_owned())));
        // They would all say the same.
        let caches = catalog
            .caches
            .iter()
            .filter(|(_, it)| cluster.is_none() || !it.settings.is_clustered());
        let caches =
            caches.filter_map(|(name, it)| Some((Some(name.clone()), it.cache.health().err()?)));
        let caches = Vec::from_iter(caches);
        cluster.map(|error| (None, error)).into_iter().chain(caches).collect()
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Waits for earlier changes to finish, and removes the caches that have closed.
    fn begin(self: &Arc<Self>) -> CatalogChange<'_> {
        CatalogChange { cluster: self.cluster.as_ref(), ..self.begin_alone() }
    }

    /// The same for a change that the other nodes are not to be told of.
    fn begin_alone(self: &Arc<Self>) -> CatalogChange<'_> {
        let data_dir = self.data_dir.lock().unwrap_or_else(PoisonError::into_inner);
        let catalog = Catalog::clone(&self.catalog());
        let mut change =
            CatalogChange { catalog, registry: self, data_dir, cluster: None, shared: Vec::new() };
        change.remove_closed_caches();
        change
    }
}

/// A private copy of the catalog, and the sole right to publish one.
struct CatalogChange<'a> {
    catalog: Catalog,
    registry: &'a Arc<Registry>,
    data_dir: MutexGuard<'a, Option<DataDir>>,
    cluster: Option<&'a ClusterSync>,
    /// If the change fails here after all, these are news to this node, which then tries again.
    shared: Vec<(Item, Definition)>,
}

impl CatalogChange<'_> {
    fn save(&mut self, change: Change<'_>) -> Result<(), Error> {
        self.data_dir.as_mut().map_or(Ok(()), |data_dir| data_dir.save(change).map_err(Error::Disk))
    }

    fn publish(&mut self) {
        self.cluster.inspect(|cluster| cluster.note_seen(self.shared.drain(..)));
        self.catalog.number_databases();
        self.registry.catalog.store(Arc::new(self.catalog.clone()));
        self.registry.changed.send_replace(());
    }
}
