//! From what reloads have shown to the share of hits that were outdated.
//!
//! Each key is taken to follow one [`Pattern`]: it changes never, at random, or regularly, at some pace. Its
//! reloads make some patterns likelier than others. One key has few reloads, so the keys of a prefix also share what
//! they show about how common each pattern is, which is fitted by expectation-maximisation. A hit is then
//! outdated with the chance that its key has changed within the value's age.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::{Freshness, FreshnessEstimate};

const MAX_PREFIXES: usize = 20;
const RELOADS_KEPT: usize = 16;
/// Paces are tried from this many times shorter than the time between reloads to this many times longer.
const REACH: f32 = 64.0;
const MAX_PACES: usize = 48;
const ROUNDS: usize = 24;
/// Regular changes are never quite regular, and the paces that are tried are only near the true ones.
const IRREGULARITY: f32 = 0.02;
/// With this many changes to a reload, nearly every reload sees one.
const SATURATED: f32 = 2.0;

/// A key's latest reloads, oldest first: the milliseconds since the one before, negative if the value had changed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reloads([f32; RELOADS_KEPT]);

/// Some hits on one key. Ages are in milliseconds, from when the value was last known to be current.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hits {
    /// Those that are known to have been outdated.
    outdated: f64,
    others: f64,
    age_sum: f64,
    age_squares: f64,
}

/// What is known of one key, and how many keys it stands for.
#[derive(Clone)]
pub(crate) struct Evidence {
    pub prefix: Bytes,
    pub reloads: Reloads,
    pub hits: Hits,
    pub weight: f64,
}

/// How a key changes, with the mean milliseconds between its changes.
#[derive(Clone, Copy)]
enum Pattern {
    Never,
    Random(f32),
    Regular(f32),
}

#[derive(Clone, Copy, Default)]
struct Sums {
    reloads: u64,
    weighted_reloads: f64,
    unchanged: f64,
    hits: f64,
    outdated: f64,
    uncertain: f64,
}

impl Reloads {
    pub fn push(&mut self, interval_ms: u64, has_changed: bool) {
        self.0.rotate_left(1);
        self.0[RELOADS_KEPT - 1] = interval_ms.max(1) as f32 * if has_changed { -1.0 } else { 1.0 };
    }

    fn iter(&self) -> impl Iterator<Item = (f32, bool)> {
        self.0.iter().filter(|&&it| it != 0.0).map(|&it| (it.abs(), it < 0.0))
    }
}

impl Hits {
    /// One that is outdated with the chance `known`, and otherwise if its key has changed within `age`.
    pub fn add(&mut self, age: f64, known: f64) {
        self.outdated += known;
        self.add_others(1.0 - known, age, age * age);
    }

    /// The last of them at the age `span`, and the others spread evenly before it.
    pub fn add_spread(&mut self, count: f64, span: f64) {
        let last = count.min(1.0);
        self.add_others(last, span, span * span);
        self.add_others(count - last, span / 2.0, span * span / 3.0);
    }

    pub fn scaled(self, by: f64) -> Hits {
        let [outdated, others, age_sum, age_squares] =
            [self.outdated, self.others, self.age_sum, self.age_squares].map(|it| it * by);
        Hits { outdated, others, age_sum, age_squares }
    }

    pub fn count(&self) -> f64 {
        self.outdated + self.others
    }

    fn add_others(&mut self, count: f64, mean_age: f64, mean_square: f64) {
        self.others += count;
        self.age_sum += count * mean_age;
        self.age_squares += count * mean_square;
    }

    /// Ages that stand for equal shares of `others`: evenly spread, with their mean and variance.
    fn ages(&self) -> [f32; 8] {
        let mean = self.age_sum / self.others.max(f64::MIN_POSITIVE);
        let variance = self.age_squares / self.others.max(f64::MIN_POSITIVE) - mean * mean;
        let half_width = (3.0 * variance.max(0.0)).sqrt().min(mean);
        std::array::from_fn(|at| (mean + half_width * ((at as f64 + 0.5) / 4.0 - 1.0)) as f32)
    }
}

impl Pattern {
    /// The chance of a change within `ms` of a moment of which nothing is known.
    fn changes_within(self, ms: f32) -> f32 {
        match self {
            Pattern::Never => 0.0,
            Pattern::Random(pace) => -(-ms / pace).exp_m1(),
            Pattern::Regular(pace) => (ms / pace).min(1.0),
        }
    }

    fn likelihood(self, reloads: &Reloads) -> f64 {
        // The time since the key's last change is at least `quiet`, and less than `spread` more.
        let (mut quiet, mut spread, mut likelihood) = (0.0, f32::MAX, 1.0);
        for (interval, has_changed) in reloads.iter() {
            let chance = match self {
                Pattern::Regular(pace) => {
                    let latest = (quiet + spread).min(pace);
                    let due = (latest + interval - pace) / (latest - quiet).max(pace / 100.0);
                    due.clamp(0.0, 1.0) * (1.0 - IRREGULARITY)
                        + self.changes_within(interval) * IRREGULARITY
                }
                _ => self.changes_within(interval),
            };
            likelihood *= f64::from(if has_changed { chance } else { 1.0 - chance }.max(1e-6));
            (quiet, spread) =
                if has_changed { (0.0, interval) } else { (quiet + interval, spread) };
        }
        likelihood
    }

    fn is_saturated(self, interval: f32) -> bool {
        match self {
            Pattern::Never => false,
            Pattern::Random(pace) => interval > pace * SATURATED,
            Pattern::Regular(pace) => interval > pace,
        }
    }
}

