//! How many hits give a value that the origin no longer has.
//!
//! A cache cannot see its origin change. But a reload shows whether it has changed since the load before. The
//! [`past`] keeps what that takes of values that have expired: in [`remembered`] for hooks to ask, and in a
//! [`sample`] of the keys for the [`estimate`].

pub mod estimate;
pub mod past;
mod remembered;
mod sample;

use bytes::Bytes;
use serde::Serialize;

const MAX_PREFIX_LEN: usize = 48;

/// How up to date a cache's hits have lately been, from [`Cache::freshness`](crate::Cache::freshness).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Freshness {
    /// For all keys.
    pub overall: FreshnessEstimate,
    /// For the 20 [prefixes](key_prefix) with the most hits, in that order.
    pub prefixes: Vec<(Bytes, FreshnessEstimate)>,
}

/// The ratios are from 0 to 1, and `None` until they have something to rest on.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FreshnessEstimate {
    /// The reloads that it rests on: loads, and writes of keys that had expired.
    pub reloads: u64,
    /// The share of reloads that brought the same value back.
    pub unchanged_ratio: Option<f64>,
    /// The share of hits that gave a value which the origin no longer had.
    pub outdated_ratio: Option<f64>,
    /// The share of hits on keys that change between nearly all reloads. Nothing shows how soon they do, so for these
    /// `outdated_ratio` is rough.
    pub uncertain_ratio: Option<f64>,
    /// These keys' share of all hits.
    pub hit_share: f64,
}

/// The start of a key that says what kind it is: up to the first `:` or `/` after a letter, or else up to a
/// `_`, `-` or `.` after letters alone.
///
/// ```
/// assert_eq!(wane::key_prefix(b"order:7:total"), b"order:");
/// assert_eq!(wane::key_prefix(b":1:views:home"), b":1:views:");
/// assert_eq!(wane::key_prefix(b"user_7"), b"user_");
/// assert_eq!(wane::key_prefix(b"3fa85f64-5717"), b"");
/// ```
pub fn key_prefix(key: &[u8]) -> &[u8] {
    let start = &key[..key.len().min(MAX_PREFIX_LEN)];
    let Some(first) = start.iter().position(u8::is_ascii_alphabetic) else { return &[] };
    let separator = start[first..].iter().position(|byte| b":/".contains(byte)).or_else(|| {
        let end = start[first..].iter().position(|byte| !byte.is_ascii_alphabetic())?;
        let is_word = first == 0 || !start[first - 1].is_ascii_digit();
        (is_word && b"_-.".contains(&start[first + end])).then_some(end)
    });
    separator.map_or(&[], |at| &key[..=first + at])
}
