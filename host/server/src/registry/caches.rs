//! Creating, changing and removing caches. These calls block.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::named_cache::Blueprint;
use super::{Error, NamedCache, Outcome, Registry, Transaction};
use crate::board::{Draft, Item};
use crate::data_dir::{Change, DataDir, is_full};
use crate::history::Source;
use crate::name::Name;
use crate::settings::CacheSettings;

impl Registry {
    /// Creates the cache, or if `may_replace`, gives it new settings and keeps its entries.
    pub fn put_cache(
        self: &Arc<Self>,
        name: &Name,
        settings: CacheSettings,
        may_replace: bool,
    ) -> Result<(Outcome, Arc<NamedCache>), Error> {
        let mut transaction = self.begin();
        let (catalog, limit) = (&transaction.catalog, self.limits.max_caches);
        // Only here: a cache that exists elsewhere in the cluster must not be lost to this node.
        if catalog.open_cache(name.as_str()).is_err() && catalog.caches.len() >= limit {
            return Err(Error::TooMany { things: "caches", limit });
        }
        transaction.put_cache(name, settings, may_replace)
    }

    pub fn remove_cache(self: &Arc<Self>, name: &Name) -> Result<(), Error> {
        let mut transaction = self.begin();
        let removed = transaction.catalog.cache(name.as_str())?.clone();
        if removed.settings.is_clustered() {
            transaction.post(|| Draft::deletion(Item::Cache(name.clone())))?;
        }
        let has_disk = removed.settings.has_disk();
        let change = || if has_disk { Change::Discard(name) } else { Change::RemoveCache(name) };
        match transaction.save(change()) {
            // Even the reserve was not enough, but the entries were to go anyway.
            Err(Error::Disk(error))
                if has_disk && is_full(&error) && removed.cache.clear().is_ok() =>
            {
                transaction.save(change())?
            }
            saved => saved?,
        }
        transaction.catalog.caches.remove(name);
        transaction.publish();
        // Free the entries here, and not in whichever request is the last to let go of the cache.
        if let Err(error) = removed.cache.close() {
            tracing::warn!(cache = %name, "the deleted cache did not close cleanly: {error}");
        }
        transaction.delete_discarded();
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
    if !old.has_disk() && old.writes_through() != new.writes_through() {
        return Err(Error::OtherWriteThrough(name.clone()));
    }
    Ok(())
}

impl Transaction<'_> {
    pub(super) fn put_cache(
        &mut self,
        name: &Name,
        settings: CacheSettings,
        may_replace: bool,
    ) -> Result<(Outcome, Arc<NamedCache>), Error> {
        let running = self.catalog.open_cache(name.as_str()).ok().cloned();
        match &running {
            Some(_) if !may_replace => return Err(Error::CacheExists(name.clone())),
            Some(running) => check_change(name, &running.settings, &settings)?,
            None => {}
        }
        self.catalog.check_db(name, &settings).map_err(Error::Refused)?;
        let blueprint = self
            .catalog
            .blueprint(name, settings, &self.registry.loader, &self.registry.limits)
            .map_err(Error::Refused)?;
        let has_same_surroundings = running
            .as_ref()
            .is_none_or(|running| running.settings.differs_only_in_policy(&blueprint.settings));
        let (outcome, cache) = match running {
            Some(running) => {
                self.save_cache(name, &blueprint.settings)?;
                match blueprint.apply_to(&running)? {
                    Some(changed) => (Outcome::Changed, changed),
                    None => (Outcome::Created, blueprint.build().map_err(Error::refused)?),
                }
            }
            None => (Outcome::Created, self.create_cache(name, &blueprint)?),
        };
        if outcome == Outcome::Created {
            self.registry.remove_when_closed(&cache.cache);
        }
        self.catalog.caches.insert(name.clone(), cache.clone());
        self.publish();
        if !has_same_surroundings {
            self.registry.restart_shadow(name, &cache);
        }
        tracing::info!(cache = %name, ?outcome, "cache configured");
        Ok((outcome, cache))
    }

    fn create_cache(
        &mut self,
        name: &Name,
        blueprint: &Blueprint,
    ) -> Result<Arc<NamedCache>, Error> {
        if let Some(data_dir) = self.data_dir.as_mut().filter(|_| blueprint.settings.has_disk()) {
            data_dir.prepare_entries(name).map_err(Error::Disk)?;
        }
        let built = blueprint.build().map_err(|error| match error {
            wane::Error::Disk(_) => Error::Unopened(error),
            wane::Error::Unavailable(_) => Error::Cluster(error),
            _ => Error::refused(error),
        });
        let created = built.and_then(|named| {
            // Other nodes may have written to the deleted one before they heard of its end.
            if named.settings.is_clustered() && self.was_deleted(name)? {
                named.cache.clear().map_err(Error::Cluster)?;
            }
            self.save_cache(name, &named.settings).map(|()| named)
        });
        created.inspect_err(|_| self.delete_discarded())
    }

    /// What stays is marked in the manifest, so no cache can open it before it has been deleted.
    fn delete_discarded(&mut self) {
        if let Some(Err(error)) = self.data_dir.as_mut().map(DataDir::delete_discarded) {
            tracing::warn!("{error}; the next start tries again");
        }
    }

    fn save_cache(&mut self, name: &Name, settings: &CacheSettings) -> Result<(), Error> {
        self.post_cache(name, settings)?;
        for plugin in BTreeSet::from_iter(settings.plugins()) {
            let plugin = self.catalog.plugin(plugin)?.clone();
            // A saved cache must start without the flag or config line that named its plugin's file.
            if plugin.version.source == Source::File {
                self.save(Change::PutPlugin(&plugin.name, &plugin.history))?;
            }
        }
        self.save(Change::PutCache(name, settings))
    }
}
