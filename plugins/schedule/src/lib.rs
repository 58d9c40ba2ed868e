//! A policy that expires entries at the next time of a cron expression: `0 3 * * * Europe/Berlin`.

mod config;
mod local;
#[cfg(test)]
mod tests;
mod timetable;

use std::cell::Cell;
use std::time::Duration;

use wane_guest::{ConfigError, Entry, Expiry, Policy, Timestamp};

use timetable::Timetable;

pub struct Schedule {
    timetable: Timetable,
    /// When the last search began and what it found, which is the answer at all times between.
    last_search: Cell<Option<(Timestamp, Timestamp)>>,
}

impl Schedule {
    fn next_after(&self, now: Timestamp) -> Option<Timestamp> {
        if let Some((from, next)) = self.last_search.get()
            && (from..next).contains(&now)
        {
            return Some(next);
        }
        let second = jiff::Timestamp::from_second(now.unix_ms().div_euclid(1000)).ok()?;
        let next = Timestamp::from_unix_ms(self.timetable.next_after(second)?.as_millisecond());
        self.last_search.set(Some((now, next)));
        Some(next)
    }

    fn until_next(&self, entry: &Entry) -> Expiry {
        let now = entry.now();
        let Some(next) = self.next_after(now) else {
            wane_guest::log!("no scheduled time follows {} ms; check the clock", now.unix_ms());
            return Expiry::NOW;
        };
        Expiry::after(next.since(now).min(entry.requested_ttl().unwrap_or(Duration::MAX)))
    }
}

impl Policy for Schedule {
    fn configure(config: &[u8]) -> Result<Self, ConfigError> {
        Ok(Schedule { timetable: config::parse(config)?, last_search: Cell::new(None) })
    }

    fn expiry_for_create(&self, entry: &Entry) -> Expiry {
        self.until_next(entry)
    }

    fn expiry_for_access(&self, entry: &Entry) -> Expiry {
        if entry.requested_ttl().is_some() { self.until_next(entry) } else { Expiry::UNCHANGED }
    }

    fn expiry_for_update(&self, entry: &Entry) -> Expiry {
        self.until_next(entry)
    }
}

wane_guest::export!(Schedule: create, access, update);
