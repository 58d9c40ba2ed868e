//! Between a key and value of their own types, and an entry's object.

use std::any::Any;
use std::borrow::Borrow;
use std::sync::Arc;

use serde::Serialize;

use super::{ObjectKey, key};
use crate::base::content::{Content, ContentRef, Object, Viewer};
use crate::base::error::{BoxError, Error, Result};
use crate::cache::typed::form::Form;

type View = fn(&dyn Any, &mut Vec<u8>) -> Result<(), BoxError>;

/// Makes a cache's objects.
#[derive(Clone, Copy)]
pub(super) struct Objects(View);

struct Key<K> {
    key: K,
    view: View,
}

impl Objects {
    pub fn with_json<V: Serialize + 'static>() -> Self {
        Objects(|value, json| Ok(serde_json::to_writer(json, &value.downcast_ref::<V>())?))
    }

    pub fn opaque() -> Self {
        Objects(|_, _| Err("the cache was built with `opaque_objects`".into()))
    }

    pub fn make<K: ObjectKey, V: Send + Sync + 'static>(self, key: K, value: Arc<V>) -> Content {
        Content::Object(Object { value, key: Some(Arc::new(Key { key, view: self.0 })) })
    }
}

#[inline]
pub(super) fn key_of<K: 'static>(content: ContentRef<'_>) -> Result<&K> {
    let key = content.object().and_then(|it| it.key.as_deref());
    let key = key.and_then(|key| (key as &dyn Any).downcast_ref::<Key<K>>());
    key.map(|key| &key.key).ok_or_else(other_types)
}

#[inline]
pub(super) fn value_of<V: Send + Sync + 'static>(content: ContentRef<'_>) -> Result<Arc<V>> {
    content.object().and_then(|it| Arc::clone(&it.value).downcast().ok()).ok_or_else(other_types)
}

#[inline]
pub(super) fn parts_of<K: 'static, V: 'static>(content: ContentRef<'_>) -> Option<(&K, &V)> {
    key_of(content).ok().zip(content.object()?.value.downcast_ref())
}

/// The value, unless the entry is of another key that has the same bytes.
#[inline(always)]
pub(super) fn value_for<K, V, Q>(content: ContentRef<'_>, key: &Q) -> Result<Arc<V>>
where
    K: Borrow<Q> + 'static,
    V: Send + Sync + 'static,
    Q: Eq + ?Sized,
{
    // The usual keys need no look at the stored one, which is a cache miss or two.
    if key::is_plain::<K>() || key_of::<K>(content)?.borrow() == key {
        return value_of(content);
    }
    Err(key::unfit::<K>())
}

#[cold]
fn other_types() -> Error {
    Error::codec("the entry is of other types; it was loaded by another cache's loader")
}

impl<K: ObjectKey> Viewer for Key<K> {
    fn view(&self, value: &dyn Any, bytes: &mut Vec<u8>) -> Result<(), BoxError> {
        (self.view)(value, bytes)
    }
}

impl<K: ObjectKey, V: Send + Sync + 'static> Form<K, V> for Objects {
    fn encode_key(&self, key: &K) -> Result<Vec<u8>, BoxError> {
        Ok(key::encode(key)?)
    }

    fn decode_key(&self, bytes: &[u8]) -> Result<K, BoxError> {
        key::decode(bytes)
    }

    fn content(&self, key: &[u8], value: V) -> Result<Content, BoxError> {
        Ok(self.make(key::decode::<K>(key)?, Arc::new(value)))
    }

    fn value(&self, content: ContentRef<'_>) -> Option<Arc<V>> {
        value_of(content).ok()
    }

    fn visit(&self, _: &[u8], value: ContentRef<'_>, visit: &mut dyn FnMut(&K, &V)) {
        parts_of(value).inspect(|(key, value)| visit(key, value));
    }
}
