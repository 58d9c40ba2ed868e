//! Redis's databases 1 to 15, which exist without being declared.
//!
//! Each is made on first use, as a cache that follows `default`'s settings and shares its bound. None is
//! saved: those with a disk are found again by their directories, and those of a cluster in its catalog.

use std::sync::Arc;

use wane::{Cache, PluginLoader};

use super::cluster_catalog::Upload;
use super::named_cache::CachePlan;
use super::{Catalog, CatalogChange, Error, NamedCache, Registry};
use crate::data_dir;
use crate::name::Name;
use crate::settings::{CacheSettings, Limits};

/// The numbers below this need no cache to declare them.
pub const IMPLICIT_DATABASES: u32 = 16;

pub(super) fn name_of(db: u32) -> Name {
    Name::lossy(&format!("default.{db}"))
}

pub(super) fn number_of(name: &Name) -> Option<u32> {
    (1..IMPLICIT_DATABASES).find(|&db| name_of(db) == *name)
}

impl Catalog {
    /// The caches that Redis clients can reach, with their numbers, in the order of their names.
    #[inline]
    pub fn databases(&self) -> impl Iterator<Item = (u32, &Arc<NamedCache>)> {
        self.named_databases().map(|(db, _, named)| (db, named))
    }

    #[inline]
    pub fn named_databases(&self) -> impl Iterator<Item = (u32, &Name, &Arc<NamedCache>)> {
        self.numbered.iter().map(|(db, name, named)| (*db, name, named))
    }

    #[inline]
    pub fn database(&self, number: u32) -> Option<&Arc<NamedCache>> {
        self.databases().find_map(|(own, named)| (own == number).then_some(named))
    }

    pub fn is_clustered(&self, db: u32) -> bool {
        self.database(db).is_some_and(|named| named.settings.is_clustered())
    }

    /// The first that is a cluster cache.
    pub fn clustered_database(&self) -> Option<u32> {
        self.databases().find_map(|(db, named)| named.settings.is_clustered().then_some(db))
    }

    /// Whether it is one for [`Registry::make_database`].
    pub fn may_make_database(&self, db: u32) -> bool {
        (1..IMPLICIT_DATABASES).contains(&db) && self.database(db).is_none()
    }

    /// A cache that declares a number takes it from one that was made for it.
    pub(super) fn number_databases(&mut self) {
        if let Some(default) = self.caches.get("default") {
            self.template = default.settings.clone();
        }
        let declared = || self.caches.iter().filter_map(|(name, it)| it.settings.db_number(name));
        let number = |name, named: &NamedCache| match named.implicit_db {
            Some(db) => declared().all(|taken| taken != db).then_some(db),
            None => named.settings.db_number(name),
        };
        let numbered = self.caches.iter().filter_map(|(name, named)| {
            Some((number(name, named)?, name.clone(), Arc::clone(named)))
        });
        self.numbered = numbered.collect();
    }

    /// Those that have a directory from an earlier run.
    pub(super) fn databases_on_disk(&self) -> Vec<u32> {
        let has_disk = self.cache("default").is_ok_and(|default| default.settings.has_disk());
        let names = self.data_dir.iter().filter(|_| has_disk);
        let names = names.flat_map(|root| data_dir::cache_directories(root));
        let undeclared = names.filter(|name| !self.caches.contains_key(name));
        undeclared.filter_map(|name| number_of(&name)).collect()
    }

    pub(super) fn plan_database(
        &self,
        db: u32,
        loader: &PluginLoader,
        limits: &Limits,
    ) -> Result<CachePlan, Error> {
        let default = self.caches.get("default").map_or(&self.template, |it| &it.settings);
        let settings = default.for_other_databases();
        let plan = self.plan(&name_of(db), settings, loader, limits).map_err(Error::Refused)?;
        let builder = plan.builder.shared_bound(&self.shared_bound);
        let history = self.caches.get("default").map_or(plan.history, |it| it.history.clone());
        Ok(CachePlan { builder, history, implicit_db: Some(db), ..plan })
    }
}

impl CacheSettings {
    /// An origin knows keys and not databases, so with it they would all hold the same.
    fn for_other_databases(&self) -> CacheSettings {
        let mut settings = CacheSettings { db: None, ..self.clone() };
        if settings.origin.take().is_some() {
            (settings.stale_while_revalidate, settings.stale_if_error) = (None, None);
            (settings.negative_ttl, settings.load_timeout) = (None, None);
            settings.policy.refresh_after = None;
            settings.policies.values_mut().for_each(|policy| policy.refresh_after = None);
        }
        settings
    }
}

impl Registry {
    /// Makes the database, unless it exists by now, and shows it to `prepare` before anyone can use it. This blocks.
    pub fn make_database(
        self: &Arc<Self>,
        db: u32,
        prepare: impl FnOnce(&Cache),
    ) -> Result<(), Error> {
        let mut change = self.begin();
        if change.catalog.is_incomplete {
            // The cluster may have a cache with this number, or another `default`.
            return Err(Error::CacheUnknown(name_of(db).to_string()));
        }
        change.make_database(db, prepare)
    }
}

impl CatalogChange<'_> {
    pub(super) fn make_database(
        &mut self,
        db: u32,
        prepare: impl FnOnce(&Cache),
    ) -> Result<(), Error> {
        let (name, Registry { loader, limits, .. }) = (name_of(db), &**self.registry);
        if !self.catalog.may_make_database(db) {
            return Ok(());
        }
        if self.catalog.caches.contains_key(&name) {
            return Err(Error::DatabaseNameTaken { name, db });
        }
        let plan = self.catalog.plan_database(db, loader, limits)?;
        if plan.settings.is_clustered() {
            self.share(|| Upload::database(&name))?;
        }
        // What could not be deleted before must not come back.
        if let Some(data_dir) = self.data_dir.as_mut().filter(|_| plan.settings.has_disk()) {
            data_dir.delete_discarded().map_err(Error::Disk)?;
        }
        let named = plan.build().map_err(Error::Unopened)?;
        prepare(&named.cache);
        self.registry.remove_when_closed(&named.cache);
        self.catalog.caches.insert(name.clone(), named);
        self.publish();
        tracing::info!(cache = %name, db, "database made with the settings of `default`");
        Ok(())
    }

    /// Gives the databases the settings that `default` has just got.
    pub(super) fn follow_default(&mut self) {
        let Registry { loader, limits, .. } = &**self.registry;
        for (name, running) in self.catalog.caches.clone() {
            let Some(db) = running.implicit_db else { continue };
            let changed = self.catalog.plan_database(db, loader, limits).and_then(|plan| {
                let CacheSettings { storage, scope, .. } = running.settings;
                let is_alike = (plan.settings.storage, plan.settings.scope) == (storage, scope);
                if is_alike { plan.apply_to(&running) } else { Ok(None) }
            });
            match changed {
                Ok(Some(changed)) => _ = self.catalog.caches.insert(name, changed),
                // Its entries stay on their disk or in their cluster, and its next use makes it anew.
                Ok(None) => _ = self.catalog.caches.remove(&name),
                Err(error) => tracing::error!(cache = %name, "it keeps its old settings: {error}"),
            }
        }
    }
}
