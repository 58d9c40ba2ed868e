//! Telling Redis of reads, in batches.
//!
//! A read that extends a deadline is sent after `touch_interval`, or after 1/64 of the time left if
//! that is longer, and within five seconds. The sweep allows one `touch_interval` of grace for it.
//! A read that shortens a deadline, or comes within two intervals of it, is sent before it returns.
//!
//! A hook's `hits` are this node's own for a copy, counted on from those in Redis. In a partitioned
//! cache they are the cluster's, one batch behind.

use std::collections::HashMap;
use std::time::Duration;

use bytes::Bytes;

use super::backend::ClusterBackend;
use super::copies::CopyInfo;
use super::node_policy::NodePolicy;
use super::record::{ClusterTimer, PolicyId, Record};
use super::redis::scripts::{Condition, Values, Verb};
use super::setup::Scope;
use super::update::Update;
use crate::base::error::Result;
use crate::base::time::{Deadline, Time, millis};
use crate::memory::shard::ShardGuard;
use crate::memory::table::list::Id;
use crate::rules::metadata::{EntryState, ExpiryState, History, Metadata};
use crate::settings::Settings;

const BATCH: usize = 128;
/// A touch waits for this share of the time that is left, which spares Redis most of those for
/// long idle times.
const SHARE_OF_TIME_LEFT: u32 = 64;
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// This node's latest read of one value.
pub(super) struct Touch {
    key: Bytes,
    generation: u64,
    history: History,
    owner: PolicyId,
    timers: Vec<ClusterTimer>,
}

impl Touch {
    pub fn new(
        policy: NodePolicy<'_>,
        key: &[u8],
        copy: &CopyInfo,
        &Metadata { history, expiry, .. }: &Metadata,
    ) -> Self {
        let (key, timers) = (Bytes::copy_from_slice(key), policy.timers(None, expiry, history));
        Touch { key, generation: copy.generation, history, owner: policy.owner, timers }
    }

    /// Returns whether `record` still has the timers that the read bears on.
    pub fn apply_to(&self, record: &mut Record) -> bool {
        if record.generation.0 != self.generation || record.state != EntryState::Live {
            return false;
        }
        let accessed = self.history.accessed;
        record.add_reads(self.history);
        if accessed >= record.decided && !record.is_pinned() {
            record.decide(self.owner, self.timers.clone(), accessed);
        }
        record.extend_idle_timers(accessed);
        true
    }
}

/// When Redis must hear of a read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    Never,
    /// By a touch.
    Soon,
    /// Before the read returns.
    Now,
}

impl ClusterBackend {
    #[inline]
    pub(super) fn urgency(
        &self,
        settings: &Settings,
        copy: &CopyInfo,
        before: ExpiryState,
        after: &Metadata,
        now: Time,
    ) -> Urgency {
        let moves_deadline =
            after.expiry != before && !self.policy(settings).is_local(after.expiry);
        let is_news = moves_deadline || copy.has_idle_timer();
        // Other nodes must not go on reading what this read ends, nor end what it extends.
        let shortens = moves_deadline && after.expiry.deadline < copy.deadline();
        if !after.is_live(now)
            || shortens
            || (is_news && copy.deadline() < now.after(2 * self.cluster.settings.touch_interval))
        {
            return Urgency::Now;
        }
        // With no copy to count them in, hooks would never see any hits.
        let counts_hits = self.scope == Scope::Partitioned && settings.rules.policy.hooks.is_some();
        if is_news || counts_hits { Urgency::Soon } else { Urgency::Never }
    }

    /// For a read that leaves the entry with `after`. Later reads of a copy join this touch.
    #[inline(never)]
    pub(super) fn queue_first_touch(
        &self,
        settings: &Settings,
        key: &[u8],
        copy: &CopyInfo,
        after: &Metadata,
        now: Time,
    ) {
        let left = copy.deadline().remaining(now).filter(|_| self.scope != Scope::Partitioned);
        let wait =
            left.map_or(Duration::ZERO, |left| (left / SHARE_OF_TIME_LEFT).min(LONGEST_WAIT));
        self.queue(
            copy.partition(),
            Touch::new(self.policy(settings), key, copy, after),
            wait,
            now,
        );
    }

    /// For a copy that is about to go, whose waiting touch knows only of the first read.
    pub(super) fn save_reads(&self, shard: &ShardGuard<'_>, id: Id) {
        if shard.table.header(id).bits.dirty() {
            self.queue(
                CopyInfo::at(shard, id).partition(),
                self.touch_of(shard, id),
                Duration::ZERO,
                shard.now,
            );
        }
    }

