//! Connections to a standalone Redis or to a Redis Cluster.

use std::time::{Duration, Instant};

use redis::cluster::ClusterClient;
use redis::{
    Client, ConnectionAddr, ConnectionInfo, ConnectionLike, ErrorKind, InfoDict,
    IntoConnectionInfo, RedisError, RedisResult, ServerErrorKind,
};

use crate::sync::Mutex;
use crate::{Error, Result};

const MAX_IDLE: usize = 64;

type Connection = Box<dyn ConnectionLike + Send>;

pub(in crate::cluster) struct Link {
    configured: Vec<ConnectionInfo>,
    /// The other nodes of a Redis Cluster, for when the configured ones are gone.
    learnt: Mutex<Vec<ConnectionInfo>>,
    idle: Mutex<Vec<Connection>>,
    pub timeout: Duration,
}

impl Link {
    pub fn check_urls(urls: &[String]) -> Result<Vec<ConnectionInfo>> {
        let invalid = |problem: String| {
            Error::InvalidSetting(format!("{problem}; write one like redis://127.0.0.1:6379"))
        };
        if urls.is_empty() {
            return Err(invalid("the cluster has no Redis URL".to_owned()));
        }
        // By its number, since a URL may hold a password.
        let parse = |(index, url): (usize, &String)| {
            url.trim()
                .into_connection_info()
                .map_err(|error| invalid(format!("Redis URL number {}: {error}", index + 1)))
        };
        urls.iter().enumerate().map(parse).collect()
    }

    pub fn new(urls: &[String], timeout: Duration) -> Result<Self> {
        let configured = Self::check_urls(urls)?;
        #[cfg(feature = "cluster-tls")]
        if configured.iter().any(|node| matches!(node.addr(), ConnectionAddr::TcpTls { .. })) {
            // This fails if the program has chosen a provider, which is as good.
            _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        }
        Ok(Link { configured, learnt: Mutex::default(), idle: Mutex::default(), timeout })
    }

    /// The number of the database, which channels do not tell apart.
    pub(super) fn database(&self) -> i64 {
        self.configured[0].redis_settings().db()
    }

    /// Runs `request`, which must be safe to repeat.
    pub(super) fn run<T>(
        &self,
        request: impl Fn(&mut dyn ConnectionLike) -> RedisResult<T>,
    ) -> Result<T> {
        let give_up = Instant::now() + self.timeout;
        loop {
            let idle = self.idle.lock().pop();
            let was_idle = idle.is_some();
            let mut connection = idle.map_or_else(|| self.open(), Ok).map_err(unavailable)?;
            let error = match request(&mut *connection) {
                Ok(reply) => {
                    self.keep(connection);
                    return Ok(reply);
                }
                Err(error) => error,
            };
            if error.code() == Some("OOM") {
                self.keep(connection);
                return Err(Error::ClusterFull);
            }
            if is_slot_moving(&error) && Instant::now() < give_up {
                self.keep(connection);
                std::thread::sleep(Duration::from_millis(10));
                continue;
            }
            // The others were made to the same servers, and know the same map of slots.
            let _outdated = std::mem::take(&mut *self.idle.lock());
            if !was_idle || Instant::now() >= give_up {
                return Err(unavailable(error));
            }
        }
    }

    fn keep(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE {
            idle.push(connection);
        }
    }

    fn open(&self) -> RedisResult<Connection> {
        let (node, mut connection, is_cluster) = self.find_node()?;
        if !is_cluster {
            return Ok(Box::new(connection));
        }
        self.learn_nodes(&node, &mut connection)?;
        let client = ClusterClient::builder([node])
            .connection_timeout(self.timeout)
            .response_timeout(self.timeout)
            // Enough to follow a slot. Waiting out a failover is for the caller to decide.
            .retries(2)
            .min_retry_wait(1)
            .max_retry_wait(10)
            .build()?;
        let connection = client.get_connection()?;
        connection.set_write_timeout(Some(self.timeout))?;
        Ok(Box::new(connection))
    }

    /// Connects to the primary, or to any node of a Redis Cluster, and says which of the two it is.
    pub(super) fn find_node(&self) -> RedisResult<(ConnectionInfo, redis::Connection, bool)> {
        let learnt = self.learnt.lock().clone();
        let mut problems = Vec::new();
        for node in learnt.iter().chain(&self.configured) {
            match self.greet(node) {
                Ok((connection, is_cluster)) => return Ok((node.clone(), connection, is_cluster)),
                Err(error) => problems.push(format!("{}: {error}", node.addr())),
            }
        }
        problems.sort();
        problems.dedup();
        Err(std::io::Error::other(problems.join("; ")).into())
    }

    fn greet(&self, node: &ConnectionInfo) -> RedisResult<(redis::Connection, bool)> {
        let mut connection =
            Client::open(node.clone())?.get_connection_with_timeout(self.timeout)?;
        connection.set_read_timeout(Some(self.timeout))?;
        connection.set_write_timeout(Some(self.timeout))?;
        let info: InfoDict = redis::cmd("INFO").query(&mut connection)?;
        let field = |name| info.get::<String>(name).unwrap_or_default();
        let (version, is_cluster) = (field("redis_version"), field("cluster_enabled") == "1");
        let major = version.split('.').next().and_then(|major| major.parse::<u32>().ok());
        let problem = if major < Some(7) {
            format!("it is version {version}, and Wane needs 7 or later")
        } else if !is_cluster && field("role") != "master" {
            "it is a replica".to_owned()
        } else {
            return Ok((connection, is_cluster));
        };
        Err(std::io::Error::other(problem).into())
    }

    fn learn_nodes(&self, known: &ConnectionInfo, to: &mut redis::Connection) -> RedisResult<()> {
        let table: String = redis::cmd("CLUSTER").arg("NODES").query(to)?;
        // A line is: id ip:port@bus[,hostname] flags ...
        let address = |line: &str| {
            let (host, port) = line.split(' ').nth(1)?.split('@').next()?.rsplit_once(':')?;
            let mut address = known.addr().clone();
            let (ConnectionAddr::Tcp(old_host, old_port)
            | ConnectionAddr::TcpTls { host: old_host, port: old_port, .. }) = &mut address
            else {
                return None;
            };
            (*old_host, *old_port) = (host.to_owned(), port.parse().ok()?);
            (!host.is_empty()).then(|| known.clone().set_addr(address))
        };
        let others = table.lines().filter(|line| !line.contains("myself")).filter_map(address);
        // The node that has just answered is the first to be asked next time.
        *self.learnt.lock() = std::iter::once(known.clone()).chain(others).collect();
        Ok(())
    }
}

fn is_slot_moving(error: &RedisError) -> bool {
    matches!(error.kind(), ErrorKind::Server(ServerErrorKind::TryAgain | ServerErrorKind::Ask))
}

pub(super) fn unavailable(error: RedisError) -> Error {
    let cause = if error.is_timeout() { "no answer in time".to_owned() } else { error.to_string() };
    Error::Unavailable(format!("Redis is unavailable ({cause})"))
}
