//! The cluster's catalog: the definitions of the plugins and caches that were made through any node's API.
//!
//! It is itself a partitioned cache, under a name that no other can have.
//!
//! ```text
//! cache/NAME            its settings as JSON, or null once it has been deleted
//! versions/NAME         the versions of those settings, apart so that the first release passes them over
//! database/NAME         when a node last made that undeclared database
//! plugin/NAME           its versions as JSON, or null
//! module/NAME/SHA256    a module as it was uploaded
//! ```

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use wane::{Cache, Cluster, EventFilter, KeyPage, Scope, Subscription};

use crate::name::Name;
use crate::plugins::history::{History, Version};
use crate::plugins::modules::sha256;
use crate::settings::{CacheSettings, SettingsHistory};
use crate::time::unix_ms;

/// The longest string that Redis takes. Each node has its own, lower, limits.
const MAX_VALUE_SIZE: usize = 512 << 20;

/// A cluster has no more partitions, and each has an equal share of a listing's cursors.
const MAX_PARTITIONS: u64 = 256;
const LONGEST_PARTIAL_READ: Duration = Duration::from_secs(5);

pub struct ClusterCatalog(Cache);

pub struct Definitions {
    pub found: BTreeMap<Item, Definition>,
    /// False if some partition could not be read.
    pub is_complete: bool,
}

/// Plugins sort first, since caches need them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    Plugin(Name),
    Cache(Name),
    Versions(Name),
    Database(Name),
}

/// A cache's settings or a plugin's versions, or that it has been deleted.
#[derive(Clone, PartialEq, Eq)]
pub struct Definition {
    json: Bytes,
}

/// A definition that is yet to be stored, with the modules that it names.
pub struct Upload {
    pub item: Item,
    pub definition: Definition,
    modules: Vec<Version>,
}

impl Upload {
    pub fn cache(name: &Name, settings: &CacheSettings) -> Self {
        Upload {
            item: Item::Cache(name.clone()),
            definition: Definition::of(settings),
            modules: Vec::new(),
        }
    }

    pub fn versions(name: &Name, history: &SettingsHistory) -> Self {
        let definition = Definition::of(history);
        Upload { item: Item::Versions(name.clone()), definition, modules: Vec::new() }
    }

    pub fn plugin(name: &Name, history: &History) -> Self {
        let history = History { last_from_dir: None, ..history.clone().without_built_in() };
        Upload {
            item: Item::Plugin(name.clone()),
            definition: Definition::of(&history),
            modules: history.versions,
        }
    }

    /// It differs each time, so that it is news to a node that has seen the database deleted.
    pub fn database(name: &Name) -> Self {
        let definition = Definition::of(&unix_ms(SystemTime::now()));
        Upload { item: Item::Database(name.clone()), definition, modules: Vec::new() }
    }

    pub fn deletion(item: Item) -> Self {
        Upload { item, definition: Definition::of(&()), modules: Vec::new() }
    }
}

impl Definition {
    fn of(value: &impl serde::Serialize) -> Self {
        Definition {
            json: serde_json::to_vec(value).expect("settings and versions are JSON").into(),
        }
    }

    pub fn is_deletion(&self) -> bool {
        self.json == "null"
    }

    pub fn settings(&self) -> Result<CacheSettings> {
        serde_json::from_slice(&self.json).context("its settings may be from a later release")
    }

    /// `None` if they have been deleted, or are from a later release.
    pub fn settings_history(&self) -> Option<SettingsHistory> {
        serde_json::from_slice(&self.json).ok()
    }

    fn history(&self) -> Result<History> {
        serde_json::from_slice(&self.json).context("its versions may be from a later release")
    }
}

impl ClusterCatalog {
    pub fn join(cluster: &Cluster) -> Result<Self> {
        let builder = Cache::builder().max_value_size(MAX_VALUE_SIZE);
        let cache =
            builder.cluster(cluster, ".board", Scope::Partitioned).ignore_maxmemory().build();
        cache.map(ClusterCatalog).context("cannot join the cluster")
    }

    pub fn health(&self) -> wane::Result<()> {
        self.0.health()
    }

    pub fn changes(&self) -> Subscription {
        self.0.subscribe(EventFilter::all().values(false))
    }

    pub fn get(&self, item: &Item) -> wane::Result<Option<Definition>> {
        Ok(self.0.peek(item.key())?.map(|json| Definition { json: json.into() }))
    }

