//! The connections to one Redis server.

use std::sync::Arc;
use std::time::Duration;

use redis::{Client, Connection, ConnectionInfo, ErrorKind, RedisError, RedisResult};

use crate::base::error::{Error, Result};
use crate::base::sync::Mutex;

const MAX_IDLE: usize = 64;

/// As `host:port`.
pub(crate) type Address = Arc<str>;

pub(super) struct Server {
    pub address: Address,
    login: ConnectionInfo,
    timeout: Duration,
    idle: Mutex<Vec<Connection>>,
    /// Set when it has let a request time out. Others then fail at once, until its watcher gets an answer.
    is_hung: Mutex<bool>,
}

/// Why Redis cannot be used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Problem {
    /// It may pass by itself.
    Away(String),
    /// Somebody has to change a setting, here or in Redis.
    Unfit(String),
}

impl Server {
    pub fn new(address: Address, login: ConnectionInfo, timeout: Duration) -> Arc<Self> {
        // A least ACL would refuse `CLIENT SETINFO`, and log that for each connection.
        let settings = login.redis_settings().clone().set_skip_set_lib_name();
        let login = login.set_redis_settings(settings);
        Arc::new(Server {
            address,
            login,
            timeout,
            idle: Mutex::default(),
            is_hung: Mutex::default(),
        })
    }

    pub fn connect(&self) -> RedisResult<Connection> {
        let connection =
            Client::open(self.login.clone())?.get_connection_with_timeout(self.timeout)?;
        connection.set_read_timeout(Some(self.timeout))?;
        connection.set_write_timeout(Some(self.timeout))?;
        Ok(connection)
    }

    pub fn take_idle(&self) -> Option<Connection> {
        self.idle.lock().pop()
    }

    pub fn keep(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE {
            idle.push(connection);
        }
    }

    /// Takes in how a request went that did not get its answer.
    pub fn note_failure(&self, error: &RedisError) {
        // What broke one connection has most likely broken the others.
        let _outdated = std::mem::take(&mut *self.idle.lock());
        *self.is_hung.lock() = error.is_timeout();
    }

    pub fn note_answer(&self) {
        *self.is_hung.lock() = false;
    }

    pub fn check_answers(&self) -> Result<(), Problem> {
        if *self.is_hung.lock() { Err(self.silence()) } else { Ok(()) }
    }

    pub fn problem(&self, error: &RedisError) -> Problem {
        let message = format!("{}: {error}", self.address);
        let is_refused = error.kind() == ErrorKind::AuthenticationFailed
            || matches!(error.code(), Some("NOAUTH" | "NOPERM" | "DENIED"))
            // The crate keeps only the words of these.
            || ["switch database", "unknown command", "certificate"].iter().any(|it| message.contains(it));
        if error.is_timeout() {
            self.silence()
        } else if is_refused && !message.contains("max number of clients") {
            Problem::Unfit(message)
        } else {
            Problem::Away(message)
        }
    }

    fn silence(&self) -> Problem {
        Problem::Away(format!("{}: no answer in time", self.address))
    }
}

impl Problem {
    pub fn message(&self) -> &str {
        let (Problem::Away(message) | Problem::Unfit(message)) = self;
        message
    }

    /// For a node that is joining, which must know whether there is any point in waiting.
    pub fn at_start(self) -> Error {
        match self {
            Problem::Away(_) => self.into(),
            Problem::Unfit(message) => {
                Error::InvalidSetting(format!("Redis cannot be used ({message})"))
            }
        }
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Error::Unavailable(format!("Redis is unavailable ({})", problem.message()))
    }
}
