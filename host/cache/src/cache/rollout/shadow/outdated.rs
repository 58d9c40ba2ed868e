//! How many hits were outdated under each policy.
//!
//! Only the live cache reloads. Each of its reloads shows whether the origin has changed since the one before, and a
//! value that the candidate has held through such a change is outdated for certain. The time since the latest
//! reload is left to the [estimate](crate::freshness::estimate).

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::time::Duration;

use bytes::Bytes;

use super::report::{ShadowEstimate, ShadowReport};
use crate::base::content::ContentRef;
use crate::base::time::Time;
use crate::events::sampler::{Observation, Observed};
use crate::freshness::estimate::{Evidence, Hits, Reloads, estimate};
use crate::freshness::key_prefix;
use crate::rules::view::fingerprint;

/// Beyond this many, half of the keys are let go, and hot ones stay.
const MAX_KEYS: usize = 2048;

#[derive(Default)]
pub(super) struct Outdated {
    keys: HashMap<Bytes, Key>,
    /// Of the live cache's hits, and of the candidate's.
    ages: [Ages; 2],
    /// How often half have been let go.
    halvings: u32,
}

#[derive(Default)]
struct Key {
    /// The origin's value when the live cache last got it, and that time.
    latest: Option<(u64, Time)>,
    reloads: Reloads,
    /// When the candidate got its value.
    written: Time,
    /// The chance that that was outdated at `latest`.
    known: f64,
    hits: [Hits; 2],
    /// From 0 to 1, by its hash.
    rank: f64,
    /// The most that one of its values has had.
    most_hits: u16,
}

#[derive(Default)]
struct Ages {
    count: u64,
    sum: Duration,
    max: Duration,
}

impl Outdated {
    /// `candidate_hit` is when the value that the candidate served was written, if it served one.
    pub fn add(&mut self, observation: &Observation, candidate_hit: Option<Time>) {
        let Observation { key, at, operation, .. } = observation;
        let (live_hit, hits) = match operation {
            Observed::Hit { entry, .. } => {
                (Some(entry.metadata.history.updated), entry.metadata.history.hits)
            }
            _ => (None, 0),
        };
        for (ages, written) in self.ages.iter_mut().zip([live_hit, candidate_hit]) {
            written.inspect(|&written| ages.add(at.since(written)));
        }
        let Some(key) = self.key(key, hits) else { return };
        key.most_hits = key.most_hits.max(hits);
        match operation {
            Observed::Hit { entry, .. } | Observed::Existing(entry) => {
                // It may have been written before the shadow began, or by another node.
                let written = entry.metadata.history.updated;
                if key.latest.is_none_or(|(_, latest)| latest < written) {
                    key.note_value(entry.value.as_ref(), written, true);
                }
            }
            Observed::Write { value, is_reload, .. } => {
                key.note_value(value.as_ref(), *at, *is_reload)
            }
            Observed::Remove => key.latest = None,
            Observed::Miss | Observed::Retime(_) | Observed::Clear => {}
        }
        let ms_since = |time: Time| at.0.saturating_sub(time.0) as f64;
        live_hit.inspect(|&written| key.hits[0].add(ms_since(written), 0.0));
        if let Some(written) = candidate_hit {
            key.follow_candidate(written);
            let checked = key.latest.map_or(written, |(_, latest)| latest.max(written));
            key.hits[1].add(ms_since(checked), key.known);
        }
    }

    /// The candidate has a value for the key that was written then.
    pub fn note_candidate(&mut self, key: &[u8], written: Time) {
        self.keys.get_mut(key).into_iter().for_each(|key| key.follow_candidate(written));
    }

    /// This takes milliseconds.
    pub fn fill(&self, report: &mut ShadowReport) {
        for (side, policy) in [&mut report.live, &mut report.candidate].into_iter().enumerate() {
            let evidence = self.keys.iter().map(|(name, key)| Evidence {
                prefix: name.slice_ref(key_prefix(name)),
                reloads: key.reloads,
                hits: key.hits[side],
                weight: (self.threshold() / key.importance()).max(1.0),
            });
            let (found, ages) = (estimate(&Vec::from_iter(evidence)).overall, &self.ages[side]);
            report.reloads = found.reloads;
            *policy = ShadowEstimate {
                outdated_ratio: found.outdated_ratio,
                uncertain_ratio: found.uncertain_ratio,
                mean_age: (ages.count > 0).then(|| ages.sum.div_f64(ages.count as f64)),
                max_age: (ages.count > 0).then_some(ages.max),
                ..policy.clone()
            };
        }
    }

    /// `None` if it is not followed. A cold key is followed by its rank, and a hot one once its `hits` make up for that.
    fn key(&mut self, name: &Bytes, hits: u16) -> Option<&mut Key> {
        if !self.keys.contains_key(name) {
            let rank = (self.keys.hasher().hash_one(name) as f64 + 1.0) / u64::MAX as f64;
            while self.keys.len() >= MAX_KEYS {
                self.halvings += 1;
                let threshold = self.threshold();
                self.keys.retain(|_, key| key.importance() >= key.rank * threshold);
            }
            if f64::from(hits) + 1.0 < rank * self.threshold() {
                return None;
            }
            self.keys.insert(name.clone(), Key { rank, ..Key::default() });
        }
        self.keys.get_mut(name)
    }

    fn threshold(&self) -> f64 {
        f64::from(self.halvings).exp2()
    }
}

impl Key {
    fn importance(&self) -> f64 {
        f64::from(self.most_hits) + 1.0
    }

    fn note_value(&mut self, value: ContentRef<'_>, at: Time, is_reload: bool) {
        let new = (!value.is_users_object()).then(|| fingerprint(value)).flatten();
        if let Some(((old, since), new)) = self.latest.zip(new).filter(|_| is_reload) {
            let interval = at.0.saturating_sub(since.0).max(1);
            self.reloads.push(interval, new != old);
            let held = at.0.saturating_sub(since.max(self.written).0) as f64 / interval as f64;
            self.known += (1.0 - self.known) * if new == old { 0.0 } else { held };
        }
        self.latest = new.map(|new| (new, at));
    }

    fn follow_candidate(&mut self, written: Time) {
        if written != self.written {
            (self.written, self.known) = (written, 0.0);
        }
    }
}

impl Ages {
    fn add(&mut self, age: Duration) {
        (self.count, self.sum) = (self.count + 1, self.sum.saturating_add(age));
        self.max = self.max.max(age);
    }
}