    /// All that can be read now.
    pub fn all(&self) -> Definitions {
        let mut definitions = Definitions { found: BTreeMap::new(), is_complete: true };
        let (mut next, mut limit, began) = (Some(0), 1000, Instant::now());
        while let Some(cursor) = next {
            let Ok(page) = self.0.keys("", cursor, limit) else {
                // A page that fails loses the keys before the failure, so go on key by key.
                if std::mem::replace(&mut limit, 1) == 1 {
                    definitions.is_complete = false;
                    let following =
                        (cursor + 1).next_multiple_of(KeyPage::CURSORS / MAX_PARTITIONS);
                    next = (following < KeyPage::CURSORS && began.elapsed() < LONGEST_PARTIAL_READ)
                        .then_some(following);
                }
                continue;
            };
            for item in page.keys.iter().filter_map(|listed| Item::parse(&listed.key)) {
                match self.get(&item) {
                    Ok(definition) => {
                        definitions.found.extend(definition.map(|definition| (item, definition)))
                    }
                    Err(_) => definitions.is_complete = false,
                }
            }
            next = page.next;
        }
        definitions
    }

    /// Replaces the item's definition, and removes the modules that only the old one named.
    pub fn put(&self, upload: &Upload) -> wane::Result<()> {
        self.put_modules(upload)?;
        let old = self.0.get_and_put(upload.item.key(), &upload.definition.json)?;
        let history = old.and_then(|json| Definition { json: json.into() }.history().ok());
        let is_kept = |old: &Version| upload.modules.iter().any(|new| new.sha256 == old.sha256);
        for dropped in history.iter().flat_map(|old| &old.versions).filter(|old| !is_kept(old)) {
            // The definition is stored, so a module that stays is only litter.
            _ = self.0.remove(module_key(upload.item.name(), dropped));
        }
        Ok(())
    }

    /// Stores a definition that Redis has lost, unless another node has been quicker.
    pub fn restore(&self, upload: &Upload) -> wane::Result<bool> {
        self.put_modules(upload)?;
        self.0.put_if_absent(upload.item.key(), &upload.definition.json)
    }

    /// Does nothing unless the item's definition is `old`. This is for a definition without modules.
    pub fn replace(&self, old: &Definition, new: &Upload) -> wane::Result<()> {
        self.0.replace_if(new.item.key(), &old.json, &new.definition.json).map(drop)
    }

    fn put_modules(&self, upload: &Upload) -> wane::Result<()> {
        for version in &upload.modules {
            let key = module_key(upload.item.name(), version);
            if self.0.peek(&key)?.is_none_or(|module| module[..] != version.module) {
                self.0.put(key, &version.module)?;
            }
        }
        Ok(())
    }

    /// The versions in a plugin's definition. Modules that are not in `own` are fetched and checked.
    pub fn history(&self, name: &Name, definition: &Definition, own: &History) -> Result<History> {
        let mut history =
            History { last_from_dir: own.last_from_dir.clone(), ..definition.history()? };
        for mut version in std::mem::take(&mut history.versions) {
            let module = match own.versions.iter().find(|own| own.sha256 == version.sha256) {
                Some(own) => Some(own.module.clone()),
                None => self.0.peek(module_key(name, &version))?.map(Bytes::from),
            };
            match module.filter(|module| sha256(module) == version.sha256) {
                Some(module) => {
                    version.module = module;
                    history.versions.push(version);
                }
                None if version.number == history.serving => {
                    bail!(
                        "its module is missing from Redis, or does not match its SHA-256; upload it again"
                    )
                }
                None => tracing::warn!(plugin = %name, "version {} is lost", version.number),
            }
        }
        Ok(history)
    }
}

impl Item {
    pub fn name(&self) -> &Name {
        let (Item::Plugin(name) | Item::Cache(name) | Item::Versions(name) | Item::Database(name)) =
            self;
        name
    }

    fn kind(&self) -> &'static str {
        match self {
            Item::Plugin(_) => "plugin",
            Item::Cache(_) => "cache",
            Item::Versions(_) => "versions",
            Item::Database(_) => "database",
        }
    }

    fn key(&self) -> String {
        format!("{}/{}", self.kind(), self.name())
    }

    fn parse(key: &[u8]) -> Option<Self> {
        match str::from_utf8(key).ok()?.split_once('/')? {
            ("plugin", name) => name.parse().ok().map(Item::Plugin),
            ("cache", name) => name.parse().ok().map(Item::Cache),
            ("versions", name) => name.parse().ok().map(Item::Versions),
            ("database", name) => name.parse().ok().map(Item::Database),
            _ => None,
        }
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} `{}`", self.kind(), self.name())
    }
}

fn module_key(plugin: &Name, version: &Version) -> String {
    format!("module/{plugin}/{}", version.sha256)
}
