//! A policy that keeps callers' TTLs within limits, chosen by key pattern.

mod config;
mod limits;
mod pattern;
#[cfg(test)]
mod tests;

use wane_guest::{ConfigError, Entry, Expiry, Policy};

use limits::Limits;
use pattern::Pattern;

pub struct Guardrails {
    rules: Vec<(Pattern, Limits)>,
    other_keys: Limits,
}

impl Guardrails {
    fn guard(&self, entry: &Entry) -> Expiry {
        let rule = self.rules.iter().find(|(keys, _)| keys.matches(entry.key()));
        rule.map_or(&self.other_keys, |(_, limits)| limits).apply(entry)
    }
}

impl Policy for Guardrails {
    fn configure(config: &[u8]) -> Result<Self, ConfigError> {
        config::parse(config)
    }

    fn expiry_for_create(&self, entry: &Entry) -> Expiry {
        self.guard(entry)
    }

    fn expiry_for_access(&self, entry: &Entry) -> Expiry {
        if entry.requested_ttl().is_some() { self.guard(entry) } else { Expiry::UNCHANGED }
    }

    fn expiry_for_update(&self, entry: &Entry) -> Expiry {
        // A rate limiter's window must not restart each time that it counts.
        if entry.is_edit() && entry.remaining().is_some() {
            Expiry::UNCHANGED
        } else {
            self.guard(entry)
        }
    }
}

wane_guest::export!(Guardrails: create, access, update);
