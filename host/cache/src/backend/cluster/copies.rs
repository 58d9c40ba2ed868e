//! Keeping this node's copies in step with the records. In the table, a copy has this node's own
//! deadline, and the dirty bit means that a touch is waiting.

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;

use super::backend::ClusterBackend;
use super::notice::KeyChange;
use super::partition::PartitionGuard;
use super::record::{PolicyId, Record};
use super::setup::Scope;
use crate::base::content::{Content, ContentRef};
use crate::base::time::{Deadline, Time};
use crate::events::EventKind;
use crate::memory::entry::EntryMut;
use crate::memory::shard::ShardGuard;
use crate::memory::table::list::Id;
use crate::rules::change::Context;
use crate::rules::decide::Trigger;
use crate::rules::entry::Entry;
use crate::rules::metadata::{EntryState, ExpiryState, History, Metadata, Snapshot};
use crate::rules::requests::Requests;
use crate::rules::view::Views;

/// As much of a copy's record as a read needs.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct CopyInfo {
    write: u64,
    pub generation: u64,
    /// When Redis will end the entry unless it hears of a read.
    deadline: u64,
    /// What no read on this node can extend.
    limit: u64,
    /// The shortest idle time, or zero.
    idle: u64,
    partition: u64,
}

impl CopyInfo {
    pub fn of(record: &Record, here: PolicyId, partition: usize) -> Self {
        let timers = || record.timers.iter();
        let fixed =
            timers().filter(|timer| timer.idle == 0 && !(timer.slides && timer.owner == here));
        CopyInfo {
            write: record.write.0,
            generation: record.generation.0,
            deadline: record.deadline().0,
            limit: fixed.map(|timer| timer.expiry.deadline.0).min().unwrap_or(u64::MAX),
            idle: timers().map(|timer| timer.idle).filter(|&idle| idle > 0).min().unwrap_or(0),
            partition: partition as u64,
        }
    }

    #[inline]
    pub fn at<'a>(shard: &'a ShardGuard<'_>, id: Id) -> &'a Self {
        &bytemuck::cast_slice(shard.table.data(id))[0]
    }

    #[inline]
    pub fn partition(&self) -> usize {
        self.partition as usize
    }

    #[inline]
    pub fn deadline(&self) -> Deadline {
        Deadline(self.deadline)
    }

    #[inline]
    pub fn has_idle_timer(&self) -> bool {
        self.idle > 0
    }

    /// When the record's timers end the entry, once this node's touches have arrived.
    #[inline]
    pub fn cutoff(&self, accessed: Time) -> Deadline {
        let idle_end = if self.idle == 0 {
            u64::MAX
        } else {
            accessed.0.saturating_add(self.idle).max(self.deadline)
        };
        Deadline(self.limit.min(idle_end))
    }
}

/// The copy, if it is of the value that `record` describes.
pub(super) fn find_copy(shard: &ShardGuard<'_>, key: &[u8], record: &Record) -> Option<Id> {
    shard.find(key).filter(|&id| CopyInfo::at(shard, id).write == record.write.0)
}

impl PartitionGuard<'_> {
    /// Makes the key's copy what `change` says. A new copy needs the value, and in a shared cache
    /// also `own`, the expiry that this node's policy has given it.
    pub fn follow(
        &self,
        shard: &mut ShardGuard<'_>,
        change: &KeyChange,
        own: Option<ExpiryState>,
    ) -> Option<Id> {
        let KeyChange { key, record, .. } = change;
        let id = record.as_ref().and_then(|record| self.keep(shard, change, record, own));
        if id.is_none() {
            self.backend.drop_copy(shard, key);
        }
        if let Some(record) = record.as_ref().filter(|it| it.state == EntryState::Live) {
            // This comes second, since dropping an expired copy remembers it.
            shard.memory.past.forget_older(key, record.history.updated);
        }
        if self.backend.scope == Scope::Replicated {
            let gaps = &mut self.partition.backlog.lock().gaps;
            if record.is_some() && id.is_none() { gaps.add(key) } else { _ = gaps.keys.remove(key) }
        }
        id
    }

    fn keep(
        &self,
        shard: &mut ShardGuard<'_>,
        change: &KeyChange,
        record: &Record,
        own: Option<ExpiryState>,
    ) -> Option<Id> {
        let (key, now, settings) = (&change.key, shard.now, shard.settings.clone());
        let policy = self.backend.policy(&settings);
        let info = CopyInfo::of(record, policy.owner, self.number);
        let is_alive = |expiry: &ExpiryState| !expiry.deadline.min(info.deadline()).has_passed(now);
        let id = match (find_copy(shard, key, record), record.state, policy.scope) {
            (_, _, Scope::Partitioned)
            | (_, EntryState::Invalidated | EntryState::Stale, Scope::Shared) => return None,
            (Some(id), EntryState::Live, _) => {
                let header = shard.table.header(id);
                let held = header.metadata().expiry;
                let has_later_read = own.is_none()
                    && header.bits.dirty()
                    && header.history().accessed >= record.decided
                    && !record.is_pinned();
                let expiry = if has_later_read {
                    held
                } else {
                    policy.expiry_here(record, own.unwrap_or(held))
                };
                shard.table.set_expiry(id, Some(expiry).filter(is_alive)?, now);
                if own.is_some() {
                    // This node's steps may have read it in Redis.
                    shard.table.add_reads(id, record.history);
                }
                id
            }
            (_, state, scope) => {
                let (value, metadata) = match (state, scope) {
                    (EntryState::Live, _) => {
                        let own = if scope == Scope::Shared { own? } else { ExpiryState::NEVER };
                        let expiry = policy.expiry_here(record, own);
                        (change.value.clone()?, Metadata::live(record.history, expiry))
                    }
                    // Only loads see a stale value, and they ask Redis.
                    _ => (Bytes::new(), record.metadata()),
                };
                if state == EntryState::Live && !is_alive(&metadata.expiry) {
                    return None;
                }
                self.backend.drop_copy(shard, key);
                let (value, attributes) = Content::unpack(value, record.attributes.as_ref());
                let (hash, copy) =
                    (shard.memory.hasher.hash(key), Snapshot { value, attributes, metadata });
                shard.table.insert(hash, key, copy.as_stored(), now)
            }
        };
        shard.table.set_data(id, &info);
        Some(id)
    }
}

