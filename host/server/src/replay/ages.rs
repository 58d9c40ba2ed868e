//! The ages of the values served, in a histogram of bounded size.

use std::collections::BTreeMap;

/// Ages that share this many leading bits share a bucket, which is then under 1% wide.
const PRECISION: u32 = 8;

/// In milliseconds.
#[derive(Default)]
pub struct Ages {
    /// By the least age that each could hold.
    buckets: BTreeMap<u64, Bucket>,
    count: u64,
    sum: u128,
}

#[derive(Default)]
struct Bucket {
    count: u64,
    oldest: u64,
}

impl Ages {
    pub fn record(&mut self, age: u64) {
        let dropped = (u64::BITS - age.leading_zeros()).saturating_sub(PRECISION);
        let bucket = self.buckets.entry(age >> dropped << dropped).or_default();
        bucket.count += 1;
        bucket.oldest = bucket.oldest.max(age);
        self.count += 1;
        self.sum += u128::from(age);
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum as f64 / self.count as f64)
    }

    /// An age that was served, and that at least `share` of the values did not exceed.
    pub fn percentile(&self, share: f64) -> Option<u64> {
        self.cumulative().find(|&(_, reached)| reached >= share).map(|(age, _)| age)
    }

    /// Rising ages, each with the share of the values that were no older.
    pub fn cumulative(&self) -> impl Iterator<Item = (u64, f64)> {
        self.buckets.values().scan(0, |seen, bucket| {
            *seen += bucket.count;
            Some((bucket.oldest, *seen as f64 / self.count as f64))
        })
    }
}
