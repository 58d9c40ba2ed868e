//! Where entries go that are renamed or copied during a purge. It goes through the keys in one order, so an entry
//! could otherwise move from ahead of it to behind it.

use std::sync::{Arc, Weak};

use bytes::Bytes;

use crate::base::sync::Mutex;
use crate::base::time::Time;

#[derive(Default)]
pub(crate) struct Renames(Mutex<Vec<Weak<NewKeys>>>);

/// The new keys of entries that were written by a time.
pub(crate) struct NewKeys {
    written_by: Time,
    keys: Mutex<Vec<Bytes>>,
}

impl Renames {
    /// Starts collecting keys, until the result is dropped.
    pub fn follow(&self, written_by: Time) -> Arc<NewKeys> {
        let (new, mut all) =
            (Arc::new(NewKeys { written_by, keys: Mutex::default() }), self.0.lock());
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&new));
        new
    }

    /// An entry that was last written at `updated` is moving to `key`, which is still locked.
    pub fn note(&self, key: &[u8], updated: Time) {
        let all = self.0.lock();
        for follower in all.iter().filter_map(Weak::upgrade).filter(|it| updated <= it.written_by) {
            follower.keys.lock().push(Bytes::copy_from_slice(key));
        }
    }
}

impl NewKeys {
    pub fn take(&self) -> Vec<Bytes> {
        std::mem::take(&mut self.keys.lock())
    }
}
