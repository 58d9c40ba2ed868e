//! A snapshot of the caches and plugins that exist.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use wane::{CacheBuilder, Cluster, Plugin, PluginLoader, SharedBound};

use super::named_cache::{CachePlan, NamedCache};
use super::{Error, NamedPlugin};
use crate::data_dir::entries_dir;
use crate::name::Name;
use crate::plugins::history::History;
use crate::plugins::truncation;
use crate::settings::{CacheSettings, Limits, Named, PolicySettings};

#[derive(Clone, Default)]
pub struct Catalog {
    pub caches: BTreeMap<Name, Arc<NamedCache>>,
    pub plugins: BTreeMap<Name, Arc<NamedPlugin>>,
    pub(super) data_dir: Option<PathBuf>,
    pub cluster: Option<Cluster>,
    /// Those of `caches` that Redis clients can reach. It is brought up to date when the catalog is published.
    pub(super) numbered: Vec<(u32, Name, Arc<NamedCache>)>,
    /// The latest settings of `default`, which outlast it if it expires or is deleted.
    pub(super) template: CacheSettings,
    /// For `default` and the databases that follow it.
    pub(super) shared_bound: SharedBound,
    /// For all of the caches.
    pub(super) total_bound: Option<SharedBound>,
    /// The cluster may have caches that this node has not been able to hear of.
    pub(super) is_incomplete: bool,
}

impl Catalog {
    pub fn cache(&self, name: &str) -> Result<&Arc<NamedCache>, Error> {
        self.caches.get(name).ok_or_else(|| self.no_such_cache(name))
    }

    /// Like [`Catalog::cache`], for callers that would not notice by themselves that it has closed.
    pub fn open_cache(&self, name: &str) -> Result<&Arc<NamedCache>, Error> {
        let open = self.caches.get(name).filter(|named| !named.cache.is_closed());
        open.ok_or_else(|| self.no_such_cache(name))
    }

    fn no_such_cache(&self, name: &str) -> Error {
        let name = name.to_owned();
        if self.is_incomplete { Error::CacheUnknown(name) } else { Error::NoSuchCache(name) }
    }

    /// Refuses a `db` that is not this cache's to take.
    pub(super) fn check_db(&self, name: &Name, settings: &CacheSettings) -> anyhow::Result<()> {
        let Some(db) = settings.db else { return Ok(()) };
        ensure!(
            (db == 0) == (*name == Name::default_cache()),
            "`db` is 0 for the cache `default`, and from 1 up for any other"
        );
        match self
            .caches
            .iter()
            .find(|(other, named)| *other != name && named.settings.db == Some(db))
        {
            Some((other, _)) => {
                bail!("the cache `{other}` already has `db` {db}; choose another number")
            }
            None => Ok(()),
        }
    }

    pub fn plugin(&self, name: &str) -> Result<&Arc<NamedPlugin>, Error> {
        let unknown = || Error::NoSuchPlugin {
            name: name.to_owned(),
            known: self.plugins.keys().cloned().collect(),
        };
        self.plugins.get(name).ok_or_else(unknown)
    }

    /// The plugin as it would be with `version` in service.
    pub fn plugin_at(&self, name: &str, version: Option<u64>) -> Result<Arc<NamedPlugin>, Error> {
        let plugin = self.plugin(name)?;
        let Some(number) = version.filter(|&number| number != plugin.version.number) else {
            return Ok(plugin.clone());
        };
        let mut history = plugin.history.clone();
        history.serve(number);
        Ok(Arc::new(NamedPlugin::new(plugin.name.clone(), history)?))
    }

    /// The plugin that `policy` names, at `version` if a request gives one as `plugin_version`.
    pub fn plugin_of(
        &self,
        policy: &PolicySettings,
        version: Option<u64>,
    ) -> Result<Option<Arc<NamedPlugin>>, Error> {
        match &policy.plugin {
            Some(name) => self.plugin_at(name, version).map(Some).map_err(Error::refused),
            None if version.is_none() => Ok(None),
            None => Err(Error::Refused(anyhow!("`plugin_version` needs a policy with a plugin"))),
        }
    }

    /// A copy for trying `plugin` in place of the version in service.
    pub(super) fn with_plugin(&self, plugin: &Arc<NamedPlugin>) -> Catalog {
        let mut catalog = self.clone();
        catalog.plugins.insert(plugin.name.clone(), plugin.clone());
        catalog
    }

    /// The caches with a policy that names `plugin`.
    pub fn users_of<'a>(
        &'a self,
        plugin: &'a Name,
    ) -> impl Iterator<Item = (&'a Name, &'a Arc<NamedCache>)> {
        self.caches
            .iter()
            .filter(|(_, user)| user.settings.plugins().any(|used| used == plugin.as_str()))
    }

    /// Empty for a name that is new.
    pub(super) fn history(&self, plugin: &Name) -> History {
        self.plugins.get(plugin).map(|plugin| plugin.history.clone()).unwrap_or_default()
    }

    /// The history with a file from the plugin directory in service. `None` if it has not changed.
    pub(super) fn history_with_file(
        &self,
        plugin: &Name,
        module: Bytes,
    ) -> anyhow::Result<Option<History>> {
        let changed = self.history(plugin).push_from_dir(module.clone());
        if changed.is_some()
            && let Some(running) = self.plugins.get(plugin)
        {
            truncation::check_whole(&module, &running.version.module)?;
        }
        Ok(changed)
    }

    pub(super) fn set_plugin(
        &mut self,
        name: &Name,
        history: History,
    ) -> Result<Arc<NamedPlugin>, Error> {
        let plugin = Arc::new(NamedPlugin::new(name.clone(), history)?);
        self.plugins.insert(name.clone(), plugin.clone());
        Ok(plugin)
    }

    /// Checks `settings`, with this catalog's versions of the plugins that they name.
    pub(super) fn plan(
        &self,
        name: &Name,
        mut settings: CacheSettings,
        loader: &PluginLoader,
        limits: &Limits,
    ) -> anyhow::Result<CachePlan> {
        let policy = settings.policy.build(self.plugin_for(&settings.policy, loader)?)?;
        let builder = settings.builder_with(policy.clone(), limits)?;
        let directory = self.data_dir.as_deref().map(|root| entries_dir(root, name));
        let builder = settings.with_storage(builder, directory)?;
        let builder = settings.with_scope(builder, name, self.cluster.as_ref())?;
        let is_default = *name == Name::default_cache();
        let builder = if is_default { builder.shared_bound(&self.shared_bound) } else { builder };
        let builder = self.total_bound.iter().fold(builder, CacheBuilder::shared_bound);
        settings.on_failure = Some(Named(settings.on_failure()));
        let mut policies = BTreeMap::new();
        for (name, policy) in &settings.policies {
            let built = self.plugin_for(policy, loader).and_then(|plugin| {
                let policy = policy.build(plugin)?;
                builder.clone().policy(policy.clone()).validate()?;
                Ok(policy)
            });
            policies.insert(name.clone(), built.with_context(|| format!("policies.{name}"))?);
        }
        let running = self.caches.get(name);
        let implicit_db = running.and_then(|running| running.implicit_db);
        let history = running.map(|running| running.history.clone()).unwrap_or_default();
        Ok(CachePlan { settings, history, builder, policy, policies, implicit_db })
    }

    fn plugin_for(
        &self,
        policy: &PolicySettings,
        loader: &PluginLoader,
    ) -> anyhow::Result<Option<&Plugin>> {
        let Some(name) = &policy.plugin else { return Ok(None) };
        Ok(Some(self.plugin(name)?.compile(loader)?))
    }
}
