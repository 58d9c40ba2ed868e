//! Durations as a config writes them.

use std::fmt;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer, Unexpected, Visitor};

/// A duration in a config: a number of seconds, or text that [`parse_duration`] takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lifetime(pub Duration);

const FORMS: &str = "seconds, a duration like `250ms` or `1h 30m`, `never` or `now`";

/// Reads seconds (`30`, `1.5`), a duration (`250ms`, `1h 30m`, `PT5M`), `never` as [`Duration::MAX`], or
/// `now` as zero, in any letter case. An error is what was expected instead.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    if let Some(terms) = from_iso_8601(&text.trim().to_ascii_lowercase()) {
        return sum_terms(&terms).ok_or(FORMS);
    }
    if text.split(|c: char| !c.is_ascii_alphabetic()).any(|unit| unit == "M") {
        return Err("`m` for minutes or `months`, since `M` could be either");
    }
    match text.trim().to_ascii_lowercase().as_str() {
        "never" => Some(Duration::MAX),
        "now" => Some(Duration::ZERO),
        text if text.bytes().all(is_in_number) => {
            sum_terms(&format!("{}s", in_whole_nanoseconds(text)))
        }
        text => sum_terms(text),
    }
    .ok_or(FORMS)
}

/// `p1dt5m` as `1d5m`. Months and years have no fixed length, so they are not taken.
fn from_iso_8601(text: &str) -> Option<String> {
    let text = text.strip_prefix('p')?.replace(',', ".");
    let (days, time) = text.split_once('t').unwrap_or((&text, ""));
    let has_only = |part: &str, units: &[char]| {
        let is_term = |term: &str| {
            term.strip_suffix(units).is_some_and(|it| it.ends_with(|c: char| c.is_ascii_digit()))
        };
        part.split_inclusive(char::is_alphabetic).all(is_term)
    };
    let terms = [days, time].concat();
    (has_only(days, &['w', 'd']) && has_only(time, &['h', 'm', 's']) && !terms.is_empty())
        .then_some(terms)
}

/// Given all the terms at once, humantime can panic when their sum overflows.
fn sum_terms(text: &str) -> Option<Duration> {
    let mut terms =
        text.as_bytes().chunk_by(|&left, right| !right.is_ascii_digit() || is_in_number(left));
    terms.try_fold(Duration::ZERO, |sum, term| {
        sum.checked_add(humantime::parse_duration(str::from_utf8(term).ok()?).ok()?)
    })
}

/// Arithmetic on floats gives seconds such as 0.30000000000000004.
fn in_whole_nanoseconds(seconds: &str) -> &str {
    match seconds.split_once('.') {
        Some((whole, fraction)) if !fraction.contains('.') => {
            seconds.get(..whole.len() + ".123456789".len()).unwrap_or(seconds)
        }
        _ => seconds,
    }
}

fn is_in_number(byte: u8) -> bool {
    byte.is_ascii_digit() || byte == b'.'
}

impl<'de> Deserialize<'de> for Lifetime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(DurationVisitor).map(Lifetime)
    }
}

struct DurationVisitor;

impl Visitor<'_> for DurationVisitor {
    type Value = Duration;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(FORMS)
    }

    fn visit_u64<E: de::Error>(self, seconds: u64) -> Result<Duration, E> {
        Ok(Duration::from_secs(seconds))
    }

    fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Duration, E> {
        u64::try_from(seconds)
            .map(Duration::from_secs)
            .map_err(|_| E::invalid_value(Unexpected::Signed(seconds), &self))
    }

    fn visit_f64<E: de::Error>(self, seconds: f64) -> Result<Duration, E> {
        Duration::try_from_secs_f64(seconds)
            .map_err(|_| E::invalid_value(Unexpected::Float(seconds), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
        parse_duration(text).map_err(|expected| E::invalid_value(Unexpected::Str(text), &expected))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(json: &str) -> Option<Duration> {
        serde_json::from_str(json).ok().map(|Lifetime(duration)| duration)
    }

    #[test]
    fn lifetimes_are_seconds_or_text() {
        for (json, ms) in [
            ("30", 30_000),
            ("0.1", 100),
            ("0", 0),
            (r#""1.5""#, 1500),
            (r#""0.30000000000000004""#, 300),
            (r#"" 250ms ""#, 250),
            (r#""1h 30m""#, 5_400_000),
            (r#""1H 30 Minutes""#, 5_400_000),
            (r#""250MS""#, 250),
            (r#""PT1H30M""#, 5_400_000),
            (r#""now""#, 0),
        ] {
            assert_eq!(read(json), Some(Duration::from_millis(ms)), "{json}");
        }
        assert_eq!(read(r#""Never""#), Some(Duration::MAX));
    }

    #[test]
    fn a_capital_m_is_refused_as_ambiguous() {
        for text in ["5M", "1H 30M", "5 M"] {
            let expected = "`m` for minutes or `months`, since `M` could be either";
            assert_eq!(parse_duration(text), Err(expected), "{text}");
        }
    }

    #[test]
    fn negative_and_overflowing_lifetimes_are_refused() {
        for json in
            ["-1", "-0.5", "1e30", "true", r#""""#, r#""-5s""#, r#""18446744073709551615s 1000ms""#]
        {
            assert_eq!(read(json), None, "{json}");
        }
    }
}
