//! This node's part in one cluster cache.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use super::batch::ClusterBatch;
use super::connection::Connection;
use super::copies::CopyInfo;
use super::feed::CommitId;
use super::node_policy::NodePolicy;
use super::partition::{Gaps, Partition, PartitionState};
use super::record::PolicyId;
use super::redis::names::partition_of;
use super::redis::scripts::PartitionKeys;
use super::setup::{Membership, Scope};
use super::timeouts::SharedTimeouts;
use super::touch::Urgency;
use super::workers::Workers;
use crate::backend::{Backend, Batch, Intent, Page};
use crate::base::attributes::Selector;
use crate::base::error::{Error, Result};
use crate::base::stats::Stats;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use crate::base::sync::{Mutex, Padded};
use crate::base::time::Deadline;
use crate::events::EventKind;
use crate::memory::capacity::{Disposal, Goal};
use crate::memory::flight::Flight;
use crate::memory::shard::ShardGuard;
use crate::memory::shards::Clearing;
use crate::memory::table::list::Id;
use crate::memory::{Contents, Memory};
use crate::rules::metadata::Metadata;
use crate::settings::Settings;

pub(crate) struct ClusterBackend {
    pub(super) this: Weak<ClusterBackend>,
    pub(super) memory: Arc<Memory>,
    pub(super) partitions: Box<[Padded<Partition>]>,
    pub(super) scope: Scope,
    pub(super) cluster: Arc<Connection>,
    pub(super) channel: String,
    /// Tells this node's notices from others'.
    pub(super) id: CommitId,
    /// The [`PolicyId`] of the present settings.
    policy_id: AtomicU32,
    pub(super) timeouts: SharedTimeouts,
    pub(super) fetches: AtomicU64,
    pub(super) workers: Mutex<Workers>,
    pub(super) ignores_maxmemory: bool,
    /// Its background work has failed, and that has been logged.
    pub(super) is_cut_off: AtomicBool,
}

impl ClusterBackend {
    pub const CONTENTS: Contents = Contents::Copies { data_words: size_of::<CopyInfo>() / 8 };

    /// Returns once a replicated cache has caught up.
    pub fn join(memory: Arc<Memory>, membership: &Membership) -> Result<Arc<Self>> {
        let Membership { cluster, name, scope, ignores_maxmemory } = membership;
        let cluster = cluster.connect()?;
        let partition =
            |number| Padded(Partition::new(PartitionKeys::new(&cluster.names, name, number)));
        let partitions = (0..cluster.names.partitions()).map(partition).collect();
        // A node's start is no use of the cache.
        memory.activity.update(memory.activity.last_uses(), [None; 2]);
        let backend = Arc::new_cyclic(|this| ClusterBackend {
            this: this.clone(),
            partitions,
            scope: *scope,
            channel: cluster.names.channel(name),
            cluster,
            id: CommitId::random(),
            policy_id: AtomicU32::new(PolicyId::of(&memory.settings().rules, *scope).0),
            timeouts: SharedTimeouts::default(),
            fetches: AtomicU64::new(0),
            workers: Mutex::default(),
            ignores_maxmemory: *ignores_maxmemory,
            is_cut_off: AtomicBool::new(false),
            memory,
        });
        backend.cluster.subscriber.add(&backend.channel, Arc::downgrade(&backend) as _);
        for partition in backend.numbers() {
            match backend.join_partition(partition) {
                Err(error) if !backend.cluster.may_wait_out(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(backend)
    }

    fn join_partition(&self, partition: usize) -> Result<()> {
        self.check(partition)?;
        while self.catch_up(partition)? {}
        Ok(())
    }

    pub(super) fn numbers(&self) -> std::ops::Range<usize> {
        0..self.partitions.len()
    }

    #[inline]
    pub(super) fn policy<'a>(&self, settings: &'a Settings) -> NodePolicy<'a> {
        NodePolicy {
            rules: &settings.rules,
            scope: self.scope,
            owner: PolicyId(self.policy_id.load(Relaxed)),
        }
    }

    /// For copies that have come without the engine's knowing.
    pub(super) fn make_room(&self) {
        self.memory.make_room(Goal::OWN_BOUND, None, None, |shard, id| {
            self.prepare_drop(shard, id, EventKind::Evicted);
            Disposal::Remove
        });
    }
}

impl Backend for ClusterBackend {
    fn is_shared(&self) -> bool {
        true
    }

    fn partition_of(&self, key: &[u8]) -> usize {
        partition_of(key, self.partitions.len())
    }

