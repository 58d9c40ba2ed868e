//! Keeping this node's catalog in step with the cluster's [`Board`].
//!
//! A change through this node's API is posted before it takes effect here. Whenever the board
//! changes, and every few seconds, a node applies each post that differs from the last one it saw.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Catalog, Error, Registry, Startup, Transaction};
use crate::board::{Board, Draft, Item, Post, Posts};
use crate::data_dir::{Change, DataDir};
use crate::history::Source;
use crate::name::Name;
use crate::settings::{CacheScope, CacheSettings};

const LOOK_INTERVAL: Duration = Duration::from_secs(3);
/// Until all of the board has been read once.
const FIRST_LOOK_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct Sharing {
    board: Board,
    /// The config file's shared caches, whose settings are this node's own.
    own_caches: BTreeSet<Name>,
    /// The config file's caches, which are posted only if the API changes them.
    declared: BTreeSet<Name>,
    /// The plugins that the config file or a flag names by their files.
    from_files: BTreeSet<Name>,
    seen: Mutex<BTreeMap<Item, Post>>,
}

impl Sharing {
    /// Joins the cluster, if there is one, and replaces what was saved by what the board says now.
    pub fn join(startup: &mut Startup, mut data_dir: Option<&mut DataDir>) -> Result<Option<Self>> {
        let Some(cluster) = &startup.cluster else { return Ok(None) };
        let (board, saved, mut seen) = (Board::join(cluster)?, &mut startup.saved, BTreeMap::new());
        for (item, post) in board.all().found {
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
                // But the config file may need a plugin.
                Item::Plugin(name) => {
                    let own = saved.plugins.get(name).cloned().unwrap_or_default();
                    let Ok(history) = board.history(name, &post, &own) else { continue };
                    data_dir
                        .iter_mut()
                        .try_for_each(|dir| dir.save(Change::PutPlugin(name, &history)))?;
                    saved.plugins.insert(name.clone(), history);
                }
            }
            seen.insert(item, post);
        }
        let declared = || startup.declared.iter();
        let shared = declared().filter(|(_, settings)| settings.scope == CacheScope::Shared);
        Ok(Some(Sharing {
            board,
            own_caches: shared.map(|(name, _)| name.clone()).collect(),
            declared: declared().map(|(name, _)| name.clone()).collect(),
            from_files: startup.files.names().cloned().collect(),
            seen: Mutex::new(seen),
        }))
    }

    pub fn health(&self) -> wane::Result<()> {
        self.board.health()
    }

    pub fn note_seen(&self, posts: impl IntoIterator<Item = (Item, Post)>) {
        self.seen().extend(posts);
    }

    fn seen(&self) -> MutexGuard<'_, BTreeMap<Item, Post>> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Files win at start, also over posts that could only be read later.
    fn pass_over_declared(&self, posts: &BTreeMap<Item, Post>) {
        let is_declared = |item: &Item| match item {
            Item::Cache(name) => self.declared.contains(name),
            Item::Plugin(name) => self.from_files.contains(name),
        };
        for (item, post) in posts.iter().filter(|(item, _)| is_declared(item)) {
            self.seen().entry(item.clone()).or_insert_with(|| post.clone());
        }
    }

    fn is_news(&self, item: &Item, post: &Post) -> bool {
        let is_own = matches!(item, Item::Cache(name) if self.own_caches.contains(name));
        !is_own && self.seen().get(item) != Some(post)
    }

    /// What this node has that belongs on the board.
    fn drafts(&self, catalog: &Catalog, is_wanted: impl Fn(&Item) -> bool) -> Vec<Draft> {
        let was_posted =
            |item: &Item| self.seen().get(item).is_some_and(|post| !post.is_deletion());
        let plugins = catalog.plugins.iter().filter(|(name, plugin)| {
            let item = Item::Plugin(Name::clone(name));
            is_wanted(&item) && (plugin.version.source == Source::Uploaded || was_posted(&item))
        });
        let caches = catalog.caches.iter().filter(|(name, named)| {
            named.settings.is_clustered()
                && !self.declared.contains(*name)
                && is_wanted(&Item::Cache(Name::clone(name)))
        });
        let plugins = plugins.map(|(name, plugin)| Draft::plugin(name, &plugin.history));
        plugins.chain(caches.map(|(name, named)| Draft::cache(name, &named.settings))).collect()
    }
}

impl Registry {
    /// Applies the board now, and then whenever it changes. Call this within the runtime.
    pub(super) fn follow_cluster(self: &Arc<Self>) {
        let Some(sharing) = &self.sharing else { return };
        let (mut changes, registry) = (sharing.board.changes(), Arc::downgrade(self));
        let mut problems = self.apply_board(BTreeSet::new());
        tokio::spawn(async move {
            loop {
                let is_incomplete = registry.upgrade().is_some_and(|it| it.catalog().is_incomplete);
                let interval = if is_incomplete { FIRST_LOOK_INTERVAL } else { LOOK_INTERVAL };
                _ = tokio::time::timeout(interval, changes.recv()).await;
                while changes.try_recv().is_some() {}
                let Some(registry) = registry.upgrade() else { return };
                let applying = tokio::task::spawn_blocking(move || registry.apply_board(problems));
                problems = applying.await.unwrap_or_default();
            }
        });
    }

