//! An entry's object: its key and its value, as they were given.

use std::borrow::Borrow;
use std::sync::Arc;

use serde::Serialize;

use super::{ObjectKey, key};
use crate::base::content::{Content, ContentRef, Object};
use crate::base::error::{BoxError, Error, Result};
use crate::cache::typed::form::Form;

type View<V> = fn(&V) -> Result<Vec<u8>, BoxError>;

/// Makes a cache's objects.
pub(super) struct Objects<V>(View<V>);

pub(super) struct Pair<K, V> {
    pub key: K,
    pub value: Arc<V>,
    view: View<V>,
}

impl<V: Send + Sync + 'static> Objects<V> {
    pub fn with_json() -> Self
    where
        V: Serialize,
    {
        Objects(|value| {
            let mut json = Vec::with_capacity(1024);
            Ok(serde_json::to_writer(&mut json, value).map(|()| json)?)
        })
    }

    pub fn opaque() -> Self {
        Objects(|_| Err("the cache was built with `opaque_objects`".into()))
    }

    pub fn pair<K>(self, key: K, value: Arc<V>) -> Arc<Pair<K, V>> {
        Arc::new(Pair { key, value, view: self.0 })
    }
}

impl<K: ObjectKey, V: Send + Sync + 'static> Pair<K, V> {
    #[inline]
    pub fn of(content: ContentRef<'_>) -> Result<&Self> {
        content.downcast().ok_or_else(|| {
            Error::codec("the entry is of other types; it was loaded by another cache's loader")
        })
    }

    /// The value, unless the entry is of another key that has the same bytes.
    #[inline]
    pub fn value_for<Q: Eq + ?Sized>(content: ContentRef<'_>, key: &Q) -> Result<Arc<V>>
    where
        K: Borrow<Q>,
    {
        match Self::of(content)? {
            pair if pair.key.borrow() == key => Ok(Arc::clone(&pair.value)),
            _ => Err(Error::codec(
                "two different keys are serialised alike; a key must tell serde all that its `Eq` compares",
            )),
        }
    }
}

impl<K: ObjectKey, V: Send + Sync + 'static> Object for Pair<K, V> {
    fn view(&self) -> Result<Vec<u8>, BoxError> {
        (self.view)(&self.value)
    }
}

impl<K: ObjectKey, V: Send + Sync + 'static> Form<K, V> for Objects<V> {
    fn encode_key(&self, key: &K) -> Result<Vec<u8>, BoxError> {
        Ok(key::encode(key)?)
    }

    fn decode_key(&self, bytes: &[u8]) -> Result<K, BoxError> {
        key::decode(bytes)
    }

    fn content(&self, key: &[u8], value: V) -> Result<Content, BoxError> {
        Ok(Content::Object(self.pair(key::decode::<K>(key)?, Arc::new(value))))
    }

    fn visit(&self, _: &[u8], value: ContentRef<'_>, visit: &mut dyn FnMut(&K, &V)) {
        value.downcast::<Pair<K, V>>().inspect(|pair| visit(&pair.key, &pair.value));
    }
}

impl<V> Clone for Objects<V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Objects<V> {}
