//! A policy that lengthens a lifetime while reloads and rewrites leave the value unchanged, and
//! shortens it when the value changes.

mod config;
mod learning;
#[cfg(test)]
mod tests;

use std::time::Duration;

use wane_guest::{ConfigError, Entry, Expiry, Policy};

use self::learning::{Budget, Reload};

pub struct AdaptiveTtl {
    initial: Duration,
    min: Duration,
    max: Duration,
    steps: Steps,
}

/// How far one write moves a lifetime.
enum Steps {
    /// By the usual factors on a rewrite, and by what it shows on a reload.
    Usual,
    Factors(Factors),
    Budget(Budget),
}

#[derive(Clone, Copy)]
struct Factors {
    grow: f64,
    shrink: f64,
}

impl Factors {
    const USUAL: Factors = Factors { grow: 2.0, shrink: 0.5 };

    fn of(self, write: Reload) -> f64 {
        if write.has_changed { self.shrink } else { self.grow }
    }
}

impl AdaptiveTtl {
    fn seconds_within_bounds(&self, lifetime: Duration) -> f64 {
        lifetime.clamp(self.min, self.max).as_secs_f64()
    }

    /// What the cache remembers of the key's last value.
    fn reload(&self, entry: &Entry) -> Option<Reload> {
        Some(Reload {
            lifetime: self.seconds_within_bounds(entry.previous_lifetime()?),
            age: entry.previous_age()?.as_secs_f64(),
            hits: entry.previous_hits()? as f64,
            has_changed: entry.changed()?,
        })
    }

    /// The same from a live entry, whose lifetime is the time from its last write to its deadline. On a
    /// stale refresh the deadline has passed, so it is the value's age.
    fn rewrite(&self, entry: &Entry) -> Option<Reload> {
        let (now, has_changed) = (entry.now(), entry.changed()?);
        let age = now.since(entry.updated_at());
        let lifetime = entry.remaining().map_or(self.initial, |left| age.saturating_add(left));
        // The count is of its earlier values too.
        let share = age.div_duration_f64(now.since(entry.created_at())).min(1.0);
        let (lifetime, hits) = (self.seconds_within_bounds(lifetime), entry.hits() as f64 * share);
        Some(Reload { lifetime, age: age.as_secs_f64(), hits, has_changed })
    }

    fn step(&self, entry: &Entry, write: Reload, factor: f64) -> Expiry {
        entry.reason(match write.has_changed {
            false => "the value is unchanged, so its lifetime grows",
            true => "the value has changed, so its lifetime shrinks",
        });
        self.after(write.lifetime * factor)
    }

    fn after(&self, seconds: f64) -> Expiry {
        let lifetime = Duration::try_from_secs_f64(seconds).unwrap_or(self.max);
        Expiry::after(lifetime.clamp(self.min, self.max))
    }
}

impl Policy for AdaptiveTtl {
    fn configure(config: &[u8]) -> Result<Self, ConfigError> {
        config::parse(config)
    }

    fn expiry_for_create(&self, entry: &Entry) -> Expiry {
        if is_callers_to_decide(entry) {
            entry.reason("the caller's TTL");
            return Expiry::DEFAULT;
        }
        let budget = if let Steps::Budget(budget) = &self.steps { Some(budget) } else { None };
        match (self.reload(entry), &self.steps) {
            (Some(reload), Steps::Factors(factors)) => self.step(entry, reload, factors.of(reload)),
            (Some(reload), _) => self.step(entry, reload, reload.factor(budget)),
            (None, _) => {
                entry.reason("the initial lifetime");
                self.after(self.initial.as_secs_f64() * budget.map_or(1.0, Budget::caution))
            }
        }
    }

    fn expiry_for_update(&self, entry: &Entry) -> Expiry {
        if is_callers_to_decide(entry) {
            return self.expiry_for_create(entry);
        }
        let Some(rewrite) = self.rewrite(entry) else { return Expiry::UNCHANGED };
        let factor = match &self.steps {
            Steps::Usual => Factors::USUAL.of(rewrite),
            Steps::Factors(factors) => factors.of(rewrite),
            Steps::Budget(budget) => rewrite.factor(Some(budget)),
        };
        self.step(entry, rewrite, factor)
    }
}

fn is_callers_to_decide(entry: &Entry) -> bool {
    entry.requested_ttl().is_some() && !entry.can_only_shorten()
}

wane_guest::export!(AdaptiveTtl: create, update);

wane_guest::describe! {
    description: "Learns each key's lifetime: longer while reloads bring the same value, and shorter when it has changed.",
    config_help: "Optional, in JSON: the `initial`, `min` and `max` lifetimes. Then either `outdated`, the share of hits that may be outdated, or the factors `grow` and `shrink`.",
    example: r#"{"initial": "1m", "max": "1h", "outdated": "1%"}"#,
}
