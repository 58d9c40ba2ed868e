//! The bytes that a read returns.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use bytemuck::{cast_slice, cast_slice_mut};
use bytes::Bytes;

use super::collection::Collection;
use super::content::Content;

/// The longest value that is returned without an allocation or a reference count.
const INLINE: usize = 128;

/// A value read from the cache. It dereferences to `[u8]`, and outlives its entry.
///
/// A value of up to 128 bytes is held in place, and a long one shares the cache's buffer.
/// The bytes of a [`Collection`] are its JSON, which is made when they are first asked for.
#[derive(Clone)]
pub struct Value(Repr);

#[derive(Clone)]
enum Repr {
    Inline { len: usize, words: [u64; INLINE / 8] },
    Shared(Bytes),
    Stale(Bytes),
    Collection(Arc<WithJson>),
}

struct WithJson {
    collection: Collection,
    json: OnceLock<Bytes>,
    is_stale: bool,
}

impl WithJson {
    #[inline(never)]
    fn json(&self) -> &Bytes {
        self.json.get_or_init(|| self.collection.to_json().into())
    }
}

impl Value {
    /// Whether it is past its deadline, and was served within a
    /// [stale window](crate::CacheBuilder::stale_while_revalidate).
    pub fn is_stale(&self) -> bool {
        match &self.0 {
            Repr::Collection(it) => it.is_stale,
            repr => matches!(repr, Repr::Stale(_)),
        }
    }

    /// The hash or set that it is, if it is one.
    #[inline]
    pub fn collection(&self) -> Option<&Collection> {
        if let Repr::Collection(it) = &self.0 { Some(&it.collection) } else { None }
    }

    pub(crate) fn new(content: Content, is_stale: bool) -> Self {
        Value(match content.as_ref().collection().cloned() {
            Some(collection) => {
                Repr::Collection(Arc::new(WithJson { collection, json: OnceLock::new(), is_stale }))
            }
            None if is_stale => Repr::Stale(content.into_bytes()),
            None => Repr::Shared(content.into_bytes()),
        })
    }

    /// Copies `value` straight into `place`, which is empty. Moving a value just after writing it
    /// stalls the CPU.
    #[inline(always)]
    pub(crate) fn copy_to(place: &mut Option<Value>, value: &[u8]) {
        if value.len() > INLINE {
            *place = Some(Bytes::copy_from_slice(value).into());
        } else if let Value(Repr::Inline { len, words }) =
            place.get_or_insert_with(|| Value(Repr::Inline { len: 0, words: [0; _] }))
        {
            *len = value.len();
            cast_slice_mut(words)[..value.len()].copy_from_slice(value);
        }
    }
}

impl From<&[u8]> for Value {
    #[inline]
    fn from(value: &[u8]) -> Self {
        let mut place = None;
        Value::copy_to(&mut place, value);
        place.expect("the value was just copied")
    }
}

impl From<Bytes> for Value {
    fn from(bytes: Bytes) -> Self {
        Value(Repr::Shared(bytes))
    }
}

impl From<Value> for Bytes {
    fn from(value: Value) -> Self {
        match value.0 {
            Repr::Shared(bytes) | Repr::Stale(bytes) => bytes,
            Repr::Collection(it) => it.json().clone(),
            Repr::Inline { .. } => Bytes::copy_from_slice(&value),
        }
    }
}

impl From<Value> for Vec<u8> {
    fn from(value: Value) -> Self {
        Bytes::from(value).into()
    }
}

impl Deref for Value {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Repr::Inline { len, words } => &cast_slice(words)[..*len],
            Repr::Shared(bytes) | Repr::Stale(bytes) => bytes,
            Repr::Collection(it) => it.json(),
        }
    }
}

impl AsRef<[u8]> for Value {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Borrow<[u8]> for Value {
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl<T: AsRef<[u8]> + ?Sized> PartialEq<T> for Value {
    fn eq(&self, other: &T) -> bool {
        **self == *other.as_ref()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self.escape_ascii())
    }
}
