//! Keeping this node's catalog in step with the [`ClusterCatalog`].
//!
//! A change through this node's API is stored there before it takes effect here. Whenever that
//! changes, and every few seconds, a node applies each definition that differs from the last one it saw.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::cluster_catalog::{ClusterCatalog, Definition, Definitions, Item, Upload};
use super::{Catalog, CatalogChange, Error, Registry, Startup, databases};
use crate::data_dir::{Change, DataDir};
use crate::name::Name;
use crate::plugins::history::Source;
use crate::settings::{CacheScope, CacheSettings, SettingsHistory};

const POLL_INTERVAL: Duration = Duration::from_secs(3);
/// Until all of the cluster's catalog has been read once.
const FIRST_POLL_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct ClusterSync {
    stored: ClusterCatalog,
    /// The config file's shared caches, whose settings are this node's own.
    own_caches: BTreeSet<Name>,
    /// The config file's caches, which are shared only if the API changes them.
    declared: BTreeSet<Name>,
    /// The plugins that the config file or a flag names by their files.
    from_files: BTreeSet<Name>,
    seen: Mutex<BTreeMap<Item, Definition>>,
}

impl ClusterSync {
    /// Joins the cluster, if there is one, and replaces what was saved by what its catalog has now.
    pub fn join(startup: &mut Startup, mut data_dir: Option<&mut DataDir>) -> Result<Option<Self>> {
        let Some(cluster) = &startup.cluster else { return Ok(None) };
        let (stored, saved, mut seen) =
            (ClusterCatalog::join(cluster)?, &mut startup.saved, BTreeMap::new());
        for (item, definition) in stored.all().found {
            match &item {
                Item::Cache(name) if startup.declared.contains_key(name) => {}
                // It is started later, so that one which cannot run here does not stop this node.
                Item::Cache(name) => {
                    if saved.caches.get(name).is_some_and(CacheSettings::is_clustered) {
                        saved.caches.remove(name);
                        data_dir
                            .iter_mut()
                            .try_for_each(|dir| dir.save(Change::RemoveCache(name)))?;
                    }
                    continue;
                }
                Item::Versions(_) | Item::Database(_) => continue,
                // But the config file may need a plugin.
                Item::Plugin(name) => {
                    let own = saved.plugins.get(name).cloned().unwrap_or_default();
                    let Ok(history) = stored.history(name, &definition, &own) else { continue };
                    data_dir
                        .iter_mut()
                        .try_for_each(|dir| dir.save(Change::PutPlugin(name, &history)))?;
                    saved.plugins.insert(name.clone(), history);
                }
            }
            seen.insert(item, definition);
        }
        let declared = || startup.declared.iter();
        let shared = declared().filter(|(_, settings)| settings.scope == CacheScope::Shared);
        Ok(Some(ClusterSync {
            stored,
            own_caches: shared.map(|(name, _)| name.clone()).collect(),
            declared: declared().map(|(name, _)| name.clone()).collect(),
            from_files: startup.files.names().cloned().collect(),
            seen: Mutex::new(seen),
        }))
    }

    pub fn health(&self) -> wane::Result<()> {
        self.stored.health()
    }

    pub fn settings_history(&self, cache: &Name) -> wane::Result<Option<SettingsHistory>> {
        let stored = self.stored.get(&Item::Versions(cache.clone()))?;
        Ok(stored.and_then(|definition| definition.settings_history()))
    }

    pub fn note_seen(&self, definitions: impl IntoIterator<Item = (Item, Definition)>) {
        self.seen().extend(definitions);
    }

    /// Marks the item as deleted, unless another node has changed it since this one last looked.
    pub fn delete_if_unchanged(&self, item: Item) -> wane::Result<()> {
        let Some(seen) = self.seen().get(&item).cloned() else { return Ok(()) };
        let deletion = Upload::deletion(item);
        self.stored.replace(&seen, &deletion)?;
        // Whatever is there now that is not a deletion is a new cache to this node.
        self.note_seen([(deletion.item, deletion.definition)]);
        Ok(())
    }

    fn seen(&self) -> MutexGuard<'_, BTreeMap<Item, Definition>> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Files win at start, also over definitions that could only be read later.
    fn skip_declared(&self, definitions: &BTreeMap<Item, Definition>) {
        let is_declared = |item: &Item| match item {
            Item::Cache(name) => self.declared.contains(name),
            Item::Plugin(name) => self.from_files.contains(name),
            Item::Versions(_) | Item::Database(_) => false,
        };
        for (item, definition) in definitions.iter().filter(|(item, _)| is_declared(item)) {
            self.seen().entry(item.clone()).or_insert_with(|| definition.clone());
        }
    }

