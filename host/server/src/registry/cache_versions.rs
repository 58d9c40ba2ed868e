//! Listing and going back to a cache's earlier settings. These calls block.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Catalog, CatalogChange, Error, NamedCache, Registry};
use crate::data_dir::{Change, DataDir};
use crate::name::Name;
use crate::settings::SettingsHistory;

impl Catalog {
    /// Refuses an undeclared database, whose settings are those of `default`.
    pub fn cache_with_own_settings(&self, name: &Name) -> Result<&Arc<NamedCache>, Error> {
        let named = self.open_cache(name.as_str())?;
        if named.implicit_db.is_some() {
            Err(Error::NoOwnVersions(name.clone()))
        } else {
            Ok(named)
        }
    }

    /// Saves the versions that a start has made, from a changed config file for example.
    pub(super) fn save_versions(&self, data_dir: &mut DataDir) {
        let declared = self.caches.iter().filter(|(_, named)| named.implicit_db.is_none());
        let all: BTreeMap<_, _> =
            declared.map(|(name, named)| (name.clone(), named.history.clone())).collect();
        for (name, history) in &all {
            if let Some(saved) = data_dir.versions().get(name).filter(|saved| *saved != history) {
                tracing::warn!(
                    cache = %name,
                    "its settings differ from those of the last run, which are kept as version {}",
                    saved.current
                );
            }
        }
        // A server must start on a full disk too.
        if all != *data_dir.versions()
            && let Err(error) = data_dir.save(Change::SetVersions(all))
        {
            tracing::warn!("cannot save the versions of the caches' settings: {error}");
        }
    }
}

impl Registry {
    /// Goes to the version `to`, or to the one that the present settings replaced.
    pub fn roll_back_cache(
        self: &Arc<Self>,
        name: &Name,
        to: Option<u64>,
    ) -> Result<Arc<NamedCache>, Error> {
        let mut change = self.begin();
        change.catalog.cache_with_own_settings(name)?;
        let mut history = change.settings_history(name);
        let version = match to {
            None => history.previous().ok_or_else(|| Error::NoEarlierSettings(name.clone()))?,
            Some(number) => history.get(number).ok_or_else(|| Error::NoSuchSettings {
                cache: name.clone(),
                number,
                kept: history.versions.iter().map(|version| version.number).collect(),
            })?,
        };
        let (number, settings) = (version.number, version.settings.clone());
        history.current = number;
        Ok(change.put_cache_after(name, settings, history)?.1)
    }
}

impl CatalogChange<'_> {
    /// Empty for a new cache. Another node may have added a version that this one is yet to hear of.
    pub(super) fn settings_history(&self, name: &Name) -> SettingsHistory {
        let Ok(running) = self.catalog.open_cache(name.as_str()) else {
            return SettingsHistory::default();
        };
        let cluster = self.cluster.filter(|_| running.settings.is_clustered());
        let stored = cluster.and_then(|cluster| cluster.settings_history(name).ok()?);
        let newer = stored.filter(|stored| stored.latest() > running.history.latest());
        newer.unwrap_or_else(|| running.history.clone())
    }
}
