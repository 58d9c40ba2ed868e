//! Loading, swapping, rolling back and removing plugins. These calls block.

use std::sync::Arc;

use anyhow::anyhow;
use bytes::Bytes;
use wane::Plugin;

use super::cluster_catalog::{Item, Upload};
use super::named_cache::CachePlan;
use super::{Catalog, CatalogChange, Error, NamedCache, NamedPlugin, Outcome, Registry};
use crate::data_dir::Change;
use crate::name::Name;
use crate::plugins::history::{History, Source};
use crate::settings::CacheSettings;

impl Registry {
    /// Loads an uploaded module under `name`.
    pub fn put_plugin(
        self: &Arc<Self>,
        name: &Name,
        module: Bytes,
    ) -> Result<(Outcome, Arc<NamedPlugin>), Error> {
        self.begin().put_plugin(name, module)
    }

    /// Keeps an uploaded module beside the version in service, and returns its number. A new name
    /// has no such version and no user, so there it is loaded as any other.
    pub fn stage_plugin(
        self: &Arc<Self>,
        name: &Name,
        module: Bytes,
    ) -> Result<(Outcome, Arc<NamedPlugin>, u64), Error> {
        let mut change = self.begin();
        if !change.catalog.plugins.contains_key(name) {
            let (outcome, plugin) = change.put_plugin(name, module)?;
            let number = plugin.version.number;
            return Ok((outcome, plugin, number));
        }
        // The caches' configs are not tried: a shadow may bring a new one with it.
        self.loader.load(name.as_str(), &module).map_err(Error::refused)?;
        let mut history = change.catalog.history(name);
        let number = history.stage(module);
        let plugin = change.set_plugin_history(name, history)?;
        tracing::info!(plugin = %name, version = number, "plugin stored without going live");
        Ok((Outcome::Changed, plugin, number))
    }

    /// Loads a file from the plugin directory, if its content has changed.
    pub fn reload_plugin(self: &Arc<Self>, name: &Name, module: Bytes) -> Result<(), Error> {
        let mut change = self.begin_alone();
        match change.catalog.history_with_file(name, module).map_err(Error::Refused)? {
            Some(history) => change.swap(name, history).map(drop),
            None => Ok(()),
        }
    }

    /// Goes to the version `to`, or to the one that the version in service replaced.
    pub fn roll_back_plugin(
        self: &Arc<Self>,
        name: &Name,
        to: Option<u64>,
    ) -> Result<Arc<NamedPlugin>, Error> {
        let mut change = self.begin();
        let mut history = change.catalog.plugin(name.as_str())?.history.clone();
        let number = to.or(history.previous().map(|version| version.number));
        history.serve(number.ok_or_else(|| Error::NoEarlierVersion(name.clone()))?);
        change.swap(name, history)
    }

    /// Removes an unused plugin with all its versions. If it hid a built-in one, that one is back.
    pub fn remove_plugin(self: &Arc<Self>, name: &Name) -> Result<(), Error> {
        self.begin().remove_plugin(name)
    }

    pub fn compile<'a>(&self, plugin: &'a NamedPlugin) -> Result<&'a Plugin, Error> {
        plugin.compile(&self.loader).map_err(Error::refused)
    }

    /// The same module, for a trial: nothing that it logs is kept.
    pub fn compile_without_log(&self, plugin: &NamedPlugin) -> Result<Plugin, Error> {
        // While this one lives, the loader does not compile the module again.
        self.compile(plugin)?;
        let loader = self.loader.clone().log_to(drop);
        loader.load(plugin.name.as_str(), &plugin.version.module).map_err(Error::refused)
    }
}

