//! What entries count against the cache's bound: their memory, or what a weigher says.

use super::Table;
use super::arena::{Body, Lengths};
use super::eviction::Order;
use super::index::Index;
use super::list::Id;
use super::tags::TagIndex;
use super::times::TimeTable;
use crate::base::attributes::AttributesRef;
use crate::base::content::{ContentRef, Object};
use crate::base::usage::Usage;
use crate::rules::metadata::Stored;

impl Table {
    /// What an entry without attributes would count against the bound.
    #[inline]
    pub fn bytes_for(&self, key: &[u8], value: ContentRef<'_>) -> u64 {
        self.weight_for(Body { key, value, attributes: AttributesRef::default() })
    }

    /// What an entry would count against the bound.
    pub fn bytes_with_attributes(&self, key: &[u8], entry: Stored<'_>) -> u64 {
        self.weight_for(Body { key, value: entry.value, attributes: entry.attributes })
    }

    #[inline(always)]
    pub(super) fn weight_for(&self, body: Body<'_>) -> u64 {
        match &self.weigher {
            Some(weigher) => weigher.weigh(body.key, body.value),
            None => self.memory_for(body.lengths(), body.value, body.attributes),
        }
    }

    /// What an entry counts against the bound.
    pub fn bytes_of(&self, id: Id) -> u64 {
        self.weight(id) + self.row_bytes(self.header(id).times.rows())
    }

    #[inline(always)]
    pub fn usage(&self) -> Usage {
        let rows = self.row_bytes(self.arena.time_table.rows());
        Usage { bytes: self.usage.bytes + rows, ..self.usage }
    }

    #[inline(always)]
    pub(super) fn weight(&self, id: Id) -> u64 {
        match self.weigher {
            Some(_) => self.arena.data(id)[0],
            None => {
                let entry = self.entry(id);
                self.memory_for(entry.lengths(), entry.content(), entry.attributes)
            }
        }
    }

    #[inline]
    pub(super) fn set_weight(&mut self, id: Id, weight: u64) {
        if self.weigher.is_some() {
            self.arena.data_mut(id)[0] = weight;
        }
    }

    #[inline(always)]
    fn memory_for(
        &self,
        lengths: Lengths,
        value: ContentRef<'_>,
        attributes: AttributesRef<'_>,
    ) -> u64 {
        let tags = if attributes.is_empty() { 0 } else { attributes.tags().count() as u64 };
        let indexes = Index::BYTES_PER_ENTRY + tags * TagIndex::BYTES_PER_TAG;
        let object = value.object().map_or(0, Object::memory) as u64;
        self.arena.bytes_for(lengths) + object + indexes + Order::BYTES_PER_ENTRY
    }

    #[inline(always)]
    fn row_bytes(&self, rows: u64) -> u64 {
        if rows == 0 || self.weigher.is_some() { 0 } else { rows * TimeTable::BYTES_PER_ROW }
    }
}
