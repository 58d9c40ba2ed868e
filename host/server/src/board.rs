//! Where a cluster's nodes post the plugins and caches that were made through their APIs.
//!
//! The board is itself a partitioned cache, under a name that no other can have.
//!
//! ```text
//! cache/NAME            its settings as JSON, or null once it has been deleted
//! plugin/NAME           its versions as JSON, or null
//! module/NAME/SHA256    a module as it was uploaded
//! ```

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use wane::{Cache, Cluster, EventFilter, KeyPage, Scope, Subscription};

use crate::history::{History, Version};
use crate::modules::sha256;
use crate::name::Name;
use crate::settings::CacheSettings;

/// The longest string that Redis takes. Each node has its own, lower, limits.
const MAX_VALUE_SIZE: usize = 512 << 20;

/// A cluster has no more partitions, and each has an equal share of a listing's cursors.
const MAX_PARTITIONS: u64 = 256;
const LONGEST_PARTIAL_READ: Duration = Duration::from_secs(5);

pub struct Board(Cache);

pub struct Posts {
    pub found: BTreeMap<Item, Post>,
    /// False if some partition could not be read.
    pub is_complete: bool,
}

/// Plugins sort first, since caches need them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    Plugin(Name),
    Cache(Name),
}

/// What the board says of an item.
#[derive(Clone, PartialEq, Eq)]
pub struct Post {
    json: Bytes,
}

/// A post that is yet to go up, with the modules that it names.
pub struct Draft {
    pub item: Item,
    pub post: Post,
    modules: Vec<Version>,
}

impl Draft {
    pub fn cache(name: &Name, settings: &CacheSettings) -> Self {
        Draft { item: Item::Cache(name.clone()), post: Post::of(settings), modules: Vec::new() }
    }

    pub fn plugin(name: &Name, history: &History) -> Self {
        let history = History { last_from_dir: None, ..history.clone().without_built_in() };
        Draft {
            item: Item::Plugin(name.clone()),
            post: Post::of(&history),
            modules: history.versions,
        }
    }

    pub fn deletion(item: Item) -> Self {
        Draft { item, post: Post::of(&()), modules: Vec::new() }
    }
}

impl Post {
    fn of(value: &impl serde::Serialize) -> Self {
        Post { json: serde_json::to_vec(value).expect("settings and versions are JSON").into() }
    }

    pub fn is_deletion(&self) -> bool {
        self.json == "null"
    }

    pub fn settings(&self) -> Result<CacheSettings> {
        serde_json::from_slice(&self.json).context("its settings may be from a later release")
    }

    fn history(&self) -> Result<History> {
        serde_json::from_slice(&self.json).context("its versions may be from a later release")
    }
}

impl Board {
    pub fn join(cluster: &Cluster) -> Result<Self> {
        let builder = Cache::builder().max_value_size(MAX_VALUE_SIZE);
        let cache =
            builder.cluster(cluster, ".board", Scope::Partitioned).ignore_maxmemory().build();
        cache.map(Board).context("cannot join the cluster")
    }

    pub fn health(&self) -> wane::Result<()> {
        self.0.health()
    }

    pub fn changes(&self) -> Subscription {
        self.0.subscribe(EventFilter::all().values(false))
    }

    pub fn get(&self, item: &Item) -> wane::Result<Option<Post>> {
        Ok(self.0.peek(item.key())?.map(|json| Post { json: json.into() }))
    }

    /// All that can be read now.
    pub fn all(&self) -> Posts {
        let mut posts = Posts { found: BTreeMap::new(), is_complete: true };
        let (mut next, mut limit, began) = (Some(0), 1000, Instant::now());
        while let Some(cursor) = next {
            let Ok(page) = self.0.keys("", cursor, limit) else {
                // A page that fails loses the keys before the failure, so go on key by key.
                if std::mem::replace(&mut limit, 1) == 1 {
                    posts.is_complete = false;
                    let following =
                        (cursor + 1).next_multiple_of(KeyPage::CURSORS / MAX_PARTITIONS);
                    next = (following < KeyPage::CURSORS && began.elapsed() < LONGEST_PARTIAL_READ)
                        .then_some(following);
                }
                continue;
            };
            for item in page.keys.iter().filter_map(|listed| Item::parse(&listed.key)) {
                match self.get(&item) {
                    Ok(post) => posts.found.extend(post.map(|post| (item, post))),
                    Err(_) => posts.is_complete = false,
                }
            }
            next = page.next;
        }
        posts
    }

    /// Replaces the item's post, and removes the modules that only the old one named.
    pub fn put(&self, draft: &Draft) -> wane::Result<()> {
        self.put_modules(draft)?;
        let old = self.0.get_and_put(draft.item.key(), &draft.post.json)?;
        let history = old.and_then(|json| Post { json: json.into() }.history().ok());
        let is_kept = |old: &Version| draft.modules.iter().any(|new| new.sha256 == old.sha256);
        for dropped in history.iter().flat_map(|old| &old.versions).filter(|old| !is_kept(old)) {
            // The post is up, so a module that stays is only litter.
            _ = self.0.remove(module_key(draft.item.name(), dropped));
        }
        Ok(())
    }

    /// Puts up a post that Redis has lost, unless another node has been quicker.
    pub fn restore(&self, draft: &Draft) -> wane::Result<bool> {
        self.put_modules(draft)?;
        self.0.put_if_absent(draft.item.key(), &draft.post.json)
    }

    fn put_modules(&self, draft: &Draft) -> wane::Result<()> {
        for version in &draft.modules {
            let key = module_key(draft.item.name(), version);
            if self.0.peek(&key)?.is_none_or(|module| module[..] != version.module) {
                self.0.put(key, &version.module)?;
            }
        }
        Ok(())
    }

    /// The versions in a plugin's post. Modules that are not in `own` are fetched and checked.
    pub fn history(&self, name: &Name, post: &Post, own: &History) -> Result<History> {
        let mut history = History { last_from_dir: own.last_from_dir.clone(), ..post.history()? };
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
        let (Item::Plugin(name) | Item::Cache(name)) = self;
        name
    }

    fn kind(&self) -> &'static str {
        if matches!(self, Item::Plugin(_)) { "plugin" } else { "cache" }
    }

    fn key(&self) -> String {
        format!("{}/{}", self.kind(), self.name())
    }

    fn parse(key: &[u8]) -> Option<Self> {
        match str::from_utf8(key).ok()?.split_once('/')? {
            ("plugin", name) => name.parse().ok().map(Item::Plugin),
            ("cache", name) => name.parse().ok().map(Item::Cache),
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
