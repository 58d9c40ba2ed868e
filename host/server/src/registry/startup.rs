//! The first catalog. `wane serve` and `wane config check` both make it here.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use wane::{Cluster, PluginError, PluginLoader, SharedBound};

use super::named_cache::CachePlan;
use super::{Catalog, NamedPlugin, databases};
use crate::data_dir::{self, Saved};
use crate::name::Name;
use crate::plugins::compiler;
use crate::plugins::directory::Found;
use crate::plugins::history::Source;
use crate::plugins::modules::{self, PluginFiles};
use crate::settings::{CacheSettings, Limits};
use crate::terminal::printable;

/// What a server starts from. Each field wins over those before it.
pub struct Startup {
    pub data_dir: Option<PathBuf>,
    pub cluster: Option<Cluster>,
    pub saved: Saved,
    pub in_plugin_dir: Vec<Found>,
    pub files: PluginFiles,
    pub declared: BTreeMap<Name, CacheSettings>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Serve,
    Check,
}

impl Startup {
    /// Verifies the directory of every cache before any is opened, so that damage stops the start with
    /// nothing changed.
    pub(super) fn check_directories(&self) -> Result<()> {
        let Some(root) = &self.data_dir else { return Ok(()) };
        let mut caches = BTreeMap::from_iter(self.saved.caches.iter().chain(&self.declared));
        let directories = data_dir::cache_directories(root);
        if let Some(&default) = caches.get(&Name::default_cache()) {
            for name in directories.iter().filter(|name| databases::number_of(name).is_some()) {
                caches.entry(name).or_insert(default);
            }
        }
        for (name, _) in caches.into_iter().filter(|(_, settings)| settings.has_disk()) {
            // Deleting its directory is the way to empty a cache of the config file, or to change its storage.
            let must_exist = self.saved.has_entries(name) && !self.declared.contains_key(name);
            if !self.saved.discarded.contains(name) {
                data_dir::check_entries(root, name, must_exist)
                    .with_context(|| format!("cannot start the cache `{name}`"))?;
            }
        }
        Ok(())
    }

    /// Checks everything, but writes nothing and opens no cache's directory.
    pub fn dry_run(
        self,
        loader: &PluginLoader,
        limits: &Limits,
        passed_over: impl FnMut(PathBuf, anyhow::Error),
    ) -> Result<Catalog> {
        self.assemble(loader, limits, Purpose::Check, passed_over)
    }

    /// Makes every cache. Files in the plugin directory that cannot be used go to
    /// `passed_over`.
    pub(super) fn assemble(
        self,
        loader: &PluginLoader,
        limits: &Limits,
        purpose: Purpose,
        mut passed_over: impl FnMut(PathBuf, anyhow::Error),
    ) -> Result<Catalog> {
        let mut caches = BTreeMap::from([(Name::default_cache(), CacheSettings::default())]);
        caches.extend(self.saved.caches);
        caches.extend(self.declared.clone());
        let start =
            if purpose == Purpose::Serve { CachePlan::build } else { CachePlan::placeholder };

        let mut histories = self.saved.plugins;
        let saved = histories.values().flat_map(|history| &history.versions);
        let accepted = Vec::from_iter(saved.map(|version| version.sha256.clone()));
        for (name, _) in modules::built_in() {
            let history = histories.remove(&name).unwrap_or_default();
            histories.insert(name.clone(), history.with_built_in_of(&name));
        }
        let mut catalog = Catalog {
            data_dir: self.data_dir,
            is_incomplete: self.cluster.is_some(),
            cluster: self.cluster,
            total_bound: limits.max_total_memory.map(|size| SharedBound::with_max_memory(size.0)),
            ..Catalog::default()
        };
        for (name, history) in histories {
            catalog.set_plugin(&name, history)?;
        }
        for Found { name, path, module } in self.in_plugin_dir {
            match module.and_then(|module| catalog.with_file(&name, module, &caches, loader)) {
                Ok(changed) => catalog = changed,
                Err(error) => passed_over(path, error),
            }
        }
        for (name, module) in self.files.into_modules() {
            catalog.set_plugin(&name, catalog.history(&name).push(Source::File, module))?;
        }

        let (mut versions, patient_loader) =
            (self.saved.versions, compiler::without_limits(loader));
        let mut for_databases = None;
        for (name, settings) in caches {
            let (history, is_declared) =
                (versions.remove(&name).unwrap_or_default(), self.declared.contains_key(&name));
            let plugins =
                Vec::from_iter(settings.plugins().filter_map(|it| catalog.plugins.get(it)));
            let is_saved = |it: &&Arc<NamedPlugin>| accepted.contains(&it.version.sha256);
            let is_known =
                |it: &&Arc<NamedPlugin>| is_saved(it) || it.version.source == Source::BuiltIn;
            let loader = if plugins.iter().all(is_known) { &patient_loader } else { loader };
            // What the config file has wrong is for its author to mend.
            let may_stand_in = |error: &anyhow::Error| match error.downcast_ref() {
                Some(PluginError::ConfigRefused { .. }) if is_declared => false,
                Some(_) if is_declared => plugins.iter().all(is_saved),
                cause => cause.is_some() && plugins.iter().all(is_known),
            };
            let plan = match catalog.plan(&name, settings.clone(), loader, limits) {
                Err(error) if purpose == Purpose::Serve && may_stand_in(&error) => {
                    let cause = printable(&format!("{error:#}"));
                    tracing::error!(cache = %name, "its hooks fail until its plugin is replaced: {cause}");
                    let standing_in = catalog.with_stand_ins(&settings)?;
                    if name == Name::default_cache() {
                        for_databases = Some(standing_in.plugins.clone());
                    }
                    standing_in.plan(&name, settings.clone(), loader, limits)
                }
                planned => planned,
            };
            let cache = catalog
                .check_db(&name, &settings)
                .and(plan)
                .and_then(|plan| Ok(start(&plan.after(history))?))
                .with_context(|| format!("cannot start the cache `{name}`"))?;
            catalog.caches.insert(name, cache);
        }
        let plugins = for_databases.unwrap_or_else(|| catalog.plugins.clone());
        let planner = Catalog { plugins, ..catalog.clone() };
        for db in catalog.databases_on_disk() {
            let name = databases::name_of(db);
            let cache = planner
                .plan_database(db, loader, limits)
                .map_err(anyhow::Error::from)
                .and_then(|plan| Ok(start(&plan)?))
                .with_context(|| format!("cannot start the cache `{name}`"))?;
            catalog.caches.insert(name, cache);
        }
        catalog.number_databases();
        Ok(catalog)
    }
}

impl Catalog {
    /// A copy with a file from the plugin directory, if it accepts its configs in `caches`.
    fn with_file(
        &self,
        name: &Name,
        module: Bytes,
        caches: &BTreeMap<Name, CacheSettings>,
        loader: &PluginLoader,
    ) -> Result<Catalog> {
        let mut catalog = self.clone();
        let Some(history) = self.history_with_file(name, module)? else { return Ok(catalog) };
        let plugin = catalog.set_plugin(name, history)?;
        let compiled = plugin.compile(loader)?;
        for (cache, settings) in caches {
            // Only this plugin's policies: the cache's other plugins may be yet to load.
            for policy in settings.all_policies() {
                if policy.plugin.as_deref() == Some(name.as_str()) {
                    policy.build(Some(compiled)).with_context(|| format!("cache `{cache}`"))?;
                }
            }
        }
        Ok(catalog)
    }
}
