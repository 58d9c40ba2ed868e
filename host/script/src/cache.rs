//! Compiled scripts by SHA-1, within a bound on their bytes.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::script::{Script, Sha};

/// Scripts are evicted in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_explicit: bool,
    last_use: u64,
}

pub struct Cache {
    scripts: HashMap<Sha, (Arc<Script>, Rank)>,
    /// A hit leaves this alone, so a rank here may be out of date. Eviction corrects it.
    queue: BTreeMap<Rank, Sha>,
    uses: u64,
    bytes: usize,
    max_bytes: usize,
}

impl Cache {
    pub fn new(max_bytes: usize) -> Self {
        Cache { scripts: HashMap::new(), queue: BTreeMap::new(), uses: 0, bytes: 0, max_bytes }
    }

    pub fn get(&mut self, sha: &Sha, is_explicit: bool) -> Option<Arc<Script>> {
        let (script, rank) = self.scripts.get_mut(sha)?;
        self.uses += 1;
        *rank = Rank { is_explicit: rank.is_explicit || is_explicit, last_use: self.uses };
        Some(script.clone())
    }

    pub fn insert(&mut self, script: Script, is_explicit: bool) -> Arc<Script> {
        let sha = script.key();
        if let Some(compiled_meanwhile) = self.get(&sha, is_explicit) {
            return compiled_meanwhile;
        }
        let script = Arc::new(script);
        if script.size() <= self.max_bytes {
            self.uses += 1;
            let rank = Rank { is_explicit, last_use: self.uses };
            self.bytes += script.size();
            self.scripts.insert(sha, (script.clone(), rank));
            self.queue.insert(rank, sha);
            self.evict();
        }
        script
    }

    fn evict(&mut self) {
        while self.bytes > self.max_bytes
            && let Some((queued, sha)) = self.queue.pop_first()
        {
            let (script, rank) = &self.scripts[&sha];
            if *rank == queued {
                self.bytes -= script.size();
                self.scripts.remove(&sha);
            } else {
                self.queue.insert(*rank, sha);
            }
        }
    }

    pub fn clear(&mut self) {
        *self = Cache::new(self.max_bytes);
    }

    pub fn usage(&self) -> (usize, usize) {
        (self.scripts.len(), self.bytes)
    }
}
