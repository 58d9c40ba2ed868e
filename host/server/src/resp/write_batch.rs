//! Writes to a disk or a cluster that share one transaction, and so one write to the log and one sync,
//! or two round trips to Redis.
//!
//! A connection collects the writes at the front of its pipeline that are of one partition, and joins
//! that partition's next batch. A thread runs batch after batch while there are any, so each has what
//! came during the one before.
//!
//! If the disk refuses a batch, its commands are run again one by one, and so are their hooks.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::claims::Claims;
use super::commands::Call;
use super::databases::Databases;
use super::protocol::{OwnedRequest, Reply, Request, Version};
use super::session::Session;
use super::table::Command;
use super::{Refusal, Service};
use crate::registry::{BlockingPool, NamedCache};

/// They all need room, so they would fail together anyway, and their replies are short.
const COMMANDS: [&str; 14] = [
    "set", "setex", "psetex", "setnx", "append", "incr", "decr", "incrby", "decrby", "hset",
    "hmset", "hsetnx", "hincrby", "sadd",
];
/// What one connection adds to a batch.
const MAX_REQUESTS: usize = 128;
const MAX_BYTES: usize = 256 << 10;
/// A batch that takes longer is waiting for something, so the next gets a thread of its own.
const PATIENCE: Duration = Duration::from_millis(5);

/// Consecutive requests of one connection.
#[derive(Default)]
pub struct Writes {
    requests: Vec<(&'static Command, OwnedRequest)>,
    bytes: usize,
    partition: usize,
}

/// For each database and partition, the connections that have joined its next batch.
#[derive(Default)]
pub struct WriteBatches(Mutex<BTreeMap<Place, Batch>>);

type Place = (u32, usize);

#[derive(Default)]
struct Batch {
    members: Vec<Member>,
    /// When a thread last began one here. `None` if none is running.
    began: Option<Instant>,
}

struct Member {
    writes: Writes,
    version: Version,
    replies: oneshot::Sender<Reply>,
}

impl Writes {
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn last_command(&self) -> Option<&'static str> {
        self.requests.last().map(|(command, _)| command.name)
    }

    /// Takes `request`, if it can be part of a batch.
    #[inline]
    pub fn try_add(&mut self, call: &Call<'_, '_>, request: Request<'_>) -> bool {
        call.databases.any_may_block && self.add_if_fit(call, request).is_some()
    }

    fn add_if_fit(&mut self, call: &Call<'_, '_>, request: Request<'_>) -> Option<()> {
        let Session { db, is_authenticated, queue, subscriptions, .. } = &*call.session;
        let is_ordinary = *is_authenticated
            && queue.is_none()
            && subscriptions.count() == 0
            && call.entered.is_empty();
        let has_room = self.requests.len() < MAX_REQUESTS && self.bytes < MAX_BYTES;
        let named = call
            .databases
            .catalog
            .database(*db)
            .filter(|named| is_ordinary && has_room && takes_batches(named))?;
        let command = Command::find(Some(request).filter(|it| !it.is_empty())?)
            .ok()
            .filter(|command| COMMANDS.contains(&command.name))?;
        let is_short = request.from(1).map(<[u8]>::len).sum::<usize>() < MAX_BYTES;
        let gets_value = request.from(3).any(|word| word.eq_ignore_ascii_case(b"get"));
        let partition = named.cache.partition_of(&request[1]);
        (is_short && !gets_value && (self.is_empty() || partition == self.partition)).then(|| {
            let request = request.keep();
            (self.bytes, self.partition) = (self.bytes + request.size(), partition);
            self.requests.push((command, request));
        })
    }

    /// Returns their replies, once they are stored.
    pub async fn run(self, service: &Arc<Service>, db: u32, version: Version) -> io::Result<Reply> {
        let ((sender, replies), place) = (oneshot::channel(), (db, self.partition));
        if service.write_batches.join(place, Member { writes: self, version, replies: sender }) {
            // The other connections that are ready can join meanwhile.
            tokio::task::yield_now().await;
            let pool = service
                .registry
                .catalog()
                .database(db)
                .map_or_else(BlockingPool::new, |named| named.pool.clone());
            let service = Arc::clone(service);
            pool.spawn(move || {
                while let Some(members) = service.write_batches.take(place) {
                    run_batch(&service, db, members);
                }
            })
            .await;
        }
        replies.await.map_err(io::Error::other)
    }
}

impl WriteBatches {
    /// Returns whether the caller is to start a thread.
    fn join(&self, place: Place, member: Member) -> bool {
        let mut batches = self.lock();
        let Batch { members, began } = batches.entry(place).or_default();
        members.push(member);
        let needs_thread = began.is_none_or(|began| began.elapsed() > PATIENCE);
        if needs_thread {
            *began = Some(Instant::now());
        }
        needs_thread
    }

    /// The thread that gets `None` must end.
    fn take(&self, place: Place) -> Option<Vec<Member>> {
        let mut batches = self.lock();
        let members = batches
            .remove(&place)
            .map(|batch| batch.members)
            .filter(|members| !members.is_empty())?;
        batches.insert(place, Batch { members: Vec::new(), began: Some(Instant::now()) });
        Some(members)
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<Place, Batch>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Member {
    fn refuse_all(&self, refusal: &Refusal) -> Reply {
        let mut reply = Reply::new(usize::MAX);
        self.writes.requests.iter().for_each(|_| reply.error(&refusal.0));
        reply
    }
}

/// A write-through cannot be taken back, and would hold up the other keys.
fn takes_batches(named: &NamedCache) -> bool {
    named.has_slow_steps() && !named.settings.writes_through()
}

fn run_batch(service: &Arc<Service>, db: u32, members: Vec<Member>) {
    let (catalog, mut session, mut reply) =
        (service.registry.catalog(), Session::for_batch(service, db), Reply::new(usize::MAX));
    let mut call = Call {
        session: &mut session,
        databases: Databases::new(&catalog),
        reply: &mut reply,
        entered: &[],
    };
    let answer = |call: &mut Call<'_, '_>| {
        let answer_one = |member: &Member| {
            call.reply.version = member.version;
            member
                .writes
                .requests
                .iter()
                .for_each(|(command, request)| call.run(command, request.request()));
            std::mem::replace(call.reply, Reply::new(usize::MAX))
        };
        Vec::from_iter(members.iter().map(answer_one))
    };
    let mut claims = Claims::default();
    let requests = members.iter().flat_map(|member| &member.writes.requests);
    claims.add_keys(db, requests.flat_map(|(command, request)| command.keys(request.request())));

    let named = catalog.database(db).filter(|named| takes_batches(named));
    let replies = match named.map(|named| (named, call.databases.lock(&claims))) {
        None => answer(&mut call),
        Some((named, locked)) => match locked
            .map(|()| answer(&mut call))
            .and_then(|replies| call.databases.unlock().map(|()| replies))
        {
            Ok(replies) => replies,
            // Redis may have taken the batch, and is not to be waited for again by each request.
            Err(refusal) if named.settings.is_clustered() && !refusal.0.starts_with(b"OOM") => {
                Vec::from_iter(members.iter().map(|member| member.refuse_all(&refusal)))
            }
            // The batch has changed nothing, and alone each request gets its own outcome.
            Err(_) => answer(&mut call),
        },
    };
    members.into_iter().zip(replies).for_each(|(member, reply)| _ = member.replies.send(reply));
}
