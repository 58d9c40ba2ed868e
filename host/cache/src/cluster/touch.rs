//! Telling Redis of reads, in batches.

use std::collections::HashMap;
use std::time::Duration;

use bytes::Bytes;

use super::edit::Edit;
use super::partition::Visit;
use super::record::{Owner, Record, Timer};
use super::redis::{Values, Verb};
use super::{Member, Scope};
use crate::Result;
use crate::list::Id;
use crate::policy::History;
use crate::store::State;
use crate::time::{Deadline, millis};

const BATCH: usize = 128;
/// A touch waits for this share of the time that is left, which spares Redis most of those for
/// long idle times.
const SHARE_OF_TIME_LEFT: u32 = 64;
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// This node's latest read of one value.
pub(super) struct Touch {
    key: Bytes,
    verdict: u64,
    history: History,
    owner: Owner,
    timers: Vec<Timer>,
}

impl Touch {
    /// Returns whether `record` still has the timers that the read bears on.
    pub fn apply_to(&self, record: &mut Record) -> bool {
        if record.verdict.0 != self.verdict || record.state != State::Live {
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

impl Visit<'_> {
    #[inline(never)]
    pub(super) fn leave_touch(&mut self, id: Id) {
        let (interval, (_, tag)) =
            (self.member.cluster.settings.touch_interval, self.local.copies.get(id));
        let wait = match tag.deadline().remaining(self.now) {
            // Only a copy can gather many reads into one touch.
            Some(left) if self.member.scope != Scope::Partitioned => {
                (left / SHARE_OF_TIME_LEFT).min(LONGEST_WAIT).max(interval)
            }
            _ => interval,
        };
        let touch = self.touch_of(id);
        self.queue(touch, wait);
        self.local.copies.store.mark_unsaved(id, true);
    }

    /// The reads of this value that Redis has not been told of.
    pub(super) fn waiting_touch(&self, key: &[u8], record: &Record) -> Option<Touch> {
        let id = self.local.copies.find_of(key, record)?;
        self.local.copies.store.header(id).marks.unsaved().then(|| self.touch_of(id))
    }

    /// For a copy that is about to go, whose waiting touch knows only of the first read.
    pub(super) fn save_reads(&mut self, id: Id) {
        if self.member.scope != Scope::Partitioned
            && self.local.copies.store.header(id).marks.unsaved()
        {
            self.queue(self.touch_of(id), self.member.cluster.settings.touch_interval);
        }
    }

    fn touch_of(&self, id: Id) -> Touch {
        let (judge, (copy, tag)) = (&self.local.judge, self.local.copies.get(id));
        let (key, history) = (self.local.copies.key(id), copy.header.history());
        let timers = judge.timers(None, copy.header.life(), history);
        Touch { key, verdict: tag.verdict, history, owner: judge.owner, timers }
    }

    fn queue(&mut self, touch: Touch, longest_wait: Duration) {
        let (latest, interval) =
            (self.now.after(longest_wait).0, self.member.cluster.settings.touch_interval);
        let batch = Deadline(latest - latest % millis(interval));
        self.local.touches.entry(batch).or_default().push(touch);
        self.is_settled = false;
    }

    /// A batch of those that are to be sent by `time`, each with any reads of its copy since.
    fn take_touches(&mut self, time: Deadline) -> Vec<Touch> {
        let Some(mut first) = self.local.touches.first_entry().filter(|first| *first.key() <= time)
        else {
            return Vec::new();
        };
        let rest = first.get().len().saturating_sub(BATCH);
        let mut touches = if rest == 0 { first.remove() } else { first.get_mut().split_off(rest) };
        for touch in &mut touches {
            let copies = &self.local.copies;
            let copy = copies.find(&touch.key).filter(|&id| {
                copies.get(id).1.verdict == touch.verdict && copies.store.header(id).marks.unsaved()
            });
            if let Some(id) = copy {
                *touch = self.touch_of(id);
                self.local.copies.store.mark_unsaved(id, false);
            }
        }
        touches
    }
}

impl Member {
    /// Sends a batch of the touches that are due by `time`. Returns whether there were any.
    pub(super) fn send_touches(&self, partition: usize, time: Deadline) -> Result<bool> {
        let mut by_key = HashMap::<Bytes, Vec<Touch>>::new();
        for touch in self.visit(partition).take_touches(time) {
            by_key.entry(touch.key.clone()).or_default().push(touch);
        }
        if by_key.is_empty() {
            return Ok(false);
        }
        // Every node sends on the same beat, so two often meet over a key.
        let sent = (0..3).try_for_each(|_| self.try_touches(partition, &mut by_key));
        let mut visit = self.visit(partition);
        for touch in by_key.into_values().flatten() {
            visit.queue(touch, self.cluster.settings.touch_interval);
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
        let answer = self.fetch(partition, &keys, Values::Without)?;
        let mut edits = Vec::new();
        for mut fetched in answer.body {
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
                _ => edits.push(Edit::new(Verb::Retime, fetched)),
            }
        }
        if !edits.is_empty() {
            let made = self.commit(partition, answer.offset, None, &edits)?;
            for (edit, _) in edits.iter().zip(made).filter(|(_, is_made)| *is_made) {
                touches.remove(&edit.change.key);
            }
        }
        Ok(())
    }

    /// Sends every touch now.
    pub fn flush(&self) -> Result<()> {
        let flush = |partition| {
            let waiting: usize = self.visit(partition).local.touches.values().map(Vec::len).sum();
            // Reads may go on leaving more.
            for _ in 0..waiting {
                if !self.send_touches(partition, Deadline::NEVER)? {
                    break;
                }
            }
            Ok(())
        };
        // One primary that is away must not cost the others their touches.
        self.numbers().map(flush).fold(Ok(()), Result::and)
    }
}
