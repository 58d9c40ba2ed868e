//! Telling loads and watches of what other nodes have done. A closed cache has none to tell.

use super::Engine;

impl Engine {
    /// Whether a load or a watch needs to know of changes to `key`.
    pub fn is_awaited(&self, key: &[u8]) -> bool {
        let guard = self.lock(self.hasher.hash(key));
        guard.is_ok_and(|guard| guard.flights.contains_key(key) || guard.watches.includes(key))
    }

    pub fn note_change_elsewhere(&self, key: &[u8], is_write: bool) {
        let Ok(mut guard) = self.lock(self.hasher.hash(key)) else { return };
        if !guard.watches.is_empty() {
            guard.watches.note_change(key);
        }
        if is_write {
            guard.flights.remove(key);
        }
    }

    /// Any key may have been written.
    pub fn supersede_all(&self) {
        _ = self.for_each_shard(|guard| {
            guard.flights.clear();
            guard.watches.note_changes(|_| true);
        });
    }
}