    /// Returns what could not be applied. Those that are not among `known` are logged.
    fn apply_board(self: &Arc<Self>, known: BTreeSet<String>) -> BTreeSet<String> {
        let Some(sharing) = &self.sharing else { return known };
        let (Posts { found: posts, is_complete }, is_first) =
            (sharing.board.all(), self.catalog().is_incomplete);
        if is_first {
            sharing.pass_over_declared(&posts);
        }
        let mut news =
            Vec::from_iter(posts.iter().filter(|(item, post)| sharing.is_news(item, post)));
        // Caches go before others take their `db`, and plugins after their last user.
        news.sort_by_key(|(item, post)| match item {
            Item::Cache(_) if post.is_deletion() => 0,
            Item::Plugin(_) if post.is_deletion() => 2,
            _ => 1,
        });
        let mut problems = BTreeSet::new();
        for (item, _) in news {
            if let Err(error) = self.apply_post(sharing, item) {
                problems
                    .insert(format!("cannot apply the cluster's {item} on this node: {error:#}"));
            }
        }
        if is_first && is_complete {
            let mut transaction = self.begin_alone();
            transaction.catalog.is_incomplete = false;
            transaction.publish();
        }
        for draft in
            sharing.drafts(&self.catalog(), |item| is_complete && !posts.contains_key(item))
        {
            if sharing.board.restore(&draft).unwrap_or(false) {
                tracing::info!("the cluster lacked the {}, so this node has posted it", draft.item);
            }
        }
        problems
            .difference(&known)
            .for_each(|problem| tracing::error!("{}", problem.escape_debug()));
        if is_complete { problems } else { &problems | &known }
    }

    fn apply_post(self: &Arc<Self>, sharing: &Sharing, item: &Item) -> Result<()> {
        let mut transaction = self.begin_alone();
        // This node may have replaced the post meanwhile.
        let Some(post) = sharing.board.get(item)?.filter(|post| sharing.is_news(item, post)) else {
            return Ok(());
        };
        match item {
            Item::Plugin(name) if post.is_deletion() => match transaction.remove_plugin(name) {
                Err(Error::NoSuchPlugin { .. } | Error::BuiltIn(_)) => {}
                removed => removed?,
            },
            Item::Plugin(name) => {
                let history =
                    sharing.board.history(name, &post, &transaction.catalog.history(name))?;
                transaction.swap(name, history.with_built_in_of(name))?;
            }
            Item::Cache(name) => {
                let settings = (!post.is_deletion()).then(|| post.settings()).transpose()?;
                transaction.make_way(name, settings.as_ref())?;
                if let Some(settings) = settings {
                    transaction.put_cache(name, settings, true)?;
                }
            }
        }
        sharing.note_seen([(item.clone(), post)]);
        Ok(())
    }
}

impl Transaction<'_> {
    /// Puts a change on the board, unless it is for this node alone.
    pub(super) fn post(&mut self, draft: impl FnOnce() -> Draft) -> Result<(), Error> {
        let Some(sharing) = self.sharing else { return Ok(()) };
        let draft = draft();
        sharing.board.put(&draft).map_err(Error::Cluster)?;
        self.posted.push((draft.item, draft.post));
        Ok(())
    }

    /// Posts a cluster cache, after any of its plugins that only this node has.
    pub(super) fn post_cache(
        &mut self,
        name: &Name,
        settings: &CacheSettings,
    ) -> Result<(), Error> {
        let Some(sharing) = self.sharing.filter(|_| settings.is_clustered()) else { return Ok(()) };
        for plugin in BTreeSet::from_iter(settings.plugins()) {
            let plugin = self.catalog.plugin(plugin)?.clone();
            if plugin.version.source == Source::File {
                let draft = Draft::plugin(&plugin.name, &plugin.history);
                if sharing.is_news(&draft.item, &draft.post) {
                    self.post(|| draft)?;
                }
            }
        }
        self.post(|| Draft::cache(name, settings))
    }

    /// Whether the last cluster cache of this name was deleted.
    pub(super) fn was_deleted(&self, name: &Name) -> Result<bool, Error> {
        let post = self.sharing.map(|sharing| sharing.board.get(&Item::Cache(name.clone())));
        Ok(post
            .transpose()
            .map_err(Error::Cluster)?
            .flatten()
            .is_some_and(|post| post.is_deletion()))
    }

    /// Drops a running cache that cannot become `settings`. Its entries are not this node's to remove.
    fn make_way(&mut self, name: &Name, settings: Option<&CacheSettings>) -> Result<()> {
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
