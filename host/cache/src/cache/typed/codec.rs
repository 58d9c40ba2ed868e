//! How typed keys and values become bytes.

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::fingerprint::Fingerprint;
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
/// It reads back what it encodes, and refuses what would change: a NaN or an infinity, `Some(None)`, an
/// untagged variant that reads as another. It also refuses a key with a hash map or set in it. It cannot
/// know of what serde is not told, such as a skipped field.
///
/// A key that is a string is stored without its quotes, so that policies can match its prefix,
/// unless it would then read as other JSON: `order:7` is bare, and the string `7` is `"7"`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Json;

impl<T: Serialize + DeserializeOwned> Codec<T> for Json {
    fn encode(&self, value: &T) -> Result<Vec<u8>, BoxError> {
        let json = serde_json::to_vec(value)?;
        check_reads_back(value, &json).map(|_| json)
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        Ok(serde_json::from_slice(bytes)?)
    }

    fn encode_key(&self, key: &T) -> Result<Vec<u8>, BoxError> {
        let json = serde_json::to_vec(key)?;
        if !json.starts_with(b"\"") && check_reads_back(key, &json)?.has_unordered {
            return Err("equal hash maps and sets are written in different orders, so a key cannot have one; \
                        use a BTreeMap or a BTreeSet".into());
        }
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

fn check_reads_back<T: Serialize + DeserializeOwned>(
    value: &T,
    json: &[u8],
) -> Result<Fingerprint, BoxError> {
    const REMEDY: &str = "use another Codec, or an ObjectCache";
    let print = Fingerprint::of(value)?;
    match serde_json::from_slice::<T>(json).and_then(|read| Fingerprint::of(&read)) {
        Ok(read) if read.hash == print.hash => Ok(print),
        _ if print.has_non_finite => Err(format!("JSON has no NaN or infinity; {REMEDY}").into()),
        Ok(_) => {
            Err(format!("its JSON would read back as another value, as Some(None) does; {REMEDY}")
                .into())
        }
        Err(error) => Err(format!("its JSON would not read back ({error}); {REMEDY}").into()),
    }
}

fn is_json(bytes: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(bytes).is_ok()
}
