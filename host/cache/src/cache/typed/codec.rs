//! How typed keys and values become bytes.

use std::any::type_name;
use std::mem::discriminant;

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::fingerprint::Fingerprint;
use crate::base::error::BoxError;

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
/// know of what serde is not told, such as a skipped field, or which of two untagged variants with
/// the same fields is inside another type.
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
        if type_name::<T>() != type_name::<String>() {
            check_key(key, &json)?;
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
    let print = Fingerprint::of(value)?;
    let is_same = |read: T| {
        Ok(discriminant(&read) == discriminant(value) && Fingerprint::of(&read)?.hash == print.hash)
    };
    let problem = match serde_json::from_slice(json).and_then(is_same) {
        Ok(true) => return Ok(print),
        _ if print.has_non_finite => "JSON has no NaN or infinity".to_owned(),
        Ok(false) => "its JSON would read back as another value, as happens to `Some` of what is null, \
                      to an untagged variant that looks like an earlier one, and to a field that is not deserialised".to_owned(),
        Err(error) => format!("its JSON would not read back ({error})"),
    };
    Err(format!(
        "cannot store this {}: {problem}; use another Codec, or an ObjectCache",
        type_name::<T>()
    )
    .into())
}

fn check_key<T: Serialize + DeserializeOwned>(key: &T, json: &[u8]) -> Result<(), BoxError> {
    let print = check_reads_back(key, json)?;
    // A flattened map shows its kind only by its order, which a hash map draws anew each time.
    let is_steady = |_| {
        serde_json::from_slice::<T>(json)
            .and_then(|it| serde_json::to_vec(&it))
            .is_ok_and(|it| it == json)
    };
    if print.has_unordered || (print.has_flattened && !(0..20).all(is_steady)) {
        return Err(
            "equal hash maps and sets are written in different orders, so a key cannot have one; \
                    use a BTreeMap or a BTreeSet"
                .into(),
        );
    }
    Ok(())
}

fn is_json(bytes: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(bytes).is_ok()
}
