//! Joining a cluster.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::connection::Connection;
use super::redis::seeds::Seeds;
use crate::base::error::{Error, Result};
use crate::base::names::named;
use crate::base::sync::Mutex;
use crate::settings::{Settings, Storage};

/// Where a cluster cache keeps its entries, besides in Redis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scope {
    /// Each node keeps copies of what it uses, and may have a policy of its own.
    Shared,
    /// Each node keeps a copy of every entry.
    Replicated,
    /// Nowhere else, so every read asks Redis.
    Partitioned,
}

named!(Scope, "scope", { Shared => "shared", Replicated => "replicated", Partitioned => "partitioned" });

/// This node's connections to Redis or Valkey, version 7 or later. Clones share them.
///
/// It connects when its first cache is built. That fails if Redis does not allow what Wane needs or,
/// without [`join_later`](ClusterBuilder::join_later), is away. After that, the connections mend themselves.
///
/// ```no_run
/// use wane::{Cache, Cluster, Scope};
///
/// let cluster = Cluster::builder(["redis://127.0.0.1:6379"]).build()?;
/// let orders = Cache::builder().cluster(&cluster, "orders", Scope::Shared).build()?;
/// orders.put("order:7", "open")?;
/// # Ok::<(), wane::Error>(())
/// ```
#[derive(Clone)]
pub struct Cluster(Arc<ClusterState>);

struct ClusterState {
    settings: ClusterBuilder,
    connection: Mutex<Option<Arc<Connection>>>,
}

/// The settings of a [`Cluster`].
#[derive(Clone)]
#[must_use]
pub struct ClusterBuilder {
    pub(super) urls: Vec<String>,
    pub(super) namespace: String,
    pub(super) partitions: usize,
    pub(super) timeout: Duration,
    pub(super) max_staleness: Duration,
    pub(super) touch_interval: Duration,
    pub(super) joins_later: bool,
    pub(super) allows_eviction: bool,
}

impl Cluster {
    /// Starts setting up a connection. The URLs name a standalone server and any replicas that may
    /// take its place, some nodes of a Redis Cluster, or Sentinels as
    /// `redis+sentinel://HOST:PORT,HOST:PORT/NAME`. `rediss://` needs the `cluster-tls` feature.
    pub fn builder(urls: impl IntoIterator<Item = impl Into<String>>) -> ClusterBuilder {
        ClusterBuilder {
            urls: urls.into_iter().map(Into::into).collect(),
            namespace: "default".to_owned(),
            partitions: 16,
            timeout: Duration::from_secs(2),
            max_staleness: Duration::from_secs(5),
            touch_interval: Duration::from_millis(100),
            joins_later: false,
            allows_eviction: false,
        }
    }

    /// How long a transaction may keep its keys locked. See [`ClusterBuilder::timeout`].
    pub fn timeout(&self) -> Duration {
        self.0.settings.timeout
    }

    pub(super) fn connect(&self) -> Result<Arc<Connection>> {
        let mut connection = self.0.connection.lock();
        match &*connection {
            Some(open) => Ok(Arc::clone(open)),
            None => Ok(Arc::clone(connection.insert(Connection::open(&self.0.settings)?))),
        }
    }
}

impl ClusterBuilder {
    /// Keeps this cluster apart from others on the same Redis. The default is `default`.
    pub fn namespace(mut self, namespace: impl Into<String>) -> Self {
        self.namespace = namespace.into();
        self
    }

    /// How many parts each cache has, and so how many primaries it can use: a power of two up to
    /// 256. The default is 16. The first node to connect fixes it for the namespace.
    pub fn partitions(mut self, partitions: usize) -> Self {
        self.partitions = partitions;
        self
    }

    /// How long to wait for Redis, and how long a node may keep a key locked. The default is 2 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// How long copies are served after they were last known to be current. The default is 5 s.
    pub fn max_staleness(mut self, staleness: Duration) -> Self {
        self.max_staleness = staleness;
        self
    }

    /// How often reads that extend a deadline are sent to Redis. The default is 100 ms.
    pub fn touch_interval(mut self, interval: Duration) -> Self {
        self.touch_interval = interval;
        self
    }

    /// Whether caches are built while Redis is away. Their operations then fail until it is back.
    /// The default is to fail the build.
    pub fn join_later(mut self, joins_later: bool) -> Self {
        self.joins_later = joins_later;
        self
    }

    /// Whether to accept a Redis that evicts at its `maxmemory`. Nodes do not hear of that, so they may
    /// serve copies of evicted entries, and counts and locks may be wrong. The default is to refuse it.
    pub fn allow_eviction(mut self, allows_eviction: bool) -> Self {
        self.allows_eviction = allows_eviction;
        self
    }

    /// Checks the settings. This does not connect.
    pub fn build(self) -> Result<Cluster> {
        self.validate()?;
        Ok(Cluster(Arc::new(ClusterState { settings: self, connection: Mutex::default() })))
    }

    fn validate(&self) -> Result<()> {
        Seeds::parse(&self.urls)?;
        check_name("namespace", &self.namespace)?;
        if !self.partitions.is_power_of_two() || self.partitions > 256 {
            return invalid("partitions must be a power of two from 1 to 256");
        }
        let allowed = Duration::from_millis(10)..=Duration::from_hours(1);
        [
            ("timeout", self.timeout),
            ("max_staleness", self.max_staleness),
            ("touch_interval", self.touch_interval),
        ]
        .into_iter()
        .find(|(_, value)| !allowed.contains(value))
        .map_or(Ok(()), |(name, _)| invalid(format!("{name} must be from 10ms to 1h")))
    }
}

/// Which of a cluster's caches a cache is.
#[derive(Clone, Debug)]
pub(crate) struct Membership {
    pub cluster: Cluster,
    pub name: String,
    pub scope: Scope,
    pub ignores_maxmemory: bool,
}

impl PartialEq for Membership {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.cluster.0, &other.cluster.0)
            && (&self.name, self.scope) == (&other.name, other.scope)
    }
}

impl Membership {
    pub fn check(&self, settings: &Settings, storage: &Storage) -> Result<()> {
        check_name("cache's name", &self.name)?;
        let (rules, scope) = (&settings.rules, self.scope);
        let mut actions =
            rules.policy.rule.iter().flat_map(|rule| rule.actions()).chain([rules.action]);
        let (setting, reason) = match actions.find(|action| action.is_local()) {
            Some(action) if scope != Scope::Shared => (
                action.as_str(),
                "all nodes hold the same entries; use destroy or invalidate, or the shared scope",
            ),
            _ if *storage != Storage::Memory => {
                ("a disk", "Redis keeps its entries; configure persistence there")
            }
            _ => return Ok(()),
        };
        invalid(format!("a {scope} cache cannot have {setting}, because {reason}"))
    }
}

fn check_name(what: &str, name: &str) -> Result<()> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if (1..=128).contains(&name.len()) && name.bytes().all(is_allowed) {
        return Ok(());
    }
    invalid(format!("the {what} {name:?} must be 1 to 128 ASCII letters, digits, `-`, `_` or `.`"))
}

fn invalid(problem: impl Into<String>) -> Result<()> {
    Err(Error::InvalidSetting(problem.into()))
}

// Neither shows the URLs, which may hold passwords.
impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").finish_non_exhaustive()
    }
}

impl fmt::Debug for ClusterBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClusterBuilder").field("namespace", &self.namespace).finish_non_exhaustive()
    }
}