pub(crate) fn estimate(keys: &[Evidence]) -> Freshness {
    let mut by_prefix = BTreeMap::<&Bytes, Vec<&Evidence>>::new();
    keys.iter().for_each(|key| by_prefix.entry(&key.prefix).or_default().push(key));
    let hits = |keys: &[&Evidence]| keys.iter().map(|it| it.hits.count() * it.weight).sum::<f64>();
    let mut groups = Vec::from_iter(by_prefix);
    groups.sort_by(|(_, one), (_, other)| hits(other).total_cmp(&hits(one)));
    let others = groups.split_off(groups.len().min(MAX_PREFIXES));
    let mut overall = sum_up(&Vec::from_iter(others.into_iter().flat_map(|(_, keys)| keys)));
    let groups = Vec::from_iter(groups.into_iter().map(|(prefix, keys)| (prefix, sum_up(&keys))));
    groups.iter().for_each(|(_, sums)| overall.add(sums));
    let reloaded = groups.into_iter().filter(|(_, sums)| sums.reloads > 0);
    let prefixes = reloaded.map(|(prefix, sums)| (prefix.clone(), sums.ratios(overall.hits)));
    Freshness { prefixes: prefixes.collect(), overall: overall.ratios(overall.hits) }
}

/// Keys that have shown nothing are left out, unless others of their group have.
fn sum_up(keys: &[&Evidence]) -> Sums {
    let mut sums = Sums::default();
    let mut intervals = Vec::from_iter(keys.iter().flat_map(|key| key.reloads.iter()));
    intervals.sort_by(|one, other| one.0.total_cmp(&other.0));
    let Some(&(usual, _)) = intervals.get(intervals.len() / 2) else { return sums };
    let patterns = patterns_for(&intervals);
    let likelihoods = Vec::from_iter(keys.iter().map(|key| {
        Vec::from_iter(patterns.iter().map(|pattern| pattern.likelihood(&key.reloads)))
    }));
    let shares = fit(&likelihoods, patterns.len());
    for (Evidence { reloads, hits, weight, .. }, likelihoods) in keys.iter().zip(&likelihoods) {
        let (count, ages) = (reloads.iter().count(), hits.ages());
        let shortest = reloads.iter().map(|(interval, _)| interval).reduce(f32::min);
        sums.reloads += count as u64;
        sums.weighted_reloads += count as f64 * weight;
        sums.unchanged += reloads.iter().filter(|(_, changed)| !changed).count() as f64 * weight;
        sums.hits += hits.count() * weight;
        sums.outdated += hits.outdated * weight;
        for (pattern, chance) in patterns.iter().zip(chances(likelihoods, &shares)) {
            let outdated = ages.iter().map(|&age| pattern.changes_within(age)).sum::<f32>();
            let others = hits.others * weight * chance;
            sums.outdated += others * f64::from(outdated) / ages.len() as f64;
            if pattern.is_saturated(shortest.unwrap_or(usual)) {
                sums.uncertain += others;
            }
        }
    }
    sums
}

/// `intervals` are sorted, and there is one at least.
fn patterns_for(intervals: &[(f32, bool)]) -> Vec<Pattern> {
    if intervals.iter().all(|(_, has_changed)| !has_changed) {
        return vec![Pattern::Never];
    }
    let outliers = intervals.len() / 20;
    let fastest = intervals[outliers].0 / REACH;
    let octaves = (intervals[intervals.len() - 1 - outliers].0 * REACH / fastest).log2();
    let paces = (0..MAX_PACES).map(|at| fastest * (octaves * at as f32 / MAX_PACES as f32).exp2());
    let changing = paces.flat_map(|pace| [Pattern::Random(pace), Pattern::Regular(pace)]);
    changing.chain([Pattern::Never]).collect()
}

/// The share of the keys that follows each pattern.
fn fit(likelihoods: &[Vec<f64>], patterns: usize) -> Vec<f64> {
    let mut shares = vec![1.0; patterns];
    for _ in 0..ROUNDS {
        // A little of each stays, or a few keys would settle the matter for all.
        let mut counts = vec![0.5 / patterns as f64; patterns];
        for likelihoods in likelihoods {
            counts.iter_mut().zip(chances(likelihoods, &shares)).for_each(|(sum, it)| *sum += it);
        }
        shares = counts;
    }
    shares
}

/// That a key follows each pattern.
fn chances(likelihoods: &[f64], shares: &[f64]) -> impl Iterator<Item = f64> {
    let joint = likelihoods.iter().zip(shares).map(|(likelihood, share)| likelihood * share);
    let scale = joint.clone().sum::<f64>().recip();
    joint.map(move |it| it * scale)
}

impl Sums {
    fn add(&mut self, other: &Sums) {
        self.reloads += other.reloads;
        self.weighted_reloads += other.weighted_reloads;
        self.unchanged += other.unchanged;
        self.hits += other.hits;
        self.outdated += other.outdated;
        self.uncertain += other.uncertain;
    }

    fn ratios(&self, all_hits: f64) -> FreshnessEstimate {
        let ratio = |part: f64, whole: f64| (whole > 0.0).then(|| (part / whole).clamp(0.0, 1.0));
        FreshnessEstimate {
            reloads: self.reloads,
            unchanged_ratio: ratio(self.unchanged, self.weighted_reloads),
            outdated_ratio: ratio(self.outdated, self.hits),
            uncertain_ratio: ratio(self.uncertain, self.hits),
            hit_share: ratio(self.hits, all_hits).unwrap_or(0.0),
        }
    }
}