impl CatalogChange<'_> {
    fn put_plugin(
        &mut self,
        name: &Name,
        module: Bytes,
    ) -> Result<(Outcome, Arc<NamedPlugin>), Error> {
        let exists = self.catalog.plugins.contains_key(name);
        let is_added = |plugin: &&Arc<NamedPlugin>| plugin.history.get(0).is_none();
        let limit = self.registry.limits.max_plugins;
        if !exists && self.catalog.plugins.values().filter(is_added).count() >= limit {
            return Err(Error::TooMany { things: "plugins", limit });
        }
        let history = self.catalog.history(name).push(Source::Uploaded, module);
        let plugin = self.swap(name, history)?;
        Ok((if exists { Outcome::Changed } else { Outcome::Created }, plugin))
    }

    /// Like [`Self::swap`], but no cache is touched if the version in service stays.
    pub(super) fn set_plugin_history(
        &mut self,
        name: &Name,
        history: History,
    ) -> Result<Arc<NamedPlugin>, Error> {
        let running = self.catalog.plugins.get(name);
        let Some(plugin) = running.and_then(|it| it.with_history(&history)).map(Arc::new) else {
            return self.swap(name, history);
        };
        self.share(|| Upload::plugin(name, &history))?;
        self.save(Change::PutPlugin(name, &history))?;
        self.catalog.plugins.insert(name.clone(), plugin.clone());
        self.publish();
        Ok(plugin)
    }

    /// Puts `plugin` in service and gives `cache` new settings. They are stored one after the other,
    /// so the order is one in which a restart or another node finds a config that its plugin accepts.
    pub(super) fn swap_with_settings(
        &mut self,
        plugin: &Arc<NamedPlugin>,
        cache: &Name,
        settings: CacheSettings,
    ) -> Result<(), Error> {
        let Registry { loader, limits, .. } = &**self.registry;
        let check = |catalog: &Catalog, settings: &CacheSettings| {
            catalog.plan(cache, settings.clone(), loader, limits).map(drop)
        };
        let (NamedPlugin { name, history, .. }, next) =
            (&**plugin, self.catalog.with_plugin(plugin));
        check(&next, &settings).map_err(Error::Refused)?;
        if check(&next, &self.catalog.cache(cache.as_str())?.settings).is_ok() {
            self.swap(name, history.clone())?;
            return self.put_cache(cache, settings).map(drop);
        }
        if check(&self.catalog, &settings).is_err() {
            return Err(Error::Refused(anyhow!(
                "the two versions of `{name}` refuse each other's config; upload the new one under another name, and shadow that"
            )));
        }
        let is_default = *cache == Name::default_cache();
        self.prepare_swaps(&next, name, |other, user| {
            other != cache && !(is_default && user.implicit_db.is_some())
        })?;
        self.put_cache(cache, settings)?;
        self.swap(name, history.clone()).map(drop)
    }

    /// Moves every cache that uses `name` to the version that `history` has in service, or none.
    pub(super) fn swap(
        &mut self,
        name: &Name,
        history: History,
    ) -> Result<Arc<NamedPlugin>, Error> {
        let replaced = self.catalog.plugins.get(name).cloned();
        let plugin = self.catalog.set_plugin(name, history)?;
        self.registry.compile(&plugin)?;
        let swaps = self.prepare_swaps(&self.catalog, name, |_, _| true)?;
        self.share(|| Upload::plugin(name, &plugin.history))?;
        self.save(Change::PutPlugin(name, &plugin.history))?;

        for (user, cache, plan) in swaps {
            // A cache that was destroyed meanwhile needs no new policy, and is about to be removed.
            if let Some(changed) = plan.apply_to(&cache)? {
                self.catalog.caches.insert(user, changed);
            }
        }
        if let Some(replaced) = replaced {
            plugin.inherit_log(&replaced);
        }
        self.publish();
        let (version, sha256) = (plugin.version.number, &plugin.version.sha256);
        tracing::info!(plugin = %name, version, %sha256, "plugin loaded");
        Ok(plugin)
    }

    /// Makes new policies for each cache that uses the plugin, or names every cache whose config it refuses.
    fn prepare_swaps(
        &self,
        catalog: &Catalog,
        plugin: &Name,
        is_included: impl Fn(&Name, &NamedCache) -> bool,
    ) -> Result<Vec<(Name, Arc<NamedCache>, CachePlan)>, Error> {
        let mut swaps = Vec::new();
        let mut refusals = Vec::new();
        for (name, user) in catalog.users_of(plugin).filter(|(name, it)| is_included(name, it)) {
            match catalog.plan(
                name,
                user.settings.clone(),
                &self.registry.loader,
                &self.registry.limits,
            ) {
                Ok(plan) => swaps.push((name.clone(), user.clone(), plan)),
                Err(error) => refusals.push(format!("cache `{name}`: {error:#}")),
            }
        }
        if refusals.is_empty() {
            return Ok(swaps);
        }
        Err(Error::Refused(anyhow!(
            "the previous version is still serving; {}",
            refusals.join("; ")
        )))
    }

    pub(super) fn remove_plugin(&mut self, name: &Name) -> Result<(), Error> {
        let versions = &self.catalog.plugin(name.as_str())?.history.versions;
        if versions.iter().all(|version| version.source == Source::BuiltIn) {
            return Err(Error::BuiltIn(name.clone()));
        }
        let caches: Vec<Name> =
            self.catalog.users_of(name).map(|(cache, _)| cache.clone()).collect();
        if !caches.is_empty() {
            return Err(Error::InUse { plugin: name.clone(), caches });
        }
        self.share(|| Upload::deletion(Item::Plugin(name.clone())))?;
        self.save(Change::RemovePlugin(name))?;
        self.catalog.plugins.remove(name);
        let built_in = History::default().with_built_in_of(name);
        if built_in.current().is_some() {
            self.catalog.set_plugin(name, built_in)?;
        }
        self.publish();
        tracing::info!(plugin = %name, "plugin deleted");
        Ok(())
    }
}
