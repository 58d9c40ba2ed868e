//! Why the registry did not do what was asked.

use std::io;

use crate::name::{self, Name};
use crate::settings::{CacheScope, StorageMode};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "there is no cache named {0:?}; create it with `wane cache create` or PUT /v1/admin/caches/NAME"
    )]
    NoSuchCache(String),
    #[error(
        "this node has no cache named {0:?}, and cannot read the cluster's caches yet; see /readyz"
    )]
    CacheUnknown(String),
    #[error("the cache `{0}` exists; to replace its settings, leave out `If-None-Match`")]
    CacheExists(Name),
    #[error(
        "the cache `{cache}` has {storage} storage, which cannot change; keep `storage` as it is, or delete the cache and create it again"
    )]
    OtherStorage { cache: Name, storage: StorageMode },
    #[error(
        "the cache `{cache}` has the scope {scope}, which cannot change; keep `scope` as it is, or delete the cache and create it again"
    )]
    OtherScope { cache: Name, scope: CacheScope },
    #[error(
        "the cache `{0}` follows the settings of `default`; change those, or create a cache with its `db`"
    )]
    FollowsDefault(Name),
    #[error(
        "the cache `{0}` follows the settings of `default`; list or roll back the versions of that one"
    )]
    NoOwnVersions(Name),
    #[error("the settings of `{cache}` have no version {number}; the versions kept are {kept:?}")]
    NoSuchSettings { cache: Name, number: u64, kept: Vec<u64> },
    #[error(
        "the cache `{0}` has no earlier settings to go back to; list their versions, and name one"
    )]
    NoEarlierSettings(Name),
    #[error(
        "the cache `{name}` has the name that it would get; give that or another cache `db` {db}"
    )]
    DatabaseNameTaken { name: Name, db: u32 },
    /// A cache's directory could not be opened.
    #[error("the cache was not created: {0}")]
    Unopened(wane::Error),
    #[error("the cache has no policy named {name:?}; {}", policy_choices(known))]
    NoSuchPolicy { name: String, known: Vec<Name> },
    #[error("there is no plugin named {name:?}; the plugins are: {}", name::join(known))]
    NoSuchPlugin { name: String, known: Vec<Name> },
    #[error("the plugin `{plugin}` has no version {number}; the versions kept are {kept:?}")]
    NoSuchVersion { plugin: Name, number: u64, kept: Vec<u64> },
    #[error(
        "the plugin `{0}` has no earlier version to go back to; list its versions, and name one"
    )]
    NoEarlierVersion(Name),
    #[error(
        "the plugin `{plugin}` is in use; first change or delete these caches: {}",
        name::join(caches)
    )]
    InUse { plugin: Name, caches: Vec<Name> },
    #[error("the plugin `{0}` is built in and cannot be deleted")]
    BuiltIn(Name),
    #[error("the cache has no shadow; start one with `wane shadow start` or PUT .../shadow")]
    NoShadow,
    #[error(
        "the plugin `{0}` is no longer the version that ran in the shadow; start the shadow again"
    )]
    CandidateChanged(String),
    #[error(
        "the cache has not been re-evaluated; start that with `wane cache reevaluate` or POST .../reevaluate"
    )]
    NoReevaluation,
    #[error(
        "the cache is being re-evaluated; wait for the end, or stop it with DELETE .../reevaluate"
    )]
    Reevaluating,
    #[error("could not start a thread: {0}")]
    Thread(io::Error),
    #[error(transparent)]
    Cache(wane::Error),
    #[error("the server has its {limit} {things}; delete one, or raise `limits.max_{things}`")]
    TooMany { things: &'static str, limit: usize },
    /// A module, a plugin's config or a cache's settings are not acceptable.
    #[error("{0:#}")]
    Refused(anyhow::Error),
    #[error("the change was not applied, because the data directory cannot be written: {0}")]
    Disk(io::Error),
    #[error("the change did not reach the cluster: {0}")]
    Cluster(wane::Error),
}

fn policy_choices(known: &[Name]) -> String {
    match known {
        [] => "it has none, so add one under `policies` in its settings".to_owned(),
        _ => format!("its policies are: {}", name::join(known)),
    }
}

impl Error {
    pub(super) fn refused(cause: impl Into<anyhow::Error>) -> Self {
        Error::Refused(cause.into())
    }
}
