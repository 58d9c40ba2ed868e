//! What goes through every key: listing, clearing, and applying a lower `max_ttl`.

use bytes::Bytes;

use super::edit::Edit;
use super::exchange::Fetched;
use super::feed::CommitId;
use super::partition::ENDLESS;
use super::redis::{Order, Values, Verb};
use super::{Member, Sight};
use crate::engine::{Happening, list};
use crate::store::State;
use crate::time::Time;
use crate::{EventKind, KeyPage, ListedKey, Result};

const BATCH: usize = 128;

impl Member {
    /// Partitions take the place of shards in the cursor.
    pub fn keys(&self, prefix: &[u8], cursor: u64, limit: usize) -> Result<KeyPage> {
        self.engine.open_now()?;
        let layout = self.engine.hasher.with_shard_bits(self.partitions.len().ilog2());
        list(cursor, limit, |hash, room, listed| {
            let partition = layout.shard(hash);
            let (mut keys, next) =
                self.scan(partition, Order::From(layout.within_shard(hash)), room)?;
            keys.retain(|key| key.starts_with(prefix));
            if !keys.is_empty() {
                let answer = self.fetch(partition, &keys, Values::Without)?;
                listed.extend(answer.body.into_iter().filter_map(|it| it.listed(answer.now)));
            }
            let following =
                (partition + 1 < self.partitions.len()).then(|| layout.hash_at(partition + 1, 0));
            Ok(next.map(|position| layout.hash_at(partition, position)).or(following))
        })
    }

    /// Removes the entries a batch at a time. One that is written meanwhile may stay.
    pub(super) fn clear(&self) -> Result<()> {
        self.sweep()?;
        self.for_each_batch(|partition, keys| {
            let answer = self.fetch(partition, &keys, Values::Without)?;
            let edits = Vec::from_iter(answer.body.into_iter().map(Fetched::cleared));
            let made = self.commit(partition, answer.offset, None, &edits)?;
            for (key, _) in keys.into_iter().zip(made).filter(|(_, is_made)| !is_made) {
                let token = CommitId::random();
                let answer = self.lock(partition, &[key], token)?;
                let edits = Vec::from_iter(answer.body.into_iter().map(Fetched::cleared));
                self.commit(partition, answer.offset, Some(token), &edits)?;
            }
            Ok(())
        })?;
        self.engine.supersede_all();
        self.visit(0).local.counts.cleared += 1;
        self.announce_cleared()
    }

    pub(super) fn apply_cap(&self) -> Result<()> {
        self.for_each_batch(|_, keys| {
            keys.into_iter().try_for_each(|key| self.begin(vec![key], Sight::Everywhere)?.cap())
        })
    }

    fn for_each_batch(&self, mut work: impl FnMut(usize, Vec<Bytes>) -> Result<()>) -> Result<()> {
        for partition in self.numbers() {
            let mut next = Some(0);
            while let Some(from) = next {
                let keys;
                (keys, next) = self.scan(partition, Order::From(from), BATCH)?;
                if !keys.is_empty() {
                    work(partition, keys)?;
                }
            }
        }
        Ok(())
    }
}

impl Fetched {
    fn listed(self, now: Time) -> Option<ListedKey> {
        let record = self.record?;
        let (life, is_live) = (record.life().unwrap_or(ENDLESS), record.state == State::Live);
        let is_overdue = life.deadline.has_passed(now);
        (!is_overdue || (is_live && life.action().keeps_key()))
            .then(|| ListedKey::new(self.key, is_live && !is_overdue, life.deadline, now))
    }

    fn cleared(self) -> Edit {
        let mut edit = Edit::new(Verb::Delete, self);
        let kind = EventKind::Cleared;
        edit.change.happened.push(Happening { kind, life: ENDLESS, was_invalidated: false });
        edit
    }
}