impl ClusterBackend {
    pub(super) fn drop_copy(&self, shard: &mut ShardGuard<'_>, key: &[u8]) {
        if let Some(id) = shard.find(key) {
            self.save_reads(shard, id);
            if shard.table.due(id).has_passed(shard.now) {
                EntryMut::at(shard, id).note_end(None);
            }
            shard.table.remove(id);
        }
    }

    /// When a fetched entry expires under this node's policy. If that has passed, the node passes it over.
    pub(super) fn own_expiry(
        &self,
        shard: &mut ShardGuard<'_>,
        key: &[u8],
        record: &Record,
        value: ContentRef<'_>,
    ) -> ExpiryState {
        let (copy, now) = (find_copy(shard, key, record), shard.now);
        let held = copy.map(|id| shard.table.header(id).metadata().expiry);
        let own = match held.filter(|expiry| !expiry.deadline.has_passed(now)) {
            Some(expiry) => expiry,
            None if self.scope != Scope::Shared || record.is_pinned() => ExpiryState::NEVER,
            None => {
                if let Some(id) = copy {
                    self.note_copy_expired(shard, id);
                    shard.table.remove(id);
                }
                // The create hook sees it as of its last write.
                let written = record.history.updated.min(now);
                let (timeline, random, views) = (
                    &self.memory.timeline,
                    &shard.random,
                    &Views::new(shard.settings.rules.decode),
                );
                // The attributes are the writer's.
                let requests = &Requests::default();
                let context = Context {
                    key,
                    now: written,
                    policy_override: None,
                    client_ttl: shard.settings.rules.client_ttl,
                    timeline,
                    past: &self.memory.past,
                    random,
                    views,
                    requests,
                };
                let new = context.new_entry(value, None);
                let entry = Entry { history: History { accessed: now, ..new.history }, ..new };
                let (expiry, failure) =
                    shard.settings.rules.ask_policy(None, Trigger::Create, &entry, None);
                failure.inspect(|&cause| shard.counts.count_failure(cause));
                expiry
            }
        };
        self.policy(&shard.settings).expiry_here(record, own)
    }

    /// For a copy that is about to be dropped because it is due. A cluster-wide deadline is for Redis to confirm.
    pub(super) fn note_copy_expired(&self, shard: &mut ShardGuard<'_>, id: Id) {
        let (metadata, key) =
            (shard.table.header(id).metadata(), Bytes::copy_from_slice(shard.table.entry(id).key));
        EntryMut::at(shard, id).note_end(None);
        if self.policy(&shard.settings).is_local(metadata.expiry) {
            EntryMut::at(shard, id).record(EventKind::Expired, metadata, None, None);
        } else if self.scope == Scope::Replicated {
            self.partitions[CopyInfo::at(shard, id).partition()].backlog.lock().gaps.add(&key);
        }
        self.save_reads(shard, id);
    }

    /// Drops all copies of a partition.
    pub(super) fn drop_copies(&self, partition: usize) {
        _ = self.memory.for_each_shard(|shard| {
            let ids = shard.table.scan(0).map(|(_, id)| id);
            let ids =
                Vec::from_iter(ids.filter(|&id| CopyInfo::at(shard, id).partition() == partition));
            ids.into_iter().for_each(|id| shard.table.remove(id));
        });
    }
}
