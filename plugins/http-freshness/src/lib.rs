//! A policy that keeps a raw HTTP response for as long as RFC 9111 lets a shared cache reuse it.

mod cache_control;
mod date;
mod head;
#[cfg(test)]
mod tests;

use std::time::Duration;

use serde::Deserialize;
use wane_guest::{ConfigError, Entry, Expiry, Policy, Timestamp, log};
use wane_plugin_common::{Lifetime, parse_config};

use cache_control::{CacheControl, delta_seconds};
use head::Head;

/// The statuses that may be cached without an explicit lifetime (RFC 9110, 15.1).
const HEURISTICALLY_CACHEABLE: [u16; 12] =
    [200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501];
const NOT_MODIFIED: u16 = 304;
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpFreshness {
    /// The heuristic lifetime, as a share of the time since `Last-Modified`.
    heuristic_percent: u32,
    heuristic_max_ttl: Lifetime,
    /// The heuristic lifetime without a `Last-Modified`.
    default_ttl: Lifetime,
    max_ttl: Lifetime,
}

impl Default for HttpFreshness {
    fn default() -> Self {
        HttpFreshness {
            heuristic_percent: 10,
            heuristic_max_ttl: Lifetime(DAY),
            default_ttl: Lifetime(Duration::ZERO),
            max_ttl: Lifetime(Duration::MAX),
        }
    }
}

impl HttpFreshness {
    fn judge(&self, head: &Head, now: Timestamp) -> Expiry {
        let control = CacheControl::of(head);
        let varies_on_anything = head.members("vary").any(|name| name == "*");
        // A 304 only updates a stored response, and cannot stand in for one.
        if control.forbids_reuse || varies_on_anything || head.status == NOT_MODIFIED {
            return Expiry::NOW.no_stale();
        }
        let date = head.date("date", now).unwrap_or(now);
        let stated_age = head.members("age").next().and_then(delta_seconds).unwrap_or_default();
        let age = stated_age.max(now.since(date));

        let left = self.freshness_lifetime(head, &control, date, now).saturating_sub(age);
        let expiry = Expiry::after(left.min(self.max_ttl.0));
        if control.forbids_stale { expiry.no_stale() } else { expiry }
    }

    /// How long the response is fresh, counted from when the origin made it (RFC 9111, 4.2.1).
    fn freshness_lifetime(
        &self,
        head: &Head,
        control: &CacheControl,
        date: Timestamp,
        now: Timestamp,
    ) -> Duration {
        if let Some(lifetime) = control.s_maxage.or(control.max_age) {
            lifetime
        } else if head.has("expires") {
            // What is not a date, such as `0` or `-1`, is in the past.
            head.date("expires", now).map_or(Duration::ZERO, |expires| expires.since(date))
        } else if !control.is_public && !HEURISTICALLY_CACHEABLE.contains(&head.status) {
            Duration::ZERO
        } else if let Some(modified) = head.date("last-modified", now) {
            (date.since(modified) / 100 * self.heuristic_percent).min(self.heuristic_max_ttl.0)
        } else {
            self.default_ttl.0
        }
    }
}

impl Policy for HttpFreshness {
    fn configure(config: &[u8]) -> Result<Self, ConfigError> {
        let policy: HttpFreshness = parse_config(config)?;
        if policy.heuristic_percent > 100 {
            return Err("heuristic_percent: give a whole number from 0 to 100".into());
        }
        for (name, cap) in
            [("heuristic_max_ttl", policy.heuristic_max_ttl), ("max_ttl", policy.max_ttl)]
        {
            if cap.0.is_zero() {
                return Err(format!("{name}: give a duration above zero, or `never`").into());
            }
        }
        Ok(policy)
    }

    fn expiry_for_create(&self, entry: &Entry) -> Expiry {
        match Head::read(entry) {
            Ok(head) => self.judge(&head, entry.now()),
            Err(cause) => {
                log!("not stored, because {cause}");
                Expiry::NOW.no_stale()
            }
        }
    }

    fn expiry_for_update(&self, entry: &Entry) -> Expiry {
        self.expiry_for_create(entry)
    }
}

wane_guest::export!(HttpFreshness: create, update);
