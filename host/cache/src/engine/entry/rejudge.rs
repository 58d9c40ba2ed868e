//! Asking the policy about an entry that it has not followed from the start.

use std::cmp::Ordering;

use super::{Exported, LockedEntry};
use crate::policy::{Entry, History, Life, Source};
use crate::{EventKind, Failure, Result};

#[derive(Clone, Copy)]
pub(crate) enum Rejudged {
    Pinned,
    Failed,
    Expired,
    /// The new deadline against the old.
    Moved(Ordering),
}

impl LockedEntry<'_> {
    /// Gives a live entry the deadline that the policy would have given it.
    pub(crate) fn rejudge(&mut self, is_dry_run: bool) -> Option<Rejudged> {
        let id = self.live()?;
        let record = self.visit.shard.store.record(id);
        let old = record.header.life();
        if old.source() == Source::Caller {
            return Some(Rejudged::Pinned);
        }
        let (life, failure) = self.judge_history(record.value, record.header.history(), old);
        if failure.is_some() {
            if !is_dry_run {
                self.record((life, failure), None);
            }
            return Some(Rejudged::Failed);
        }
        if !is_dry_run && life != old {
            self.visit.shard.store.set_life(id, life, self.visit.now);
            if let Some(effects) = &mut self.visit.shard.rehearsing {
                effects.is_rejudged = true;
            }
            self.publish(EventKind::Retimed, id, None);
            self.expire_if_over(id, life);
        }
        let is_over = life.deadline.has_passed(self.visit.now);
        Some(if is_over {
            Rejudged::Expired
        } else {
            Rejudged::Moved(life.deadline.cmp(&old.deadline))
        })
    }

    /// Adds another cache's entry under an absent key, as this cache's policy would have it.
    pub(crate) fn adopt(&mut self, Exported { value, history, life }: &Exported) -> Result<()> {
        self.check_size(value)?;
        let decision = match life.source() {
            Source::Caller => (*life, None),
            _ => self.judge_history(value, *history, *life),
        };
        let life = self.record(decision, None);
        if !life.deadline.has_passed(self.visit.now) {
            self.insert(value, *history, life);
        }
        Ok(())
    }

    fn judge_history(&self, value: &[u8], history: History, life: Life) -> (Life, Option<Failure>) {
        // A caller's TTL is not kept, but where the policy let it stand, the deadline tells it.
        let requested = (life.source() == Source::Request)
            .then(|| life.deadline.remaining(history.updated).unwrap_or(std::time::Duration::MAX));
        let entry = Entry { history, ..self.new_entry(value, requested) };
        self.settings().rules.decide_again(self.view, &entry)
    }
}
