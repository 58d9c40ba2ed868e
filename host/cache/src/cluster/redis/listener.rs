//! The one subscription through which all of a node's caches get their notices.
//!
//! Nothing here needs to be reliable, since a cache finds out by itself what it has missed.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use bytes::Bytes;
use redis::RedisResult;

use super::link::{Link, unavailable};
use crate::sync::Mutex;
use crate::{Error, Result};

const RETRY_DELAY: Duration = Duration::from_millis(100);

pub(in crate::cluster) trait Follower: Send + Sync {
    fn receive(&self, notice: Bytes);
}

type Followers = Mutex<HashMap<String, Vec<Weak<dyn Follower>>>>;

/// Its thread ends soon after it is dropped.
pub(in crate::cluster) struct Listener(Arc<Followers>);

impl Listener {
    /// Returns once it has subscribed.
    pub fn start(link: Arc<Link>, pattern: String) -> Result<Self> {
        let followers = Arc::default();
        let (weak, (report, started)) = (Arc::downgrade(&followers), mpsc::channel());
        let listen_for_good = move || {
            while let Err(error) = listen(&link, &pattern, &weak, || _ = report.send(Ok(()))) {
                if weak.strong_count() == 0 {
                    return;
                }
                _ = report.send(Err(unavailable(error)));
                std::thread::sleep(RETRY_DELAY);
            }
        };
        std::thread::Builder::new()
            .name("wane-notices".to_owned())
            .spawn(listen_for_good)
            .map_err(|error| Error::Thread(Arc::new(error)))?;
        started.recv().unwrap_or(Err(Error::Closed)).map(|()| Listener(followers))
    }

    pub fn add(&self, channel: &str, follower: Weak<dyn Follower>) {
        let mut followers = self.0.lock();
        followers.retain(|_, those| {
            those.retain(|follower| follower.strong_count() > 0);
            !those.is_empty()
        });
        followers.entry(channel.to_owned()).or_default().push(follower);
    }

    pub fn remove(&self, channel: &str, follower: &dyn Follower) {
        if let Some(those) = self.0.lock().get_mut(channel) {
            those.retain(|other| !std::ptr::addr_eq(other.as_ptr(), follower));
        }
    }
}

fn listen(
    link: &Link,
    pattern: &str,
    followers: &Weak<Followers>,
    on_subscribed: impl Fn(),
) -> RedisResult<()> {
    let (_, mut connection, _) = link.find_node()?;
    let mut subscription = connection.as_pubsub();
    subscription.psubscribe(pattern)?;
    on_subscribed();
    loop {
        let message = subscription.get_message();
        let Some(followers) = followers.upgrade() else { return Ok(()) };
        match message {
            Ok(message) => {
                let those = followers.lock().get(message.get_channel_name()).cloned();
                let notice = Bytes::copy_from_slice(message.get_payload_bytes());
                for follower in those.iter().flatten().filter_map(Weak::upgrade) {
                    // A supplied clock or a subscriber's waker may panic; other caches still listen.
                    _ = catch_unwind(AssertUnwindSafe(|| follower.receive(notice.clone())));
                }
            }
            // Silence is either that or a dead connection.
            Err(error) if error.is_timeout() => _ = subscription.ping::<redis::Value>()?,
            Err(error) => return Err(error),
        }
    }
}
