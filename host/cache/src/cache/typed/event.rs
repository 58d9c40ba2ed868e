//! Events with keys and values of their own types.

use crate::base::content::ContentRef;
use crate::events::{Event, EventKind};

/// An [`Event`] of a [`TypedCache`](crate::TypedCache) or an [`ObjectCache`](crate::ObjectCache).
/// A part that does not decode is `None`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TypedEvent<K, V> {
    /// What happened.
    pub kind: EventKind,
    /// The key; `None` for [`EventKind::Cleared`] and [`EventKind::Missed`].
    pub key: Option<K>,
    /// The value that was written, or that left the cache.
    pub value: Option<V>,
    /// The value that an update replaced.
    pub old_value: Option<V>,
    /// The rest: its times, its action and its cause.
    pub untyped: Event,
}

impl<K, V> TypedEvent<K, V> {
    pub(in crate::cache) fn new(
        event: Event,
        to_key: impl FnOnce(&[u8]) -> Option<K>,
        to_value: impl Fn(ContentRef<'_>) -> Option<V>,
    ) -> Self {
        let has_key = !matches!(event.kind, EventKind::Cleared | EventKind::Missed);
        let [value, old_value] = event.values().map(|value| value.and_then(&to_value));
        let key = has_key.then(|| to_key(&event.key)).flatten();
        TypedEvent { kind: event.kind, key, value, old_value, untyped: event }
    }
}
