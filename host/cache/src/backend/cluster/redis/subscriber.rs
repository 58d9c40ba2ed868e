//! The subscription through which all of a node's caches get their notices.
//!
//! Nothing here needs to be reliable, since a cache finds out by itself what it has missed. But a
//! loss costs it its copies, so in a Redis Cluster there are two subscriptions, on different nodes.
//! A cache ignores a notice that it has had.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use redis::{Connection, RedisResult};

use super::router::Router;
use super::server::{Address, Problem, Server};
use crate::base::error::{Error, Result};
use crate::base::sync::{Condvar, Mutex, wait};

/// How often a subscription is tried again, and how often one checks that its server is still right.
const TICK: Duration = Duration::from_millis(100);

pub(crate) trait Follower: Send + Sync {
    fn receive(&self, notice: Bytes);
}

/// Its threads end soon after it is dropped.
pub(crate) struct Subscriber {
    router: Arc<Router>,
    /// To be tried in turn. An ACL allows only a pattern that it spells in the same way.
    patterns: Vec<String>,
    followers: Mutex<HashMap<String, Vec<Weak<dyn Follower>>>>,
    subscriptions: Mutex<[Channel; 2]>,
    changed: Condvar,
}

#[derive(Clone, Default)]
struct Channel {
    server: Option<Address>,
    /// `None` before the first try.
    outcome: Option<Result<(), Problem>>,
}

impl Subscriber {
    pub fn start(router: Arc<Router>, patterns: Vec<String>) -> Result<Arc<Self>> {
        let (followers, subscriptions) = Default::default();
        let subscriber = Arc::new(Subscriber {
            router,
            patterns,
            followers,
            subscriptions,
            changed: Condvar::new(),
        });
        for place in 0..2 {
            let weak = Arc::downgrade(&subscriber);
            let thread = std::thread::Builder::new().name("wane-notices".to_owned());
            thread
                .spawn(move || listen_for_good(&weak, place))
                .map_err(|it| Error::Thread(Arc::new(it)))?;
        }
        Ok(subscriber)
    }

    /// Waits up to the timeout for a subscription, or for its refusal.
    pub fn await_subscription(&self) -> Result<()> {
        let (give_up, mut subscriptions) =
            (Instant::now() + self.router.timeout + 2 * TICK, self.subscriptions.lock());
        while matches!(outcome(&*subscriptions), Err(Problem::Away(_)))
            && let Some(left) = give_up.checked_duration_since(Instant::now())
        {
            subscriptions = wait(&self.changed, subscriptions, Some(left));
        }
        outcome(&*subscriptions).map_err(Problem::at_start)
    }

    pub fn health(&self) -> Result<()> {
        Ok(outcome(&*self.subscriptions.lock())?)
    }

    pub fn add(&self, channel: &str, follower: Weak<dyn Follower>) {
        let mut followers = self.followers.lock();
        followers.retain(|_, those| {
            those.retain(|follower| follower.strong_count() > 0);
            !those.is_empty()
        });
        followers.entry(channel.to_owned()).or_default().push(follower);
    }

    pub fn remove(&self, channel: &str, follower: &dyn Follower) {
        if let Some(those) = self.followers.lock().get_mut(channel) {
            those.retain(|other| !std::ptr::addr_eq(other.as_ptr(), follower));
        }
    }

    /// Picks a server that the other subscription is not on.
    fn pick(&self, place: usize) -> Option<Arc<Server>> {
        let mut servers = self.router.publishers().ok()?;
        let mut subscriptions = self.subscriptions.lock();
        let other = subscriptions[1 - place].server.as_ref();
        servers.retain(|server| Some(&server.address) != other && server.check_answers().is_ok());
        let server =
            fastrand::choice(servers).filter(|_| place == 0 || self.router.is_cluster())?;
        subscriptions[place].server = Some(server.address.clone());
        Some(server)
    }

