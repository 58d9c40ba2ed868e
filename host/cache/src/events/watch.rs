//! Noticing that a key has changed, for optimistic transactions.

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use bytes::Bytes;

/// Tells whether a key has changed since [`LockedEntry::watch`](crate::LockedEntry::watch).
#[derive(Clone, Debug)]
pub struct Watch(Arc<AtomicBool>);

impl Watch {
    /// Whether the key was written, given a TTL, removed, evicted or found expired. Reads do not
    /// count. Ask while the key is locked, and the answer holds until it is released.
    pub fn has_changed(&self) -> bool {
        self.0.load(SeqCst)
    }
}

/// A shard's watched keys. Dropping a [`Watch`] takes no lock, so dead ones are cleared out here.
#[derive(Default)]
pub(crate) struct Watches {
    pub flags: HashMap<Bytes, Weak<AtomicBool>>,
    uses_until_purge: usize,
}

impl Watches {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.flags.is_empty()
    }

    #[allow(dead_code, reason = "only a cluster hears of changes late")]
    pub fn includes(&self, key: &[u8]) -> bool {
        self.flags.get(key).is_some_and(|flag| flag.strong_count() > 0)
    }

    pub fn watch(&mut self, key: &[u8]) -> Watch {
        self.purge_now_and_then();
        Watch(self.flags.get(key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let flag = Arc::default();
            self.flags.insert(Bytes::copy_from_slice(key), Arc::downgrade(&flag));
            flag
        }))
    }

    pub fn note_change(&mut self, key: &[u8]) {
        self.flags.remove(key).iter().for_each(raise);
        self.purge_now_and_then();
    }

    pub fn note_changes(&mut self, has_changed: impl Fn(&[u8]) -> bool) {
        self.flags.extract_if(|key, _| has_changed(key)).for_each(|(_, flag)| raise(&flag));
    }

    fn purge_now_and_then(&mut self) {
        self.uses_until_purge = self.uses_until_purge.checked_sub(1).unwrap_or_else(|| {
            self.flags.retain(|_, flag| flag.strong_count() > 0);
            self.flags.shrink_to(2 * self.flags.len() + 8);
            self.flags.len()
        });
    }
}

fn raise(flag: &Weak<AtomicBool>) {
    flag.upgrade().inspect(|flag| flag.store(true, SeqCst));
}
