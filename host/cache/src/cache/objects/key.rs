//! An object's key as the bytes by which the engine and plugins know it: a string or a number as its text, and all else as JSON.

use std::any::{TypeId, type_name};
use std::borrow::Borrow;
use std::cell::Cell;
use std::fmt::{self, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ObjectKey;
use crate::base::error::{BoxError, Error, Result};

/// A buffer that has grown beyond this is not kept.
const KEPT_BYTES: usize = 16 << 10;

thread_local! {
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

struct Text<'a>(&'a mut Vec<u8>);

impl Write for Text<'_> {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.extend_from_slice(text.as_bytes());
        Ok(())
    }
}

/// Allocates nothing once this thread has seen a key as long.
#[inline]
pub(super) fn with_bytes<T>(
    key: &(impl Serialize + ?Sized),
    use_bytes: impl FnOnce(&[u8]) -> Result<T>,
) -> Result<T> {
    let mut buffer = BUFFER.try_with(Cell::take).unwrap_or_default();
    buffer.clear();
    // A formatter is a serializer that takes only strings, numbers and the like.
    if write!(Text(&mut buffer), "{}", fmt::from_fn(|f| key.serialize(f))).is_err() {
        buffer.clear();
        serde_json::to_writer(&mut buffer, key).map_err(Error::codec)?;
    }
    let result = use_bytes(&buffer);
    if buffer.capacity() <= KEPT_BYTES {
        _ = BUFFER.try_with(|kept| kept.set(buffer));
    }
    result
}

pub(super) fn encode(key: &(impl Serialize + ?Sized)) -> Result<Vec<u8>> {
    with_bytes(key, |bytes| Ok(bytes.to_vec()))
}

pub(super) fn decode<K: Serialize + DeserializeOwned>(bytes: &[u8]) -> Result<K, BoxError> {
    let as_text = serde_json::from_value(str::from_utf8(bytes)?.into()).ok();
    let is_right = |key: &K| with_bytes(key, |encoded| Ok(encoded == bytes)).unwrap_or(false);
    Ok(as_text.filter(is_right).map_or_else(|| serde_json::from_slice(bytes), Ok)?)
}

/// Whether different keys of this type are sure to have different bytes.
#[inline(always)]
pub(super) fn is_plain<K: 'static>() -> bool {
    [TypeId::of::<String>(), TypeId::of::<u64>(), TypeId::of::<i64>(), TypeId::of::<u32>()]
        .contains(&TypeId::of::<K>())
}

/// For a key that is to be stored or loaded. Loaders, listings and events get it from its bytes.
#[inline]
pub(super) fn check_reads_back<K: ObjectKey + Borrow<Q>, Q: Eq + ?Sized>(
    key: &Q,
    bytes: &[u8],
) -> Result<()> {
    if is_plain::<K>() || decode::<K>(bytes).is_ok_and(|read| read.borrow() == key) {
        return Ok(());
    }
    Err(unfit::<K>())
}

#[cold]
pub(super) fn unfit<K>() -> Error {
    Error::codec(format!(
        "this {} would not read back from its serialised form as an equal key; a key must tell serde all that its `Eq` compares, and have no untagged variants that look alike",
        type_name::<K>()
    ))
}