    fn begin(&self, keys: Option<&[Bytes]>, intent: Intent) -> Result<Box<dyn Batch + '_>> {
        Ok(Box::new(ClusterBatch::begin(self, keys.ok_or(Error::CrossPartition)?, intent)?))
    }

    fn list(&self, from: u64, selector: Selector<'_>, count: usize) -> Result<Page> {
        self.list_partition(from, selector, count)
    }

    fn check_copy(&self, shard: &ShardGuard<'_>, id: Id, intent: Intent) -> Option<Deadline> {
        let (copy, now) = (CopyInfo::at(shard, id), shard.now);
        let accessed =
            if intent == Intent::Read { now } else { shard.table.header(id).history().accessed };
        let is_current =
            self.partitions[copy.partition()].is_trusted(now) && !copy.deadline().has_passed(now);
        is_current.then(|| copy.cutoff(accessed))
    }

    fn defer_read(&self, shard: &mut ShardGuard<'_>, id: Id, after: &Metadata) -> bool {
        let (copy, header, now) = (*CopyInfo::at(shard, id), shard.table.header(id), shard.now);
        if !self.can_defer_use(&shard.settings, now) {
            return false;
        }
        match self.urgency(&shard.settings, &copy, header.metadata().expiry, after, now) {
            Urgency::Now => return false,
            Urgency::Soon if !header.bits.dirty() => {
                self.queue_first_touch(
                    &shard.settings,
                    shard.table.entry(id).key,
                    &copy,
                    after,
                    now,
                );
                shard.table.set_dirty(id, true);
            }
            _ => {}
        }
        true
    }

    fn prepare_drop(&self, shard: &mut ShardGuard<'_>, id: Id, cause: EventKind) -> bool {
        if cause == EventKind::Evicted {
            // The entry stays in Redis, so there is no event.
            shard.counts.evicted += 1;
            self.save_reads(shard, id);
            let gaps =
                &mut self.partitions[CopyInfo::at(shard, id).partition()].backlog.lock().gaps;
            *gaps = Gaps { is_over_bound: true, ..Gaps::default() };
        } else {
            self.note_copy_expired(shard, id);
        }
        true
    }

    fn sweep(&self) -> Result<u64> {
        self.sweep_partitions()
    }

    fn clear_shared(&self, clearing: Clearing) -> Result<()> {
        match clearing.deadline {
            Some(_) => self.expire_cache(),
            None => self.clear(clearing.action),
        }
    }

    fn announce_purge(&self, selector: Selector<'_>) -> Result<()> {
        self.numbers().try_for_each(|partition| self.announce_purge_of(partition, selector))
    }

    fn await_changes(&self) -> Result<()> {
        self.numbers().try_for_each(|partition| self.await_changes_of(partition))
    }

    fn take_lease(&self, flight: &Arc<Flight>) -> Option<Bytes> {
        self.try_lease(flight)
    }

    fn release_lease(&self, flight: &Arc<Flight>) {
        self.end_lease(flight);
    }

    fn upkeep(&self) {
        self.start_upkeep();
    }

    fn next_upkeep(&self) -> Deadline {
        self.numbers()
            .map(|partition| self.next_upkeep_of(partition))
            .min()
            .unwrap_or(Deadline::NEVER)
    }

    fn follow_settings(&self) {
        self.policy_id.store(PolicyId::of(&self.memory.settings().rules, self.scope).0, Relaxed);
        self.timeouts.report_soon();
    }

    fn flush(&self) -> Result<()> {
        // One primary that is away must not cost the others their touches.
        self.numbers()
            .map(|partition| self.flush_touches(partition))
            .fold(self.report_use(), Result::and)
    }

    fn close(&self) {
        self.cluster.subscriber.remove(&self.channel, self);
    }

    fn health(&self) -> Result<()> {
        self.cluster.health()?;
        let outage = self.partitions.iter().find_map(|each| each.state.lock().outage.clone());
        outage.map_or(Ok(()), |outage| Err(outage.error))
    }

    /// The sizes are the whole cluster's, as of the last reply from each partition.
    fn complete_stats(&self, stats: &mut Stats) {
        stats.copies = std::mem::take(&mut stats.entries) + std::mem::take(&mut stats.invalidated);
        (stats.with_deadline, stats.fetches) = (0, self.fetches.load(Relaxed));
        for partition in &self.partitions {
            let PartitionState { status, feed, outage, .. } = &*partition.state.lock();
            stats.entries += status.keys.saturating_sub(status.invalidated);
            stats.with_deadline += status.with_deadline.saturating_sub(status.invalidated);
            stats.invalidated += status.invalidated;
            stats.resyncs += feed.restarts().saturating_sub(1);
            stats.unreachable_partitions += u64::from(outage.is_some());
        }
    }
}
