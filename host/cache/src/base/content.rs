//! What an entry holds: bytes, or a Rust value as it is.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::error::BoxError;

/// A Rust value with its key. Dropping one runs a user's code, so the last reference must go with no lock held.
#[derive(Clone)]
pub(crate) struct Object {
    /// Apart from the key, so that a get need not touch that.
    pub value: Arc<dyn Any + Send + Sync>,
    pub key: Arc<dyn Viewer>,
}

/// An object's key, which also knows the type of its value.
pub(crate) trait Viewer: Any + Send + Sync {
    /// Appends the bytes that a hook sees of `value`.
    fn view(&self, value: &dyn Any, bytes: &mut Vec<u8>) -> Result<(), BoxError>;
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
        if let Content::Bytes(bytes) = self { bytes } else { Bytes::new() }
    }
}

impl<'a> ContentRef<'a> {
    /// An object has none. A cache of objects has no backend and no handle for bytes, so nothing takes that for its value.
    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        if let ContentRef::Bytes(bytes) = self { bytes } else { &[] }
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
}

impl From<Bytes> for Content {
    fn from(bytes: Bytes) -> Self {
        Content::Bytes(bytes)
    }
}

impl Default for Content {
    fn default() -> Self {
        Bytes::new().into()
    }
}

/// An object equals only itself.
impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Content::Bytes(ours), Content::Bytes(theirs)) => ours == theirs,
            (Content::Object(ours), Content::Object(theirs)) => {
                Arc::ptr_eq(&ours.value, &theirs.value)
            }
            _ => false,
        }
    }
}

impl Eq for Content {}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Content::Bytes(bytes) => bytes.fmt(f),
            Content::Object(_) => f.write_str("Object"),
        }
    }
}

// A cache is sound after any panic, and so are the events that hold its objects.
impl std::panic::UnwindSafe for Content {}
impl std::panic::RefUnwindSafe for Content {}
