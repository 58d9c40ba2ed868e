//! Runs a range of fixed TTLs beside the policies, as the measure for them.
//!
//! It also keeps figures for up to ten key prefixes that each have 1% of the reads.

mod curve;
mod ttls;

use std::cmp::Reverse;
use std::collections::HashMap;

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_64;

pub use self::curve::{Budget, Curve, Point};
pub use self::ttls::Ttls;
use super::simulation::{Counts, Setup, Simulation};
use super::{Candidate, Current, Request, Rule};
use crate::settings::Lifetime;

/// A prefix that first appears after so many others is unlikely to be a main one.
const MAX_PREFIXES: usize = 4096;
const MAIN_PREFIXES: usize = 10;

pub struct Sweep {
    ttls: Vec<Lifetime>,
    simulations: Vec<Simulation>,
    /// The counts under each TTL.
    prefixes: HashMap<Vec<u8>, Vec<Counts>>,
}

/// What a sweep found.
pub struct Curves {
    pub overall: Curve,
    /// Those with the most reads first.
    pub prefixes: Vec<(String, Curve)>,
}

impl Sweep {
    pub fn new(Ttls(ttls): Ttls, setup: &Setup) -> Result<Self> {
        let simulation = |ttl: &Lifetime| {
            let rule = Rule { ttl: Some(ttl.clone()), tti: None };
            Ok(Simulation::new(Candidate::fixed(rule), setup)?.without_entry_counts())
        };
        let simulations = ttls.iter().map(simulation).collect::<Result<_>>()?;
        Ok(Sweep { ttls, simulations, prefixes: HashMap::new() })
    }

    pub fn apply(&mut self, request: Request<'_>) -> Result<()> {
        // A fixed TTL never looks at a value, so these many caches need hold only its hash.
        let hash = |value: &[u8]| xxh3_64(value).to_le_bytes();
        let value = hash(request.value);
        let current = request.current.map(|it| (hash(it.value), it.alias.map(hash)));
        let current = current
            .as_ref()
            .map(|(value, alias)| Current { value, alias: alias.as_ref().map(|alias| &alias[..]) });
        let request = Request { value: &value, current, ..request };

        let prefix = wane::key_prefix(request.key);
        if request.read.is_some()
            && self.prefixes.len() < MAX_PREFIXES
            && !self.prefixes.contains_key(prefix)
        {
            self.prefixes.insert(prefix.to_vec(), vec![Counts::default(); self.ttls.len()]);
        }
        let mut of_prefix = self.prefixes.get_mut(prefix);
        for (index, simulation) in self.simulations.iter_mut().enumerate() {
            let counts = simulation.apply(request)?;
            of_prefix.iter_mut().for_each(|sums| sums[index] += counts);
        }
        Ok(())
    }

    pub fn finish(self) -> Curves {
        let curve = |counts: Vec<Counts>| {
            let points = self.ttls.iter().zip(counts);
            Curve(points.map(|(ttl, counts)| Point { ttl: ttl.clone(), counts }).collect())
        };
        let prefixes = self.prefixes.into_iter().map(|(prefix, counts)| (prefix, curve(counts)));
        let mut prefixes = Vec::from_iter(prefixes);
        prefixes.sort_by_cached_key(|(prefix, curve)| (Reverse(curve.reads()), prefix.clone()));
        let overall = curve(self.simulations.iter().map(Simulation::counts).collect());
        let main = prefixes.into_iter().take(MAIN_PREFIXES);
        // One with all the reads would say nothing new.
        let main = main.filter(|(_, curve)| {
            (overall.reads().div_ceil(100)..overall.reads()).contains(&curve.reads())
        });
        let prefixes = main.map(|(prefix, curve)| (String::from_utf8_lossy(&prefix).into(), curve));
        Curves { prefixes: prefixes.collect(), overall }
    }
}
