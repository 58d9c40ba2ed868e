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
        self.contents().map(|entry| entry.map(|(key, value)| (key, Value::new(value, false))))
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
