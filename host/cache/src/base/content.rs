//! What an entry holds: bytes, a collection, or a Rust value as it is.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::appended::Appended;
use super::attributes::{Attributes, AttributesRef};
use super::collection::Collection;
use super::error::BoxError;

/// A value that is shared with its entry, and not copied into it. Dropping a user's own runs their code,
/// so the last reference must go with no lock held.
#[derive(Clone)]
pub(crate) struct Object {
    /// Apart from the key, so that a get need not touch that.
    pub value: Arc<dyn Any + Send + Sync>,
    /// `None` for a [`Builtin`].
    pub key: Option<Arc<dyn Viewer>>,
}

/// An object's key, which also knows the type of its value.
pub(crate) trait Viewer: Any + Send + Sync {
    /// Appends the bytes that a hook sees of `value`.
    fn view(&self, value: &dyn Any, bytes: &mut Vec<u8>) -> Result<(), BoxError>;
}

/// The objects of a cache of bytes: values of which a part can be changed without copying the rest.
pub(crate) enum Builtin {
    /// With its JSON, if a caller has borrowed that.
    Collection(Collection, OnceLock<Box<[u8]>>),
    Appended(Appended),
}

#[derive(Clone)]
pub(crate) enum Content {
    Bytes(Bytes),
    Object(Object),
}

#[derive(Clone, Copy)]
pub(crate) enum ContentRef<'a> {
    Bytes(&'a [u8]),
    Object(&'a Object),
}

impl Object {
    /// What a builtin takes besides its items or bytes: its place in the table, and its allocations.
    const OVERHEAD: usize = 192;

    #[inline]
    fn builtin(&self) -> Option<&Builtin> {
        self.key.is_none().then(|| self.value.downcast_ref())?
    }

    /// Nothing for a user's own, whose size only a weigher knows.
    #[inline(never)]
    pub fn memory(&self) -> usize {
        match self.builtin() {
            None => 0,
            Some(Builtin::Collection(collection, _)) => collection.memory() + Object::OVERHEAD,
            Some(Builtin::Appended(appended)) => appended.capacity + Object::OVERHEAD,
        }
    }
}

impl Content {
    #[inline]
    pub fn as_ref(&self) -> ContentRef<'_> {
        match self {
            Content::Bytes(bytes) => ContentRef::Bytes(bytes),
            Content::Object(object) => ContentRef::Object(object),
        }
    }

    /// See [`ContentRef::bytes`].
    pub fn bytes(&self) -> &[u8] {
        self.as_ref().bytes()
    }

    /// See [`ContentRef::bytes`].
    pub fn into_bytes(self) -> Bytes {
        let object = match self {
            Content::Bytes(bytes) => return bytes,
            Content::Object(object) => object,
        };
        match object.builtin() {
            None => Bytes::new(),
            Some(Builtin::Collection(collection, _)) => collection.to_json().into(),
            Some(Builtin::Appended(appended)) => appended.bytes.clone(),
        }
    }

    /// As a backend stores it, with the attributes that go beside it there.
    #[allow(dead_code, reason = "only backends need it")]
    pub fn pack(&self, attributes: &Attributes) -> (Bytes, Attributes) {
        let collection = self.as_ref().collection();
        let packed = collection.map_or_else(|| self.clone().into_bytes(), |it| it.pack().into());
        (packed, self.mark(attributes))
    }

    /// The second half of [`Content::pack`].
    #[allow(dead_code, reason = "only backends need it")]
    pub fn mark(&self, attributes: &Attributes) -> Attributes {
        match self.as_ref().collection() {
            Some(collection) => attributes.as_ref().with_collection_kind(Some(collection.kind())),
            None => attributes.clone(),
        }
    }

    #[allow(dead_code, reason = "only backends need it")]
    pub fn unpack(packed: Bytes, attributes: AttributesRef<'_>) -> (Content, Attributes) {
        match attributes.collection_kind() {
            Some(kind) => {
                (Collection::unpack(kind, &packed).into(), attributes.with_collection_kind(None))
            }
            None => (packed.into(), attributes.to_owned()),
        }
    }
}

