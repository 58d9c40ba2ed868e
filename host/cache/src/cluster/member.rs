//! This node's part in one cluster cache.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

use bytes::Bytes;

use super::connection::Connection;
use super::feed::CommitId;
use super::judge::Judge;
use super::partition::{Partition, Visit};
use super::redis::{Place, partition_of};
use super::workers::Workers;
use super::{Membership, Scope};
use crate::bounds::Total;
use crate::clock::system_time;
use crate::engine::{Alarm, Engine, Happening};
use crate::events::Wakeups;
use crate::key_locks::KeyLocks;
use crate::stats::Count;
use crate::sweepers::Sweepers;
use crate::sync::{Mutex, Padded};
use crate::time::{Deadline, Time};
use crate::{CacheAction, Event, EventKind, Result, Stats};

pub(crate) struct Member {
    pub(super) this: Weak<Member>,
    pub(super) engine: Arc<Engine>,
    pub(super) partitions: Box<[Padded<Partition>]>,
    pub(crate) scope: Scope,
    pub(super) cluster: Arc<Connection>,
    pub(super) channel: String,
    /// Tells this node's notices from others'.
    pub(super) id: CommitId,
    /// So that at most one thread of each node competes for a key's lock in Redis.
    pub(super) key_locks: KeyLocks,
    pub(super) total: Total,
    /// On a thread of its own, since its work waits for Redis.
    pub(super) alarm: Alarm,
    pub(super) workers: Mutex<Workers>,
    pub(super) ignores_maxmemory: bool,
    /// Its background work has failed, and that has been logged.
    pub(super) is_cut_off: AtomicBool,
}

impl Member {
    /// Returns once a replicated cache has caught up.
    pub fn join(engine: Arc<Engine>, membership: &Membership) -> Result<Arc<Self>> {
        let Membership { cluster, name, scope, ignores_maxmemory } = membership;
        let (cluster, judge) = (cluster.connect()?, Judge::new(engine.settings(), *scope));
        let partition = |number| {
            let place = Place::new(&cluster.names, name, number);
            Padded(Partition::new(place, judge.clone(), engine.hasher, number))
        };
        let partitions = (0..cluster.names.partitions()).map(partition).collect();
        let member = Arc::new_cyclic(|member: &Weak<Member>| Member {
            this: member.clone(),
            partitions,
            scope: *scope,
            channel: cluster.names.channel(name),
            cluster,
            id: CommitId::random(),
            key_locks: KeyLocks::new(),
            total: Total::default(),
            alarm: Alarm::new(Sweepers::new().register(member.clone()), engine.timeline.now()),
            workers: Mutex::default(),
            ignores_maxmemory: *ignores_maxmemory,
            is_cut_off: AtomicBool::new(false),
            engine,
        });
        member.cluster.listener.add(&member.channel, Arc::downgrade(&member) as _);
        for partition in member.numbers() {
            match member.join_partition(partition) {
                Err(error) if !member.cluster.may_wait_out(&error) => return Err(error),
                _ => {}
            }
        }
        member.alarm.start(&member.engine.timeline, Arc::downgrade(&member), |member| {
            (&member.alarm, &member.engine.timeline)
        })?;
        member.alarm.ring_now();
        Ok(member)
    }

    fn join_partition(&self, partition: usize) -> Result<()> {
        self.check(partition)?;
        while self.catch_up(partition)? {}
        Ok(())
    }

    /// Catches up with settings that have changed.
    pub fn follow_settings(&self, is_capped_lower: bool) -> Result<()> {
        let judge = Judge::new(self.engine.settings(), self.scope);
        for partition in self.numbers() {
            let mut visit = self.visit(partition);
            visit.local.copies.set_eviction(judge.settings.eviction);
            visit.local.judge = judge.clone();
        }
        self.make_room();
        self.alarm.ring_now();
        if is_capped_lower { self.apply_cap() } else { Ok(()) }
    }

    /// Clears the cache on every node, and for [`CacheAction::Destroy`] closes it on this one.
    pub fn end_entries(&self, action: CacheAction) -> Result<()> {
        let cleared = self.clear();
        if action != CacheAction::Destroy {
            return cleared;
        }
        self.cluster.listener.remove(&self.channel, self);
        let closed = self.engine.end_entries(action);
        self.numbers().for_each(|partition| self.visit(partition).local.copies.clear());
        closed.and(cleared)
    }

    /// The sizes are the whole cluster's, as of the last reply from each partition.
    pub fn stats(&self) -> Stats {
        let mut stats = self.engine.stats();
        for partition in &self.partitions {
            let local = partition.local.lock();
            let (status, usage) = (local.status, local.copies.store.usage());
            stats.add(&Stats {
                entries: status.keys.saturating_sub(status.invalidated),
                with_deadline: status.with_deadline.saturating_sub(status.invalidated),
                invalidated: status.invalidated,
                bytes: usage.bytes,
                copies: usage.entries,
                resyncs: local.feed.restarts().saturating_sub(1),
                unreachable_partitions: local.failure.is_some().into(),
                ..local.counts.clone()
            });
        }
        (stats.sweep_lag_ms, stats.max_sweep_lag_ms) = self.alarm.lag();
        stats
    }

    pub fn health(&self) -> Result<()> {
        self.cluster.health()?;
        let failure = self.partitions.iter().find_map(|each| each.local.lock().failure.clone());
        failure.map_or(Ok(()), |failure| Err(failure.error))
    }

    pub(super) fn numbers(&self) -> std::ops::Range<usize> {
        0..self.partitions.len()
    }

    #[inline]
    pub(super) fn partition_of(&self, key: &[u8]) -> usize {
        partition_of(key, self.partitions.len())
    }

    pub(super) fn visit(&self, partition: usize) -> Visit<'_> {
        let local = self.partitions[partition].local.lock();
        let now = self.engine.timeline.now();
        Visit { member: self, local, wakeups: Wakeups::default(), now, is_settled: false }
    }

    /// Evicts copies from the largest partitions until the cache is within its bound.
    pub(super) fn make_room(&self) {
        let bound = self.engine.settings().bound;
        while self.total.exceeds(bound) {
            let size =
                |&number: &usize| self.partitions[number].local.lock().copies.store.usage().bytes;
            if !self.numbers().max_by_key(size).is_some_and(|largest| self.visit(largest).evict()) {
                return;
            }
        }
    }

    pub(super) fn event(&self, key: &Bytes, happening: Happening, now: Time) -> Event {
        let Happening { kind, life, was_invalidated } = happening;
        let calendar = |time| system_time(self.engine.timeline.unix_ms(time, now));
        let has_deadline = life.deadline != Deadline::NEVER && kind != EventKind::Removed;
        Event {
            key: key.clone(),
            was_invalidated,
            deadline: has_deadline.then(|| calendar(Time(life.deadline.0))),
            action: has_deadline.then_some(life.action()),
            ..Event::new(kind, calendar(now))
        }
    }
}