    fn is_unseen(&self, item: &Item, definition: &Definition) -> bool {
        let is_own = matches!(item, Item::Cache(name) if self.own_caches.contains(name));
        !is_own && self.seen().get(item) != Some(definition)
    }

    /// What this node has that belongs in the cluster's catalog.
    fn uploads(&self, catalog: &Catalog, is_wanted: impl Fn(&Item) -> bool) -> Vec<Upload> {
        let was_shared =
            |item: &Item| self.seen().get(item).is_some_and(|definition| !definition.is_deletion());
        let plugins = catalog.plugins.iter().filter(|(name, plugin)| {
            let item = Item::Plugin(Name::clone(name));
            is_wanted(&item) && (plugin.version.source == Source::Uploaded || was_shared(&item))
        });
        let clustered = catalog.caches.iter().filter(|(name, named)| {
            named.settings.is_clustered() && !self.declared.contains(*name)
        });
        let versions = clustered.clone().filter(|(name, named)| {
            named.implicit_db.is_none() && is_wanted(&Item::Versions(Name::clone(name)))
        });
        let versions = versions.map(|(name, named)| Upload::versions(name, &named.history));
        let caches = clustered.filter(|(name, named)| {
            let item = if named.implicit_db.is_some() { Item::Database } else { Item::Cache };
            is_wanted(&item(Name::clone(name)))
        });
        let caches = caches.map(|(name, named)| match named.implicit_db {
            Some(_) => Upload::database(name),
            None => Upload::cache(name, &named.settings),
        });
        let plugins = plugins.map(|(name, plugin)| Upload::plugin(name, &plugin.history));
        plugins.chain(versions).chain(caches).collect()
    }
}

impl Registry {
    /// Applies the cluster's catalog now, and then whenever it changes. Call this within the runtime.
    pub(super) fn follow_cluster(self: &Arc<Self>) {
        let Some(cluster) = &self.cluster else { return };
        let (mut changes, registry) = (cluster.stored.changes(), Arc::downgrade(self));
        let mut problems = self.apply_cluster_catalog(BTreeSet::new());
        tokio::spawn(async move {
            loop {
                let is_incomplete = registry.upgrade().is_some_and(|it| it.catalog().is_incomplete);
                let interval = if is_incomplete { FIRST_POLL_INTERVAL } else { POLL_INTERVAL };
                _ = tokio::time::timeout(interval, changes.recv()).await;
                while changes.try_recv().is_some() {}
                let Some(registry) = registry.upgrade() else { return };
                let applying =
                    tokio::task::spawn_blocking(move || registry.apply_cluster_catalog(problems));
                problems = applying.await.unwrap_or_default();
            }
        });
    }

    /// Returns what could not be applied. Those that are not among `known` are logged.
    fn apply_cluster_catalog(self: &Arc<Self>, known: BTreeSet<String>) -> BTreeSet<String> {
        let Some(cluster) = &self.cluster else { return known };
        let (Definitions { found: definitions, is_complete }, is_first) =
            (cluster.stored.all(), self.catalog().is_incomplete);
        if is_first {
            cluster.skip_declared(&definitions);
        }
        let mut news = Vec::from_iter(
            definitions.iter().filter(|(item, definition)| cluster.is_unseen(item, definition)),
        );
        // Caches go before others take their `db`, and plugins after their last user.
        news.sort_by_key(|(item, definition)| match item {
            Item::Cache(_) if definition.is_deletion() => 0,
            Item::Plugin(_) if definition.is_deletion() => 2,
            _ => 1,
        });
        let mut problems = BTreeSet::new();
        for (item, _) in news {
            if let Err(error) = self.apply_definition(cluster, item) {
                problems
                    .insert(format!("cannot apply the cluster's {item} on this node: {error:#}"));
            }
        }
        if is_first && is_complete {
            let mut change = self.begin_alone();
            change.catalog.is_incomplete = false;
            change.publish();
        }
        for upload in
            cluster.uploads(&self.catalog(), |item| is_complete && !definitions.contains_key(item))
        {
            if cluster.stored.restore(&upload).unwrap_or(false) {
                tracing::info!(
                    "the cluster lacked the {}, so this node has posted it",
                    upload.item
                );
            }
        }
        problems
            .difference(&known)
            .for_each(|problem| tracing::error!("{}", problem.escape_debug()));
        if is_complete { problems } else { &problems | &known }
    }

