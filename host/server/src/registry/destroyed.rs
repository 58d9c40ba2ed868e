//! Caches that whole-cache expiry has destroyed.
//!
//! A cache closes on its own schedule, also in the middle of a change. So the catalog may hold a
//! closed cache for a moment, and whoever meets one treats it as gone.

use std::sync::Arc;

use wane::{Cache, EventFilter};

use super::cluster_catalog::Item;
use super::{CatalogChange, Error, Registry};
use crate::data_dir::Change;
use crate::name::Name;
use crate::settings::CacheSettings;

impl Registry {
    /// Takes `cache` out of the registry once it closes. Call this within the runtime.
    pub(super) fn remove_when_closed(self: &Arc<Self>, cache: &Cache) {
        // A subscription to nothing only ends.
        let mut closing = cache.subscribe(EventFilter::only([]));
        let registry = Arc::downgrade(self);
        tokio::spawn(async move {
            closing.recv().await;
            if let Some(registry) = registry.upgrade() {
                // Every change begins by removing the closed caches.
                tokio::task::spawn_blocking(move || drop(registry.begin()));
            }
        });
    }
}

impl CatalogChange<'_> {
    /// A cache that cannot be removed from disk stays in the catalog, closed. That keeps its
    /// plugins from being deleted under the saved settings, and the next change tries again.
    pub(super) fn remove_closed_caches(&mut self) {
        let closed = self.catalog.caches.iter().filter(|(_, named)| named.cache.is_closed());
        for (name, named) in
            Vec::from_iter(closed.map(|(name, named)| (name.clone(), named.clone())))
        {
            if let Err(error) = self.forget(&name, &named.settings) {
                tracing::error!(cache = %name, "a destroyed cache is still saved: {error}");
                continue;
            }
            self.catalog.caches.remove(&name);
            self.publish();
            tracing::info!(cache = %name, "cache destroyed by whole-cache expiry");
            self.delete_discarded();
        }
    }

    fn forget(&mut self, name: &Name, settings: &CacheSettings) -> Result<(), Error> {
        if let Some(cluster) = self.registry.cluster.as_ref().filter(|_| settings.is_clustered()) {
            cluster.delete_if_unchanged(Item::Cache(name.clone())).map_err(Error::Cluster)?;
            // Versions that stay are only litter.
            _ = cluster.delete_if_unchanged(Item::Versions(name.clone()));
        }
        self.save(if settings.has_disk() {
            Change::Discard(name)
        } else {
            Change::RemoveCache(name)
        })
    }
}