    pub(super) fn touch_of(&self, shard: &ShardGuard<'_>, id: Id) -> Touch {
        let copy = shard.table.entry(id);
        Touch::new(
            self.policy(&shard.settings),
            copy.key,
            CopyInfo::at(shard, id),
            &copy.header.metadata(),
        )
    }

    /// It is sent within `wait`, or within `touch_interval` if that is longer.
    fn queue(&self, partition: usize, touch: Touch, wait: Duration, now: Time) {
        let interval = self.cluster.settings.touch_interval;
        let latest = now.after(wait.max(interval)).0;
        let batch = Deadline(latest - latest % millis(interval));
        self.partitions[partition].backlog.lock().touches.entry(batch).or_default().push(touch);
        self.memory.alarm.ring_by(batch);
    }

    /// A batch of those that are to be sent by `time`, each with any reads of its copy since.
    fn take_touches(&self, partition: usize, time: Deadline) -> Vec<Touch> {
        let mut backlog = self.partitions[partition].backlog.lock();
        let Some(mut first) = backlog.touches.first_entry().filter(|first| *first.key() <= time)
        else {
            return Vec::new();
        };
        let rest = first.get().len().saturating_sub(BATCH);
        let mut touches = if rest == 0 { first.remove() } else { first.get_mut().split_off(rest) };
        drop(backlog);
        for touch in &mut touches {
            let Ok(mut shard) = self.memory.lock(self.memory.hasher.hash(&touch.key)) else {
                break;
            };
            let is_waiting = |&id: &Id| {
                CopyInfo::at(&shard, id).generation == touch.generation
                    && shard.table.header(id).bits.dirty()
            };
            if let Some(id) = shard.find(&touch.key).filter(is_waiting) {
                *touch = self.touch_of(&shard, id);
                shard.table.set_dirty(id, false);
            }
        }
        touches
    }

    /// Sends a batch of the touches that are due by `time`. Returns whether there were any.
    pub(super) fn send_touches(&self, partition: usize, time: Deadline) -> Result<bool> {
        let mut by_key = HashMap::<Bytes, Vec<Touch>>::new();
        for touch in self.take_touches(partition, time) {
            by_key.entry(touch.key.clone()).or_default().push(touch);
        }
        if by_key.is_empty() {
            return Ok(false);
        }
        // Every node sends on the same beat, so two often meet over a key.
        let sent = (0..3).try_for_each(|_| self.try_touches(partition, &mut by_key));
        for touch in by_key.into_values().flatten() {
            self.queue(partition, touch, Duration::ZERO, self.memory.timeline.now());
        }
        sent.map(|()| true)
    }

    /// Leaves those in `touches` that met another change.
    fn try_touches(
        &self,
        partition: usize,
        touches: &mut HashMap<Bytes, Vec<Touch>>,
    ) -> Result<()> {
        if touches.is_empty() {
            return Ok(());
        }
        let keys = Vec::from_iter(touches.keys().cloned());
        let response = self.fetch(partition, &keys, Values::Without)?;
        let mut updates = Vec::new();
        for mut fetched in response.body {
            let reads = fetched.record.as_mut().map_or(0, |record| {
                let hits = record.history.hits;
                let reads =
                    touches[&fetched.key].iter().filter(|touch| touch.apply_to(record)).count();
                // A partitioned cache's touches are one read each, all counted from the same record.
                record.history.hits = record.history.hits.max(hits.saturating_add(reads as u16));
                reads
            });
            match reads {
                0 => drop(touches.remove(&fetched.key)),
                _ => updates.push(Update::new(Verb::Retime, fetched)),
            }
        }
        if !updates.is_empty() {
            let made = self.commit(
                partition,
                response.offset,
                Condition::default(),
                &updates,
                Vec::new(),
            )?;
            for (update, _) in updates.iter().zip(made).filter(|(_, is_made)| *is_made) {
                touches.remove(&update.change.key);
            }
        }
        Ok(())
    }

    /// Sends every touch now.
    pub(super) fn flush_touches(&self, partition: usize) -> Result<()> {
        let waiting: usize =
            self.partitions[partition].backlog.lock().touches.values().map(Vec::len).sum();
        // Reads may go on leaving more.
        for _ in 0..waiting {
            if !self.send_touches(partition, Deadline::NEVER)? {
                break;
            }
        }
        Ok(())
    }
}
