//! Bytes with room after them, so that adding some takes no time for the rest.

use std::sync::{Arc, Mutex, PoisonError};

use append_only_bytes::{AppendOnlyBytes, BytesSlice};
use bytes::Bytes;

/// A value shares its buffer with its earlier states, which are prefixes of it and never change.
pub(crate) struct Appended {
    buffer: Arc<Mutex<AppendOnlyBytes>>,
    pub bytes: Bytes,
    pub capacity: usize,
}

struct Prefix(BytesSlice);

impl Appended {
    /// Copying a shorter value is quicker than keeping it apart.
    pub const SHORTEST: usize = 1024;

    pub fn new(start: &[u8], end: &[u8]) -> Self {
        let len = start.len() + end.len();
        let mut buffer = AppendOnlyBytes::with_capacity(len + len / 4);
        buffer.push_slice(start);
        buffer.push_slice(end);
        let (bytes, capacity) = (share(&buffer), buffer.capacity());
        Appended { buffer: Arc::new(Mutex::new(buffer)), bytes, capacity }
    }

    pub fn followed_by(&self, end: &[u8]) -> Self {
        let mut buffer = self.buffer.lock().unwrap_or_else(PoisonError::into_inner);
        // The room is taken if this has been appended to before: as a copy, or in a step that was undone.
        if buffer.len() != self.bytes.len() || end.len() > self.capacity - buffer.len() {
            return Appended::new(&self.bytes, end);
        }
        buffer.push_slice(end);
        Appended { buffer: Arc::clone(&self.buffer), bytes: share(&buffer), ..*self }
    }
}

fn share(buffer: &AppendOnlyBytes) -> Bytes {
    Bytes::from_owner(Prefix(buffer.slice(..)))
}

impl AsRef<[u8]> for Prefix {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
