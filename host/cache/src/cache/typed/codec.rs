//! How typed keys and values become bytes.

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::base::error::{BoxError, Result};

/// Turns a `T` into the bytes that the cache stores and its policy sees, and back.
pub trait Codec<T> {
    /// The bytes of a value.
    fn encode(&self, value: &T) -> Result<Vec<u8>, BoxError>;

    /// The value of such bytes.
    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError>;

    /// The bytes of a key. Equal keys must give equal bytes, and different keys different ones.
    fn encode_key(&self, key: &T) -> Result<Vec<u8>, BoxError> {
        self.encode(key)
    }

    /// The key of such bytes.
    fn decode_key(&self, bytes: &[u8]) -> Result<T, BoxError> {
        self.decode(bytes)
    }
}

/// JSON through serde, so that plugins can read the fields.
///
/// A key that is a string is stored without its quotes, so that policies can match its prefix,
/// unless it would then read as other JSON: `order:7` is bare, and the string `7` is `"7"`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Json;

impl<T: Serialize + DeserializeOwned> Codec<T> for Json {
    fn encode(&self, value: &T) -> Result<Vec<u8>, BoxError> {
        Ok(serde_json::to_vec(value)?)
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        Ok(serde_json::from_slice(bytes)?)
    }

    fn encode_key(&self, key: &T) -> Result<Vec<u8>, BoxError> {
        let json = serde_json::to_vec(key)?;
        let text =
            json.starts_with(b"\"").then(|| serde_json::from_slice::<String>(&json)).transpose()?;
        Ok(text.map(String::into_bytes).filter(|text| !is_json(text)).unwrap_or(json))
    }

    fn decode_key(&self, bytes: &[u8]) -> Result<T, BoxError> {
        if is_json(bytes) {
            self.decode(bytes)
        } else {
            Ok(serde_json::from_value(str::from_utf8(bytes)?.into())?)
        }
    }
}

fn is_json(bytes: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(bytes).is_ok()
}
