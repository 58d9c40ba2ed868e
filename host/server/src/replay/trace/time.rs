//! Times as traces write them: numbers in some unit, and dates.

use std::num::NonZeroU64;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use jiff::fmt::{rfc2822, strtime};
use jiff::tz::Offset;
use jiff::{Timestamp, civil};

use super::{excerpt, invalid, number};

const EXPECTED: &str = "a number such as 1700000000.5, or a date such as 2026-03-04T10:00:00Z";
/// Few traces are longer.
const PLAUSIBLE_DAYS: f64 = 31.0;
/// Logs are written as requests end, so they are a little out of order anyway.
const LATE: Duration = Duration::from_mins(1);
/// The years 2009 to 2036, as a spreadsheet counts days.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 40_000.0..50_000.0;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum TimeUnit {
    #[value(name = "s", alias = "seconds")]
    Seconds,
    #[value(name = "ms", alias = "milliseconds")]
    Milliseconds,
    #[value(name = "us", alias = "microseconds")]
    Microseconds,
    #[value(name = "ns", alias = "nanoseconds")]
    Nanoseconds,
}

impl TimeUnit {
    /// In whole milliseconds, as the cache has them.
    pub fn times(self, count: f64) -> Duration {
        let millis = match self {
            TimeUnit::Seconds => count * 1e3,
            TimeUnit::Milliseconds => count,
            TimeUnit::Microseconds => count / 1e3,
            TimeUnit::Nanoseconds => count / 1e6,
        };
        Duration::from_millis(millis.round() as u64)
    }

    /// The unit in which `time` is a Unix time from 1973 to 2286.
    fn of_unix_time(time: f64) -> Option<Self> {
        match time {
            1e8..1e10 => Some(TimeUnit::Seconds),
            1e11..1e13 => Some(TimeUnit::Milliseconds),
            1e14..1e16 => Some(TimeUnit::Microseconds),
            1e17..1e19 => Some(TimeUnit::Nanoseconds),
            _ => None,
        }
    }
}

/// Reads the times of one trace. Unless their unit is given, it follows from the first.
pub struct Times {
    given: Option<TimeUnit>,
    first: Option<f64>,
    latest: f64,
}

impl Times {
    pub fn new(given: Option<TimeUnit>) -> Self {
        Times { given, first: None, latest: 0.0 }
    }

    /// `named` is the unit in the column's name.
    pub fn parse(&mut self, field: &[u8], named: Option<TimeUnit>) -> Result<Duration> {
        let Some(time) = count(field) else {
            return parse_date(field).with_context(|| invalid("time", field, EXPECTED));
        };
        if let Some(unit) = self.given.or(named) {
            return Ok(unit.times(time));
        }
        let is_first = self.first.is_none();
        let first = *self.first.get_or_insert(time);
        let (unit, own) = (TimeUnit::of_unix_time(first), TimeUnit::of_unix_time(time));
        ensure!(
            unit.is_some() || first < 1e8,
            "the time {} is not Unix time in seconds, ms, us or ns; give its unit with --time-unit",
            excerpt(field)
        );
        ensure!(
            unit.is_none() || own.is_none() || own == unit,
            "the time {} is not in the unit of the first, {first}; write all in one unit",
            excerpt(field)
        );
        let decimals = field.iter().skip_while(|&&byte| byte != b'.').skip(1).count();
        ensure!(
            !(is_first && decimals > 6 && SPREADSHEET_DAYS.contains(&time)),
            "the time {} may be a spreadsheet's count of days; save it as a date, or give \
             `--time-unit s`",
            excerpt(field)
        );
        self.latest = self.latest.max(time);
        Ok(unit.unwrap_or(TimeUnit::Seconds).times(time))
    }

    /// Times that count from the start of a trace do not show their unit.
    pub fn doubt(&self) -> Option<String> {
        let first = self.first.filter(|&first| TimeUnit::of_unix_time(first).is_none())?;
        let days = (self.latest - first) / 86_400.0;
        (days > PLAUSIBLE_DAYS).then(|| {
            format!(
                "the times are taken as seconds, and span {:.0} days; if they are milliseconds, \
                 give `--time-unit ms`",
                days.min(1e9)
            )
        })
    }
}

/// The time of a request in a trace that has none.
pub fn at_rate(index: u64, rate: NonZeroU64) -> Duration {
    Duration::from_millis(index.saturating_mul(1000) / rate)
}

/// A number that is finite and not negative.
pub fn count(field: &[u8]) -> Option<f64> {
    number::<f64>(field).filter(|count| count.is_finite() && *count >= 0.0)
}

/// As Unix time. A date with no zone is in UTC, and a time of day alone is on the first day.
pub fn parse_date(field: &[u8]) -> Option<Duration> {
    const FORMS: [&str; 4] = [
        "%d/%b/%Y:%H:%M:%S%.f %z",
        "%d/%b/%Y:%H:%M:%S%.f",
        "%Y/%m/%d %H:%M:%S%.f",
        "%b %d, %Y @ %H:%M:%S%.f",
    ];
    let text = str::from_utf8(field).ok()?.trim_matches(['[', ']']);
    let text = text.strip_suffix(" UTC").unwrap_or(text);
    let in_utc = |date: civil::DateTime| Offset::UTC.to_timestamp(date).ok();
    let in_form = |form: &&str| {
        let date = strtime::parse(form, text).ok()?;
        date.offset().unwrap_or(Offset::UTC).to_timestamp(date.to_datetime().ok()?).ok()
    };
    let time_of_day = || {
        let time = strtime::parse("%H:%M:%S%.f", text).ok()?.to_time().ok()?;
        in_utc(civil::date(1970, 1, 1).to_datetime(time))
    };
    let time = (text.parse::<Timestamp>().ok())
        .or_else(|| FORMS.iter().find_map(in_form))
        .or_else(|| in_utc(text.parse().ok()?))
        .or_else(|| strtime::parse("%Y-%m-%d %H:%M:%S%.f %z", text).ok()?.to_timestamp().ok())
        .or_else(|| rfc2822::DateTimeParser::new().parse_timestamp(text).ok())
        .or_else(time_of_day)?;
    time.as_millisecond().try_into().ok().map(Duration::from_millis)
}

/// Counts the requests that are out of order. They run at the latest time seen, which is harmless
/// only for a few.
#[derive(Default)]
pub struct Order {
    previous: Option<Duration>,
    latest: Duration,
    rises: u64,
    falls: u64,
    late: u64,
}

impl Order {
    pub fn observe(&mut self, at: Duration) {
        let previous = self.previous.replace(at).unwrap_or(at);
        self.rises += u64::from(at > previous);
        self.falls += u64::from(at < previous);
        self.latest = self.latest.max(at);
        self.late += u64::from(self.latest - at > LATE);
    }

    /// A warning, if the order spoils the figures.
    pub fn check(&self) -> Result<Option<String>> {
        ensure!(
            self.falls <= 1 + self.rises * 10,
            "its newest requests come first; sort it by time, oldest first"
        );
        Ok((self.late > 0).then(|| {
            format!(
                "requests over a minute out of order, which ran at the latest time seen (sort the \
                 trace by time): {}",
                self.late
            )
        }))
    }
}
