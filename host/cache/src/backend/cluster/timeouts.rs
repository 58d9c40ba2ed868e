//! `cache_ttl` and `cache_tti` across nodes.
//!
//! Redis keeps the last write and the last use beside partition 0. Nodes report their own in the
//! background, or at once when the deadline is near. When Redis finds a timeout passed, it records
//! that, so no late report can undo it. Any node then ends the older entries, and the first to
//! finish tells them all. So a node that dies half-way loses nothing, and the timeout fires once.

use super::backend::ClusterBackend;
use super::notice::{ACTIONS, Notice};
use super::redis::scripts::{TimeoutReport, Values};
use super::requests::Response;
use crate::base::error::{Error, Result};
use crate::base::sync::Mutex;
use crate::base::sync::atomic::AtomicU64;
use crate::base::sync::atomic::Ordering::SeqCst;
use crate::base::time::{Deadline, Offset, Time, millis};
use crate::memory::activity::{LastUses, first_timeout};
use crate::memory::shards::Clearing;
use crate::settings::{CacheAction, Settings};

pub(super) struct SharedTimeouts {
    /// What Redis had when it last answered.
    reported: Mutex<LastUses>,
    /// From this time on, a use is reported before its operation returns.
    urgent_from: AtomicU64,
    /// When the upkeep is to report.
    report_at: AtomicU64,
}

impl Default for SharedTimeouts {
    fn default() -> Self {
        SharedTimeouts {
            reported: Mutex::default(),
            urgent_from: AtomicU64::new(u64::MAX),
            report_at: AtomicU64::new(u64::MAX),
        }
    }
}

impl SharedTimeouts {
    pub fn next_report(&self) -> Deadline {
        Deadline(self.report_at.load(SeqCst))
    }

    pub fn report_soon(&self) {
        self.report_at.store(0, SeqCst);
    }
}

impl ClusterBackend {
    /// Whether a use of the cache can be reported in the background. If so, it will be.
    #[inline]
    pub(super) fn can_defer_use(&self, settings: &Settings, now: Time) -> bool {
        if !settings.has_timeouts() {
            return true;
        }
        let SharedTimeouts { urgent_from, report_at, .. } = &self.timeouts;
        let due = now.after(self.cluster.settings.touch_interval);
        if due.0 < report_at.load(SeqCst) {
            report_at.fetch_min(due.0, SeqCst);
            self.memory.alarm.ring_by(due);
        }
        now.0 < urgent_from.load(SeqCst)
    }

    /// For a commit of steps that were taken at `time`, on what was fetched then. It fails if that
    /// has expired with the whole cache since.
    pub(super) fn report_use_if_urgent(&self, time: Option<Time>) -> Result<()> {
        if self.can_defer_use(&self.memory.settings(), self.memory.timeline.now())
            || !self.has_unreported_use()
        {
            return Ok(());
        }
        match self.exchange_uses()?.and_then(|(clearing, _)| clearing.deadline) {
            Some(deadline) if time.is_some_and(|time| time < deadline) => {
                Err(Error::Unavailable("the whole cache has just expired; try again".to_owned()))
            }
            _ => Ok(()),
        }
    }

    /// For a commit. Should this node die after it, the timeouts then count from at most
    /// `touch_interval` before the write.
    pub(super) fn report_write_if_behind(&self) {
        if !self.memory.settings().has_timeouts() {
            return;
        }
        let (reported, [ours, _]) =
            (self.timeouts.reported.lock()[0], self.memory.activity.last_uses());
        let is_behind = |ours| {
            reported.is_none_or(|reported| {
                reported.after(self.cluster.settings.touch_interval).has_passed(ours)
            })
        };
        if ours.is_some_and(is_behind) {
            // The first partition being away must not stop writes to the others.
            _ = self.exchange_uses();
        }
    }

    pub(super) fn report_use(&self) -> Result<()> {
        self.timeouts.report_at.store(u64::MAX, SeqCst);
        if self.memory.settings().has_timeouts() && self.has_unreported_use() {
            self.exchange_uses().map(drop)
        } else {
            Ok(())
        }
    }

