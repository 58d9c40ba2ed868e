//! The Redis protocol front end.
//!
//! Bytes go from a [`connection`] through the [`protocol`]'s parser to a [`session`], which finds
//! each request in the [`table`] and runs its handler in [`commands`] on one of the [`databases`].

mod blocking;
mod channels;
mod claims;
mod clients;
mod command_stats;
mod commands;
mod connection;
mod databases;
mod error;
mod float;
mod notifications;
mod outbox;
mod protocol;
mod scripts;
mod session;
mod subscriptions;
mod table;
mod value;
mod write_batch;

use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use self::channels::Channels;
use self::clients::Clients;
use self::command_stats::CommandStats;
use self::error::{Refusal, Result};
use self::notifications::{Classes, Feeds};
use self::scripts::Scripting;
pub use self::table::refused_name;
use self::write_batch::WriteBatches;
use crate::auth::Tokens;
use crate::net::{Arrival, Listener, MAX_REFUSALS, REFUSAL_TIMEOUT};
use crate::redact;
use crate::registry::{self, BlockingPool, Registry};

/// The Redis release whose replies these are. Clients choose commands by it.
const REDIS_VERSION: &str = "7.0.15";

/// A script may take 1.5 MiB, and then call a command whose hook takes its own.
const STACK_SIZE: usize = 4 << 20;

/// What the connections share.
struct Service {
    registry: Arc<Registry>,
    tokens: Tokens,
    port: u16,
    started: Instant,
    last_client_id: AtomicU64,
    rejected_connections: AtomicU64,
    clients: Arc<Clients>,
    command_stats: CommandStats,
    channels: Arc<Channels>,
    /// To the other nodes of a cluster.
    relay: Option<wane::Relay>,
    scripts: Scripting,
    connections: Arc<Semaphore>,
    subscribers: Arc<Semaphore>,
    notified: Classes,
    feeds: Feeds,
    write_batches: WriteBatches,
}

/// Serves until it is dropped.
pub struct Server(Option<Runtime>);

impl Server {
    /// It has threads of its own, so that a long `KEYS` holds up no HTTP request.
    pub fn start(
        listener: Listener,
        threads: NonZeroUsize,
        registry: Arc<Registry>,
        tokens: Tokens,
        has_scripts: bool,
    ) -> io::Result<Self> {
        let (limits, channels) = (registry.limits(), Arc::<Channels>::default());
        let cluster = registry.catalog().cluster.clone();
        let relay = cluster.map(|cluster| outbox::relay(&cluster, Arc::clone(&channels)));
        let service = Arc::new(Service {
            tokens,
            port: listener.socket.local_addr()?.port(),
            started: Instant::now(),
            last_client_id: AtomicU64::new(0),
            rejected_connections: AtomicU64::new(0),
            clients: Arc::default(),
            command_stats: CommandStats::default(),
            channels,
            relay: relay.transpose().map_err(io::Error::other)?,
            scripts: Scripting::new(has_scripts, limits),
            connections: Arc::new(Semaphore::new(limits.max_connections.get() as usize)),
            subscribers: Arc::new(Semaphore::new(limits.max_subscribers as usize)),
            notified: Classes::default(),
            feeds: Feeds::default(),
            write_batches: WriteBatches::default(),
            registry,
        });
        let runtime = BlockingPool::runtime()
            .worker_threads(threads.get())
            .thread_name("wane-resp")
            .thread_stack_size(STACK_SIZE)
            .build()?;
        let (handle, server) = (runtime.handle().clone(), Server(Some(runtime)));
        let _entered = handle.enter();
        let socket = TcpListener::from_std(listener.socket.into_std()?)?;
        handle.spawn(listen(Listener { socket, ..listener }, service));
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Service {
    async fn make_database(self: Arc<Self>, db: u32) -> Result {
        let make =
            move || self.registry.make_database(db, |cache| self.feeds.subscribe_to(db, cache));
        let made = tokio::task::spawn_blocking(make).await.map_err(|error| error.to_string());
        let told = |error: registry::Error| redact::without_addresses(&error.to_string());
        let made = made.and_then(|made| made.map_err(told));
        made.map_err(|cause| format!("ERR cannot make the database {db}: {cause}").into())
    }
}

async fn listen(listener: Listener, service: Arc<Service>) {
    let refusals = Arc::new(Semaphore::new(MAX_REFUSALS));
    loop {
        let arrival = listener.accept().await;
        if let Ok(slot) = service.connections.clone().try_acquire_owned() {
            let connection = connection::serve(arrival, service.clone());
            tokio::spawn(async move { (connection.await, slot) });
            continue;
        }
        service.rejected_connections.fetch_add(1, Relaxed);
        if let Ok(slot) = refusals.clone().try_acquire_owned() {
            tokio::spawn(async move { (timeout(REFUSAL_TIMEOUT, refuse(arrival)).await, slot) });
        }
    }
}

async fn refuse(arrival: Arrival) -> io::Result<()> {
    let mut stream = arrival.greet(REFUSAL_TIMEOUT).await?;
    stream.write_all(b"-ERR max number of clients reached\r\n").await?;
    stream.shutdown().await
}