impl<'a> ContentRef<'a> {
    /// A collection gives its JSON. A user's object has none: a cache of those has no backend and no handle
    /// for bytes, so nothing takes that for its value.
    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        if let ContentRef::Bytes(bytes) = self { bytes } else { self.builtin_bytes() }
    }

    #[inline(never)]
    fn builtin_bytes(self) -> &'a [u8] {
        match self.builtin() {
            None => &[],
            Some(Builtin::Collection(items, json)) => json.get_or_init(|| items.to_json().into()),
            Some(Builtin::Appended(appended)) => &appended.bytes,
        }
    }

    /// [`ContentRef::bytes`], if it is plain bytes.
    #[inline(always)]
    pub fn string(self) -> Option<&'a [u8]> {
        match self {
            ContentRef::Bytes(bytes) => Some(bytes),
            _ if let Some(Builtin::Appended(appended)) = self.builtin() => Some(&appended.bytes),
            _ => None,
        }
    }

    /// The length that counts against `max_value_size`, which is what a backend stores.
    #[inline(always)]
    pub fn size(self) -> usize {
        if let ContentRef::Bytes(bytes) = self { bytes.len() } else { self.builtin_size() }
    }

    #[inline(never)]
    fn builtin_size(self) -> usize {
        self.string().map_or_else(|| self.collection().map_or(0, Collection::size), <[u8]>::len)
    }

    #[inline]
    pub fn collection(self) -> Option<&'a Collection> {
        if let Builtin::Collection(collection, _) = self.builtin()? {
            Some(collection)
        } else {
            None
        }
    }

    /// Its bytes, and then `end`.
    pub fn followed_by(self, end: &[u8]) -> Content {
        match (self.builtin(), self.bytes()) {
            (Some(Builtin::Appended(old)), _) => Builtin::Appended(old.followed_by(end)).into(),
            (_, start) if start.len() < Appended::SHORTEST => {
                Bytes::from([start, end].concat()).into()
            }
            (_, start) => Builtin::Appended(Appended::new(start, end)).into(),
        }
    }

    pub fn to_owned(self) -> Content {
        match self {
            ContentRef::Bytes(bytes) => Bytes::copy_from_slice(bytes).into(),
            ContentRef::Object(object) => Content::Object(object.clone()),
        }
    }

    #[inline]
    pub fn object(self) -> Option<&'a Object> {
        if let ContentRef::Object(object) = self { Some(object) } else { None }
    }

    /// Whether it is a Rust value of a user's.
    #[inline]
    pub fn is_users_object(self) -> bool {
        self.object().is_some_and(|object| object.key.is_some())
    }

    #[inline]
    fn builtin(self) -> Option<&'a Builtin> {
        self.object()?.builtin()
    }
}

impl From<Bytes> for Content {
    fn from(bytes: Bytes) -> Self {
        Content::Bytes(bytes)
    }
}

impl From<Collection> for Content {
    fn from(collection: Collection) -> Self {
        Builtin::Collection(collection, OnceLock::new()).into()
    }
}

impl From<Builtin> for Content {
    fn from(builtin: Builtin) -> Self {
        Content::Object(Object { value: Arc::new(builtin), key: None })
    }
}

impl Default for Content {
    fn default() -> Self {
        Bytes::new().into()
    }
}

/// A user's object equals only itself.
impl PartialEq for ContentRef<'_> {
    fn eq(&self, other: &Self) -> bool {
        let objects = self.object().zip(other.object());
        objects.is_some_and(|(ours, theirs)| Arc::ptr_eq(&ours.value, &theirs.value))
            || self.string().is_some_and(|ours| Some(ours) == other.string())
            || self.collection().is_some_and(|ours| Some(ours) == other.collection())
    }
}

impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        self.as_ref() == other.as_ref()
    }
}

impl Eq for Content {}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.as_ref().is_users_object() {
            return f.write_str("Object");
        }
        self.clone().into_bytes().fmt(f)
    }
}

// A cache is sound after any panic, and so are the events that hold its objects.
impl std::panic::UnwindSafe for Content {}
impl std::panic::RefUnwindSafe for Content {}