    /// Part of the regular check. A node without timeouts of its own reports its use if another has them.
    pub(super) fn check_timeouts(&self, is_wanted: bool) -> Result<()> {
        if self.memory.settings().has_timeouts() || (is_wanted && self.has_unreported_use()) {
            self.exchange_uses()?;
        }
        Ok(())
    }

    /// Carries out a timeout that has passed as far as this node knows, if Redis agrees.
    pub(super) fn expire_cache(&self) -> Result<()> {
        while let Some((clearing, deadline)) = self.exchange_uses()? {
            self.end_entries(clearing)?;
            if self.announce(clearing, Some(deadline), clearing.action == CacheAction::Destroy)? {
                // That fails if the cache has just been destroyed.
                _ = self.memory.lock(0).map(|mut shard| shard.counts.cleared += 1);
            }
            if clearing.action == CacheAction::Destroy {
                // In case the notice is lost.
                return self.memory.lock_many(None).map(|mut shards| shards.close());
            }
        }
        Ok(())
    }

    /// Tells every node, this one too, that the entries are gone. Returns false if another node has done so.
    pub(super) fn announce(
        &self,
        clearing: Clearing,
        deadline: Option<u64>,
        ends_timeouts: bool,
    ) -> Result<bool> {
        let notice = Notice::of_clearing(self.id, clearing, self.offset()?);
        let response = self.request(0, |keys, router| {
            keys.announce(router, &self.channel, &notice, deadline, ends_timeouts)
        })?;
        self.await_notices(&response);
        Ok(response.body)
    }

    fn has_unreported_use(&self) -> bool {
        let reported = *self.timeouts.reported.lock();
        self.memory
            .activity
            .last_uses()
            .iter()
            .zip(reported)
            .any(|(&ours, reported)| ours > reported)
    }

    /// Pools this node's last uses with the others'. Returns the timeout that is to be carried out, if
    /// any, with its deadline on Redis's clock.
    fn exchange_uses(&self) -> Result<Option<(Clearing, u64)>> {
        let (settings, ours, offset) =
            (self.memory.settings(), self.memory.activity.last_uses(), self.offset()?);
        let reported = *self.timeouts.reported.lock();
        let timers = [0, 1].map(|at| TimeoutReport {
            // Only news, since shifting a time to and fro could move it.
            last_use: ours[at]
                .filter(|_| ours[at] > reported[at])
                .map(|time| offset.theirs(time.0)),
            timeout: settings.timeouts()[at]
                .map(|timeout| (millis(timeout.after), timeout.action as usize)),
        });
        let Response { body: (theirs, passed), offset, head, ticket, now, .. } =
            self.request(0, |keys, router| keys.timeouts(router, timers))?;
        let theirs = theirs.map(|time| time.map(|time| Time(offset.ours(time))));
        let clearing = passed.and_then(|(deadline, action)| {
            Some((
                Clearing {
                    action: *ACTIONS.get(action)?,
                    deadline: Some(Time(offset.ours(deadline))),
                },
                deadline,
            ))
        });
        if clearing.is_some() {
            // Operations find the cache overdue, and so wait, until its entries are gone.
            let running = [0, 1]
                .map(|at| if settings.timeouts()[at].is_some() { Some(Time(0)) } else { ours[at] });
            self.memory.activity.update(ours, running);
            self.memory.alarm.ring_now();
            return Ok(clearing);
        }
        // Another node may have carried one out, and its notice may still be on its way.
        if (0..2).any(|at| ours[at].is_some() && theirs[at].is_none()) {
            self.await_notices(&Response { partition: 0, ticket, head, offset, now, body: () });
        }
        *self.timeouts.reported.lock() = theirs;
        self.memory.activity.update(ours, theirs);
        let deadline =
            first_timeout(theirs, &settings).map_or(Deadline::NEVER, |(deadline, ..)| deadline);
        self.timeouts.urgent_from.store(
            deadline.0.saturating_sub(2 * millis(self.cluster.settings.touch_interval)),
            SeqCst,
        );
        self.memory.alarm.ring_by(deadline);
        Ok(None)
    }

    fn offset(&self) -> Result<Offset> {
        let known = self.partitions[0].state.lock().offset;
        known.map_or_else(|| Ok(self.fetch(0, &[], Values::Without)?.offset), Ok)
    }
}