    fn subscribe(&self, server: &Server) -> Result<Connection, Problem> {
        let mut connection = server.connect().map_err(|error| server.problem(&error))?;
        let mut refusal = String::new();
        for pattern in &self.patterns {
            // The crate's own `psubscribe` takes a refusal for success.
            match redis::cmd("PSUBSCRIBE").arg(pattern).exec(&mut connection) {
                Ok(()) => return Ok(connection),
                Err(error) if matches!(server.problem(&error), Problem::Unfit(_)) => {
                    refusal = error.to_string()
                }
                Err(error) => return Err(server.problem(&error)),
            }
        }
        Err(Problem::Unfit(format!(
            "{} refuses the subscription to other nodes' changes; its user needs `+psubscribe` and `&{}`: {refusal}",
            server.address, self.patterns[0]
        )))
    }

    fn note(&self, place: usize, outcome: Result<(), Problem>) {
        let subscription = &mut self.subscriptions.lock()[place];
        subscription.server.take_if(|_| outcome.is_err());
        subscription.outcome = Some(outcome);
        self.changed.notify_all();
    }

    fn is_right(&self, server: &Server) -> bool {
        let servers = self.router.publishers().unwrap_or_default();
        servers.iter().any(|other| other.address == server.address)
    }

    fn deliver(&self, channel: &str, notice: &[u8]) {
        let (those, notice) =
            (self.followers.lock().get(channel).cloned(), Bytes::copy_from_slice(notice));
        for follower in those.iter().flatten().filter_map(Weak::upgrade) {
            // A supplied clock or a subscriber's waker may panic; other caches still listen.
            _ = catch_unwind(AssertUnwindSafe(|| follower.receive(notice.clone())));
        }
    }
}

fn outcome(subscriptions: &[Channel]) -> Result<(), Problem> {
    let outcomes = subscriptions.iter().filter_map(|it| it.outcome.clone());
    outcomes
        .reduce(|one, other| other.or(one))
        .unwrap_or(Err(Problem::Away("not subscribed yet".to_owned())))
}

fn listen_for_good(weak: &Weak<Subscriber>, place: usize) {
    while let Some(subscriber) = weak.upgrade() {
        let Some(server) = subscriber.pick(place) else {
            let router = Arc::clone(&subscriber.router);
            drop(subscriber);
            router.await_report(TICK);
            continue;
        };
        let is_second = subscriber.health().is_ok();
        let subscribed = subscriber.subscribe(&server);
        subscriber.note(place, subscribed.as_ref().map(drop).map_err(Problem::clone));
        drop(subscriber);
        let Ok(mut connection) = subscribed else {
            std::thread::sleep(TICK);
            continue;
        };
        let problem = match listen(weak, &server, &mut connection, is_second) {
            Ok(()) => {
                Problem::Away(format!("{} is no longer the server to listen to", server.address))
            }
            Err(error) => Problem::Away(server.problem(&error).message().to_owned()),
        };
        weak.upgrade().inspect(|subscriber| subscriber.note(place, Err(problem)));
    }
}

/// Returns when another server is to be listened to, or none.
fn listen(
    weak: &Weak<Subscriber>,
    server: &Server,
    connection: &mut Connection,
    is_second: bool,
) -> RedisResult<()> {
    let mut subscription = connection.as_pubsub();
    subscription.set_read_timeout(Some(TICK))?;
    let began = Instant::now();
    let (mut checked, mut heard) = (began, began);
    loop {
        let message = subscription.get_message();
        let (Some(subscriber), now) = (weak.upgrade(), Instant::now()) else { return Ok(()) };
        if now >= checked + TICK {
            checked = now;
            if !subscriber.is_right(server) {
                return Ok(());
            }
        }
        match message {
            // It could overtake one that was sent just before it began, and so look like a loss.
            Ok(_) if is_second && now < began + TICK => {}
            Ok(message) => {
                heard = now;
                subscriber.deliver(message.get_channel_name(), message.get_payload_bytes());
            }
            // Silence is either that or a dead connection.
            Err(error) if error.is_timeout() && now >= heard + subscriber.router.timeout => {
                subscription.set_read_timeout(Some(subscriber.router.timeout))?;
                let response = subscription.ping::<redis::Value>();
                subscription.set_read_timeout(Some(TICK))?;
                heard = response.map(|_| Instant::now())?;
            }
            Err(error) if error.is_timeout() => {}
            Err(error) => return Err(error),
        }
    }
}
