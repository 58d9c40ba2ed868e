//! Finding a lifetime from how often a key changes and how often it is read.
//!
//! For the fewest outdated hits at a given number of loads, every key should expect the same number of changes in a
//! lifetime, divided by `1 + hits / 2`. So a lifetime says what the plugin believes of its key's pace, and a reload
//! updates that belief as for a gamma prior. The number is fixed, or follows a [`Budget`].

use std::cell::Cell;

/// The changes that a key with no hits is to expect in a lifetime, without a budget.
const USUAL_CHANGES: f64 = 0.1;
/// The prior's shape: how many changes the belief so far counts for.
const CONFIDENCE: f64 = 0.5;
/// Without a budget, a hot key that never changes must not take hundreds of reloads to show it.
const LEAST_GROWTH: f64 = 1.1;
const MOST_GROWTH: f64 = 8.0;

/// What a reload has shown. Times are in seconds.
#[derive(Clone, Copy)]
pub struct Reload {
    pub lifetime: f64,
    /// From the last write to this one.
    pub age: f64,
    pub hits: f64,
    pub has_changed: bool,
}

/// Steers the share of outdated hits, by an estimate over the reloads that this instance has seen.
pub struct Budget {
    share: f64,
    hits: Cell<f64>,
    outdated: Cell<f64>,
    /// The logarithm of what `changes` has had to be multiplied by in the long run.
    correction: Cell<f64>,
}

impl Reload {
    /// What the lifetime is multiplied by.
    pub fn factor(self, budget: Option<&Budget>) -> f64 {
        budget.inspect(|budget| budget.spend(self));
        let changes = budget.map_or(USUAL_CHANGES, Budget::changes);
        let expected =
            (changes / (1.0 + self.hits / 2.0) * self.age / self.lifetime).clamp(1e-9, 50.0);
        if self.has_changed {
            // A change says the less, the more it was to be expected.
            return 1.0 - expected / expected.exp_m1() / (CONFIDENCE + 1.0);
        }
        (1.0 + expected / CONFIDENCE).clamp(budget.map_or(LEAST_GROWTH, |_| 1.0), MOST_GROWTH)
    }
}

impl Budget {
    /// How sharply it answers being over or under, at once and in the long run.
    const STIFFNESS: f64 = 6.0;
    const DRIFT: f64 = 0.0003;
    /// About 100,000 reloads count.
    const KEPT: f64 = 0.99999;
    /// So that the first few reloads do not swing it.
    const ALLOWANCE: f64 = 2.0;

    pub fn new(share: f64) -> Self {
        let [hits, outdated, correction] = [0.0; 3].map(Cell::new);
        Budget { share, hits, outdated, correction }
    }

    /// What the initial lifetime is multiplied by.
    pub fn caution(&self) -> f64 {
        (self.changes() / (2.0 * USUAL_CHANGES)).min(1.0)
    }

    /// Half of the hits of a value that changes once come after the change.
    fn changes(&self) -> f64 {
        (2.0 * self.share * (self.correction.get() - Self::STIFFNESS * self.overspent()).exp())
            .min(1.0)
    }

    /// The logarithm of what has been spent over what was allowed.
    fn overspent(&self) -> f64 {
        let allowed = self.share * self.hits.get();
        ((self.outdated.get() + Self::ALLOWANCE) / (allowed + Self::ALLOWANCE)).ln()
    }

    fn spend(&self, Reload { lifetime, age, hits, has_changed }: Reload) {
        // More than half, since the value may have changed several times, and to err on the safe side.
        let share = if has_changed { (0.75 * lifetime / age.max(lifetime)).min(1.0) } else { 0.0 };
        self.hits.update(|sum| sum * Self::KEPT + hits);
        self.outdated.update(|sum| sum * Self::KEPT + hits * share);
        self.correction.update(|it| (it - Self::DRIFT * self.overspent()).clamp(-5.0, 3.0));
    }
}
