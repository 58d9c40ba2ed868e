//! Values that vouch for themselves: `KEY/VERSION/FILLER/CHECKSUM`.

use std::hash::{DefaultHasher, Hasher};

use anyhow::{Context, Result, ensure};

/// Sizes fall on both sides of the largest that the store keeps in a slot.
pub fn make(key: &str, version: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(version);
    let longest = [50, 500, 3000][rng.usize(..3)];
    let filler = format!("{:08x}", rng.u32(..)).repeat(rng.usize(..longest) / 8);
    let text = format!("{key}/{version}/{filler}");
    format!("{text}/{}", checksum(&text))
}

/// The version of a value, which must be intact and belong to `key`.
pub fn version(key: &str, value: &str) -> Result<u64> {
    let intact = value.rsplit_once('/').filter(|(text, sum)| checksum(text) == *sum);
    let mut fields = intact.with_context(|| format!("damaged value: {value}"))?.0.split('/');
    ensure!(fields.next() == Some(key), "another key's value: {value}");
    Ok(fields.next().context("no version")?.parse()?)
}

fn checksum(text: &str) -> String {
    let mut hasher = DefaultHasher::new();
    hasher.write(text.as_bytes());
    format!("{:016x}", hasher.finish())
}
