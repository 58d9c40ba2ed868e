//! Which backend a cache has. Besides the public API, only this names their cargo features.

use std::sync::Arc;

#[cfg(feature = "cluster")]
use super::cluster::{backend::ClusterBackend, setup::Membership};
#[cfg(feature = "disk")]
use super::disk::DiskBackend;

use super::Backend;
use crate::base::error::{Error, Result};
use crate::memory::capacity::check_bound;
use crate::memory::{Contents, Memory};
use crate::rules::policy::Policy;
use crate::settings::values::Values;
use crate::settings::{Eviction, Settings, Storage};

#[derive(Clone, Debug, Default)]
pub(crate) struct Choice {
    pub storage: Storage,
    pub values: Values,
    #[cfg(feature = "cluster")]
    pub cluster: Option<Membership>,
}

type Opened = (Arc<Memory>, Option<Arc<dyn Backend>>);

impl Choice {
    /// Makes the cache's memory as the backend needs it, and opens the backend on that.
    pub fn open(&self, new_memory: impl FnOnce(Contents) -> Arc<Memory>) -> Result<Opened> {
        #[cfg(feature = "cluster")]
        if let Some(membership) = &self.cluster {
            let memory = new_memory(ClusterBackend::CONTENTS);
            return Ok((Arc::clone(&memory), Some(ClusterBackend::join(memory, membership)?)));
        }
        match &self.storage {
            Storage::Memory => Ok((new_memory(Contents::AllEntries), None)),
            #[cfg(feature = "disk")]
            Storage::Overflow(path) | Storage::Persistent(path) => {
                let memory = new_memory(DiskBackend::contents(self.is_lasting()));
                Ok((Arc::clone(&memory), Some(Arc::new(DiskBackend::open(memory, path)?))))
            }
            #[cfg(not(feature = "disk"))]
            _ => Err(Error::InvalidSetting(
                "storage on disk needs the crate's `disk` feature".to_owned(),
            )),
        }
    }

    pub fn validate(&self, settings: &Settings) -> Result<()> {
        #[cfg(feature = "cluster")]
        self.cluster.iter().try_for_each(|membership| membership.check(settings, &self.storage))?;
        settings.validate(&self.storage)?;
        let has_backend = self.is_cluster() || self.storage != Storage::Memory;
        if has_backend && settings.eviction == Eviction::Volatile {
            let problem = "volatile eviction is for a cache in memory alone; a persistent or cluster cache loses nothing to eviction";
            return Err(Error::InvalidSetting(problem.to_owned()));
        }
        self.values.validate(settings, has_backend)?;
        // Weights have their own unit.
        if self.values.weigher.is_some() { Ok(()) } else { check_bound(settings) }
    }

    /// Fails unless a running cache that has `old` can take this.
    pub fn check_change_from(&self, old: &Choice) -> Result<()> {
        let refuse =
            |what| Err(Error::InvalidSetting(format!("a running cache cannot change its {what}")));
        #[cfg(feature = "cluster")]
        if self.cluster != old.cluster {
            return refuse("cluster, its name there or its scope");
        }
        if self.storage == old.storage { Ok(()) } else { refuse("storage") }
    }

    /// `policy`, with the answers that this backend cannot carry out turned into failures.
    pub fn restrict(&self, policy: Policy) -> Policy {
        #[cfg(feature = "cluster")]
        if let Some(membership) = &self.cluster {
            return membership.scope.restrict(policy);
        }
        policy
    }

    pub fn is_cluster(&self) -> bool {
        #[cfg(feature = "cluster")]
        return self.cluster.is_some();
        #[cfg(not(feature = "cluster"))]
        false
    }

    /// Whether the entries outlive this process, so that a failing policy should not empty them.
    pub fn is_lasting(&self) -> bool {
        self.is_cluster() || matches!(self.storage, Storage::Persistent(_))
    }
}