    fn apply_definition(self: &Arc<Self>, cluster: &ClusterSync, item: &Item) -> Result<()> {
        let mut change = self.begin_alone();
        // This node may have replaced the definition meanwhile.
        let Some(definition) =
            cluster.stored.get(item)?.filter(|definition| cluster.is_unseen(item, definition))
        else {
            return Ok(());
        };
        match item {
            Item::Plugin(name) if definition.is_deletion() => match change.remove_plugin(name) {
                Err(Error::NoSuchPlugin { .. } | Error::BuiltIn(_)) => {}
                removed => removed?,
            },
            Item::Plugin(name) => {
                let history =
                    cluster.stored.history(name, &definition, &change.catalog.history(name))?;
                change.set_plugin_history(name, history.with_built_in_of(name))?;
            }
            Item::Cache(name) => {
                let settings =
                    (!definition.is_deletion()).then(|| definition.settings()).transpose()?;
                change.drop_if_other_scope(name, settings.as_ref())?;
                if let Some(settings) = settings {
                    // A node of the first release changes settings and leaves their versions alone.
                    let own = change.settings_history(name);
                    let stored = cluster.settings_history(name)?;
                    let stored = stored.filter(|it| it.is_at(&settings) || own.versions.is_empty());
                    change.put_cache_after(name, settings, stored.unwrap_or(own))?;
                }
            }
            // Usually they have come with the settings, or are ahead of them.
            Item::Versions(name) => {
                if let Ok(running) = change.catalog.cache_with_own_settings(name).cloned()
                    && let Some(history) = definition.settings_history()
                    && history.is_at(&running.settings)
                    && history != running.history
                    && !cluster.declared.contains(name)
                {
                    change.put_cache_after(name, running.settings.clone(), history)?;
                }
            }
            // So that `FLUSHALL`, notifications and sweeps here take it in before a client selects it.
            Item::Database(name) => {
                if let Some(db) =
                    databases::number_of(name).filter(|_| change.catalog.is_clustered(0))
                {
                    change.make_database(db, |_| {})?;
                }
            }
        }
        cluster.note_seen([(item.clone(), definition)]);
        Ok(())
    }
}

impl CatalogChange<'_> {
    /// Stores a change in the cluster's catalog, unless it is for this node alone.
    pub(super) fn share(&mut self, upload: impl FnOnce() -> Upload) -> Result<(), Error> {
        let Some(cluster) = self.cluster else { return Ok(()) };
        let upload = upload();
        cluster.stored.put(&upload).map_err(Error::Cluster)?;
        self.shared.push((upload.item, upload.definition));
        Ok(())
    }

    /// Shares a cluster cache, after any of its plugins that only this node has.
    pub(super) fn share_cache(
        &mut self,
        name: &Name,
        settings: &CacheSettings,
        history: &SettingsHistory,
    ) -> Result<(), Error> {
        let Some(cluster) = self.cluster.filter(|_| settings.is_clustered()) else { return Ok(()) };
        for plugin in BTreeSet::from_iter(settings.plugins()) {
            let plugin = self.catalog.plugin(plugin)?.clone();
            if plugin.version.source == Source::File {
                let upload = Upload::plugin(&plugin.name, &plugin.history);
                if cluster.is_unseen(&upload.item, &upload.definition) {
                    self.share(|| upload)?;
                }
            }
        }
        // First, so that a node which hears of the settings finds their version.
        self.share(|| Upload::versions(name, history))?;
        self.share(|| Upload::cache(name, settings))
    }

    /// Whether the last cluster cache of this name was deleted.
    pub(super) fn was_deleted(&self, name: &Name) -> Result<bool, Error> {
        let definition = self.cluster.map(|cluster| cluster.stored.get(&Item::Cache(name.clone())));
        Ok(definition
            .transpose()
            .map_err(Error::Cluster)?
            .flatten()
            .is_some_and(|definition| definition.is_deletion()))
    }

    /// Drops a running cache that cannot become `settings`. Its entries are not this node's to remove.
    fn drop_if_other_scope(&mut self, name: &Name, settings: Option<&CacheSettings>) -> Result<()> {
        let Ok(running) = self.catalog.cache(name.as_str()).map(|named| &named.settings) else {
            return Ok(());
        };
        if settings.map_or(CacheScope::Local, |settings| settings.scope) == running.scope {
            return Ok(());
        }
        // Every node starts with a `default`, asked for or not.
        ensure!(
            running.is_clustered() || (*name == Name::default_cache() && !running.has_disk()),
            "it has a local cache of that name; delete that one"
        );
        self.save(Change::RemoveCache(name))?;
        self.catalog.caches.remove(name);
        self.publish();
        tracing::info!(cache = %name, "cache deleted by another node");
        Ok(())
    }
}
