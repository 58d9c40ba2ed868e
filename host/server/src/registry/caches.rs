//! Creating, changing and removing caches. These calls block.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::cluster_catalog::{Item, Upload};
use super::named_cache::CachePlan;
use super::{CatalogChange, Error, NamedCache, Outcome, Registry, databases};
use crate::data_dir::{Change, DataDir, is_full};
use crate::name::Name;
use crate::plugins::history::Source;
use crate::settings::{CacheSettings, SettingsHistory};

impl Registry {
    /// Creates the cache, or if `may_replace`, gives it new settings and keeps its entries.
    pub fn put_cache(
        self: &Arc<Self>,
        name: &Name,
        settings: CacheSettings,
        may_replace: bool,
    ) -> Result<(Outcome, Arc<NamedCache>), Error> {
        let mut change = self.begin();
        let (catalog, limit) = (&change.catalog, self.limits.max_caches);
        // Only here: a cache that exists elsewhere in the cluster must not be lost to this node.
        let declared = catalog.caches.values().filter(|named| named.implicit_db.is_none()).count();
        if catalog.open_cache(name.as_str()).is_err() && declared >= limit {
            return Err(Error::TooMany { things: "caches", limit });
        }
        if catalog.open_cache(name.as_str()).is_ok() && !may_replace {
            return Err(Error::CacheExists(name.clone()));
        }
        change.put_cache(name, settings)
    }

    pub fn remove_cache(self: &Arc<Self>, name: &Name) -> Result<(), Error> {
        let mut change = self.begin();
        let removed = change.catalog.cache(name.as_str())?.clone();
        if removed.settings.is_clustered() && removed.implicit_db.is_none() {
            change.share(|| Upload::deletion(Item::Cache(name.clone())))?;
            // The cache is gone, so versions that stay are only litter.
            _ = change.share(|| Upload::deletion(Item::Versions(name.clone())));
        }
        let has_disk = removed.settings.has_disk();
        let removal = || if has_disk { Change::Discard(name) } else { Change::RemoveCache(name) };
        match change.save(removal()) {
            // Even the reserve was not enough, but the entries were to go anyway.
            Err(Error::Disk(error))
                if has_disk && is_full(&error) && removed.cache.clear().is_ok() =>
            {
                change.save(removal())?
            }
            saved => saved?,
        }
        change.catalog.caches.remove(name);
        change.publish();
        // Free the entries here, and not in whichever request is the last to let go of the cache.
        if let Err(error) = removed.cache.close() {
            tracing::warn!(cache = %name, "the deleted cache did not close cleanly: {error}");
        }
        change.delete_discarded();
        tracing::info!(cache = %name, "cache deleted");
        Ok(())
    }

    /// Has every persistent cache save all that it holds, and returns whether all could.
    pub fn flush(&self) -> bool {
        let mut is_saved = true;
        for (name, named) in &self.catalog().caches {
            if let Err(error) = named.cache.flush() {
                tracing::error!(cache = %name, "cannot save the cache: {error}");
                // All that a cluster loses is the latest reads.
                is_saved &= named.settings.is_clustered();
            }
        }
        is_saved
    }
}

/// Refuses what the running cache would, before the new settings are saved.
fn check_change(name: &Name, old: &CacheSettings, new: &CacheSettings) -> Result<(), Error> {
    if old.storage != new.storage {
        return Err(Error::OtherStorage { cache: name.clone(), storage: old.storage });
    }
    if old.scope != new.scope {
        return Err(Error::OtherScope { cache: name.clone(), scope: old.scope });
    }
    Ok(())
}

impl CatalogChange<'_> {
    pub(super) fn put_cache(
        &mut self,
        name: &Name,
        settings: CacheSettings,
    ) -> Result<(Outcome, Arc<NamedCache>), Error> {
        self.put_cache_after(name, settings, self.settings_history(name))
    }

    /// The same, with the versions that the settings are to follow.
    pub(super) fn put_cache_after(
        &mut self,
        name: &Name,
        settings: CacheSettings,
        history: SettingsHistory,
    ) -> Result<(Outcome, Arc<NamedCache>), Error> {
        let running = self.catalog.open_cache(name.as_str()).ok().cloned();
        match &running {
            Some(running) if running.implicit_db.is_some() => {
                return Err(Error::FollowsDefault(name.clone()));
            }
            Some(running) => check_change(name, &running.settings, &settings)?,
            None => {}
        }
        self.catalog.check_db(name, &settings).map_err(Error::Refused)?;
        let plan = self
            .catalog
            .plan(name, settings, &self.registry.loader, &self.registry.limits)
            .map_err(Error::Refused)?
            .after(history);
        let has_same_surroundings = running
            .as_ref()
            .is_none_or(|running| running.settings.differs_only_in_policy(&plan.settings));
        let (outcome, cache) = match running {
            Some(running) => {
                self.save_cache(name, &plan)?;
                match plan.apply_to(&running)? {
                    Some(changed) => (Outcome::Changed, changed),
                    None => (Outcome::Created, plan.build().map_err(Error::refused)?),
                }
            }
            None => (Outcome::Created, self.create_cache(name, &plan)?),
        };
        if outcome == Outcome::Created {
            self.registry.remove_when_closed(&cache.cache);
        }
        let db = cache.settings.db_number(name);
        if let Some(db) = db.and_then(|db| self.catalog.database(db)?.implicit_db) {
            let displaced = databases::name_of(db);
            tracing::warn!(cache = %name, "it takes database {db} from `{displaced}`, which keeps its entries");
        }
        self.catalog.caches.insert(name.clone(), cache.clone());
        if db == Some(0) {
            self.follow_default();
        }
        self.publish();
        if !has_same_surroundings {
            self.registry.restart_shadow(name, &cache);
        }
        tracing::info!(cache = %name, ?outcome, version = cache.history.current, "cache configured");
        Ok((outcome, cache))
    }

    fn create_cache(&mut self, name: &Name, plan: &CachePlan) -> Result<Arc<NamedCache>, Error> {
        if let Some(data_dir) = self.data_dir.as_mut().filter(|_| plan.settings.has_disk()) {
            data_dir.prepare_entries(name).map_err(Error::Disk)?;
        }
        let built = plan.build().map_err(|error| match error {
            wane::Error::Disk(_) => Error::Unopened(error),
            wane::Error::Unavailable(_) => Error::Cluster(error),
            _ => Error::refused(error),
        });
        let created = built.and_then(|named| {
            // Other nodes may have written to the deleted one before they heard of its end.
            if named.settings.is_clustered() && self.was_deleted(name)? {
                named.cache.clear().map_err(Error::Cluster)?;
            }
            self.save_cache(name, plan).map(|()| named)
        });
        created.inspect_err(|_| self.delete_discarded())
    }

    /// What stays is marked in the manifest, so no cache can open it before it has been deleted.
    pub(super) fn delete_discarded(&mut self) {
        if let Some(Err(error)) = self.data_dir.as_mut().map(DataDir::delete_discarded) {
            tracing::warn!("{error}; the next start tries again");
        }
    }

    fn save_cache(&mut self, name: &Name, plan: &CachePlan) -> Result<(), Error> {
        let CachePlan { settings, history, .. } = plan;
        self.share_cache(name, settings, history)?;
        for plugin in BTreeSet::from_iter(settings.plugins()) {
            let plugin = self.catalog.plugin(plugin)?.clone();
            // A saved cache must start without the flag or config line that named its plugin's file.
            if plugin.version.source == Source::File {
                self.save(Change::PutPlugin(&plugin.name, &plugin.history))?;
            }
        }
        self.save(Change::PutCache(name, settings, history))
    }
}
