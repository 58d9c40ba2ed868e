//! A plugin that is seldom asked, because clients send a TTL with most writes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use wane::{ClientTtl, Stats};

use super::{NamedCache, Registry};

/// Fewer say little of an application.
const MIN_WRITES: u64 = 100;
const CHECK_EVERY: Duration = Duration::from_secs(5);

impl NamedCache {
    fn has_a_plugin_to_skip(&self) -> bool {
        self.settings.policy.plugin.is_some() && self.settings.client_ttl.0 == ClientTtl::Honor
    }

    pub fn pinning_warning(&self, stats: &Stats) -> Option<&'static str> {
        let writes = stats.created + stats.updated + stats.not_stored;
        (self.has_a_plugin_to_skip() && writes >= MIN_WRITES && stats.pinned_writes > writes / 2).then_some(
            "most writes come with a client's TTL, which pins the deadline, so the plugin is not asked; \
             to have it asked, give the cache `client_ttl = \"shorten\"`",
        )
    }
}

impl Registry {
    /// Logs the warning once for each cache. Call this within the runtime.
    pub(super) fn watch_pinning(self: &Arc<Self>) {
        let registry = Arc::downgrade(self);
        tokio::spawn(async move {
            let mut warned = BTreeSet::new();
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                let Some(caches) = registry.upgrade().map(|it| it.catalog().caches.clone()) else {
                    return;
                };
                warned.retain(|name| caches.contains_key(name));
                for (name, named) in caches {
                    if warned.contains(&name) || !named.has_a_plugin_to_skip() {
                        continue;
                    }
                    // The counts are behind the shards' locks, which a slow hook may hold.
                    let check = move || named.pinning_warning(&named.cache.stats());
                    if let Ok(Some(warning)) = tokio::task::spawn_blocking(check).await {
                        tracing::warn!(cache = %name, "{warning}");
                        warned.insert(name);
                    }
                }
            }
        });
    }
}
