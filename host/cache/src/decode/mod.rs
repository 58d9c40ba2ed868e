//! Values in other formats, as JSON. Decoding reads data and runs nothing.
//!
//! `formats` takes off compression and prefixes, and picks a format. Each format's reader fills a
//! `tree`, which `json` writes out. All of them spend from one `budget`, so no value takes long.

#![cfg_attr(not(feature = "decode"), allow(dead_code))]

#[cfg(feature = "decode")]
mod formats;

use crate::base::names::named;

/// Which values hooks see as JSON, for [`CacheBuilder::decode`](crate::CacheBuilder::decode).
///
/// A format is also found inside gzip, zlib or zstd. One of those three means any format inside it.
///
/// `Auto` guesses. If a value is valid in two formats, MessagePack usually wins, so that CBOR's
/// `[]` reads as `{}`. CBOR's string references and cbor-x's records are not read.
///
/// # Types
///
/// | stored | JSON |
/// | --- | --- |
/// | object, struct, Django model | an object of its attributes, without Ruby's `@` |
/// | tuple, set, PHP array with keys from 0, Django `QuerySet` | an array |
/// | time | RFC 3339 text, without an offset if the time is naive |
/// | time in a `zoneinfo` or PHP zone | text like `2030-01-01T02:00:00[Europe/Paris]` |
/// | date, UUID, symbol | text |
/// | `timedelta` | seconds |
/// | enum | Python's value, or PHP's name |
/// | decimal, big integer | a number; integers beyond 128 bits are rounded |
/// | NaN, infinity | `null`, a huge number |
/// | bytes | text: UTF-8 if it is valid, or else Latin-1 |
/// | a key that is not text | its JSON, as text |
/// | a part inside itself | `null` |
///
/// # Limits
///
/// A value is decoded at most once an operation, for 5 fuel for each byte made. Decompressing,
/// reading and writing JSON may each make 100 times the stored size, but at least 1 MiB and at most
/// 16 MiB. Reading counts 8 bytes or more for each item. A value may nest 128 levels, of which a
/// pickled object takes two. It may be compressed twice, if the inner compressed form is at most
/// twice the stored size, or 8 KiB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Decode {
    /// None.
    #[default]
    Off,
    /// Those in any of the formats below.
    Auto,
    /// MessagePack.
    MessagePack,
    /// CBOR.
    Cbor,
    /// Python's pickle, also as Flask-Caching writes it.
    Pickle,
    /// PHP's `serialize`, also as Symfony writes it.
    Php,
    /// Ruby's Marshal, also as Rails writes it.
    Marshal,
    /// JSON in UTF-16.
    Utf16,
    /// gzip.
    Gzip,
    /// zlib.
    Zlib,
    /// Zstandard.
    Zstd,
}

named!(Decode, "format to decode", {
    Off => "off",
    Auto => "auto",
    MessagePack => "msgpack" | "messagepack",
    Cbor => "cbor",
    Pickle => "pickle",
    Php => "php",
    Marshal => "marshal",
    Utf16 => "utf-16" | "utf16",
    Gzip => "gzip",
    Zlib => "zlib",
    Zstd => "zstd",
});

/// A value as hooks see it, from [`Decode::to_json`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decoded {
    /// The value, which is always valid JSON.
    pub json: String,
    /// What it was in, from the outside in: such as zlib and then pickle.
    pub formats: Vec<Decode>,
}

/// Why a value is not decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// It is JSON already, in no format that was asked for, or damaged. Hooks see its bytes.
    #[error("the value is not in a format that is decoded")]
    Unrecognized,
    /// It expands beyond this many bytes, so a hook that asks for it fails.
    #[error("the value expands to more than {0} bytes when it is decoded")]
    TooLarge(usize),
    /// It nests deeper than this, so a hook that asks for it fails.
    #[error("the value nests more than {0} levels deep")]
    TooDeep(usize),
}

impl Decode {
    /// Decodes a value as a cache with this setting does.
    ///
    /// ```
    /// let decoded = wane::Decode::Auto.to_json(b"a:1:{s:6:\"status\";s:6:\"closed\";}")?;
    /// assert_eq!(decoded.json, r#"{"status":"closed"}"#);
    /// assert_eq!(decoded.formats, [wane::Decode::Php]);
    /// # Ok::<(), wane::DecodeError>(())
    /// ```
    #[cfg(feature = "decode")]
    pub fn to_json(self, value: &[u8]) -> Result<Decoded, DecodeError> {
        self.run(value).0
    }

    /// Also gives the bytes that were made on the way.
    #[cfg(feature = "decode")]
    pub(crate) fn run(self, value: &[u8]) -> (Result<Decoded, DecodeError>, usize) {
        formats::decode(value, self)
    }

    #[cfg(not(feature = "decode"))]
    pub(crate) fn run(self, _: &[u8]) -> (Result<Decoded, DecodeError>, usize) {
        (Err(DecodeError::Unrecognized), 0)
    }
}
