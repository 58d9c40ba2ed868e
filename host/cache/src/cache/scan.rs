//! Operations that go through every key. None is atomic as a whole, and others go on meanwhile.

use bytes::Bytes;

use super::Cache;
use crate::backend::Intent;
use crate::base::content::Content;
use crate::base::error::{BoxError, Error, Result};
use crate::base::value::Value;

const PAGE: usize = 256;

impl Cache {
    /// The keys and values, in no useful order. Every entry that is live throughout comes once.
    /// Like [`Cache::peek`], this is not a read.
    ///
    /// ```
    /// # let cache = wane::Cache::builder().build()?;
    /// # cache.put("key", "value")?;
    /// for entry in cache.iter() {
    ///     let (key, value) = entry?;
    ///     println!("{key:?}: {value:?}");
    /// }
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn iter(&self) -> impl Iterator<Item = Result<(Bytes, Value)>> {
        self.contents().map(|entry| entry.map(|(key, value)| (key, value.into_bytes().into())))
    }

    /// Removes every key that starts with `prefix`, and returns how many had a value.
    ///
    /// Stale values go too, and this node's loads that are under way store nothing. As with
    /// [`Cache::clear`], an external store is not told.
    pub fn remove_prefix(&self, prefix: impl AsRef<[u8]>) -> Result<u64> {
        self.engine.remove_matching(prefix.as_ref(), None)
    }

    /// [`Cache::remove_prefix`] for the entries whose key and value match. It runs while the key is locked.
    ///
    /// No load that is under way is stored, since its value cannot be asked about yet.
    pub fn remove_where(&self, mut matches: impl FnMut(&[u8], &[u8]) -> bool) -> Result<u64> {
        self.engine.remove_matching(b"", Some(&mut |key, value| matches(key, value.bytes())))
    }

    /// The live keys of one page of [`Cache::keys`], and the cursor for the next.
    pub(super) fn decoded_keys<K>(
        &self,
        cursor: u64,
        limit: usize,
        decode: impl Fn(&[u8]) -> Result<K, BoxError>,
    ) -> Result<(Vec<K>, Option<u64>)> {
        let page = self.keys("", cursor, limit)?;
        let live = page.keys.iter().filter(|listed| !listed.invalidated);
        let keys = live.map(|listed| decode(&listed.key).map_err(Error::codec));
        Ok((keys.collect::<Result<_>>()?, page.next))
    }

    /// It ends after a page that cannot be listed, and goes on past an entry that cannot be read.
    pub(super) fn contents(&self) -> impl Iterator<Item = Result<(Bytes, Content)>> {
        let mut next = Some(0);
        let pages = std::iter::from_fn(move || {
            let page = self.keys("", next.take()?, PAGE).inspect(|page| next = page.next);
            Some(page.map_or_else(
                |error| vec![Err(error)],
                |page| page.keys.into_iter().map(Ok).collect(),
            ))
        });
        pages.flatten().filter_map(|listed| {
            let entry = listed.and_then(|listed| {
                let live =
                    self.engine.read(&listed.key, None, Intent::Peek, |entry| entry.export())?;
                Ok(live.map(|live| (listed.key, live.value)))
            });
            entry.transpose()
        })
    }
}
