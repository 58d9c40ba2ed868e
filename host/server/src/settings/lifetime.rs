//! Durations as people write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use humantime::DurationError;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::scalar;

/// A duration that remembers its spelling, so that settings read back as they were written.
#[derive(Clone, Debug)]
pub struct Lifetime {
    duration: Duration,
    text: String,
}

#[derive(Debug, thiserror::Error)]
pub enum InvalidDuration {
    #[error(
        "a duration of zero means \"never\" in some caches and \"at once\" in others; write `never` or `now`"
    )]
    Zero,
    #[error("in {0:?}, `M` could be minutes or months; write `m` or `months`")]
    MinutesOrMonths(String),
    #[error("{0:?} is too long or too fine a duration; write `never`, or whole nanoseconds")]
    OutOfRange(String),
    #[error(
        "{0:?} is not a duration; write one like `250ms`, `5m`, `1h 30m`, `PT5M`, `never`, `now`, or a number of seconds"
    )]
    Malformed(String),
}

impl Lifetime {
    /// [`Duration::MAX`] for `never`, and zero for `now`.
    pub fn duration(&self) -> Duration {
        self.duration
    }
}

/// Reads a duration in any letter case. A bare number is seconds.
pub fn parse_duration(text: &str) -> Result<Duration, InvalidDuration> {
    let (text, terms) = (text.trim(), from_iso_8601(&text.trim().to_ascii_lowercase()));
    if terms.is_none() && text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
        return Err(InvalidDuration::MinutesOrMonths(text.to_owned()));
    }
    let spelled = match terms.unwrap_or_else(|| text.to_ascii_lowercase()) {
        word if word == "never" => return Ok(Duration::MAX),
        word if word == "now" => return Ok(Duration::ZERO),
        number if is_bare_number(&number) => format!("{}s", in_whole_nanoseconds(&number)),
        other => other,
    };
    match sum_terms(&spelled) {
        Ok(Duration::ZERO) => Err(InvalidDuration::Zero),
        Ok(duration) => Ok(duration),
        Err(DurationError::NumberOverflow) => Err(InvalidDuration::OutOfRange(text.to_owned())),
        Err(_) => Err(InvalidDuration::Malformed(text.to_owned())),
    }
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

/// Adds up terms such as `1h` and `30m`. Given them all at once, humantime can panic when their sum overflows.
fn sum_terms(text: &str) -> Result<Duration, DurationError> {
    let mut terms = text
        .as_bytes()
        .chunk_by(|left, right| !right.is_ascii_digit() || matches!(left, b'0'..=b'9' | b'.'));
    terms.try_fold(Duration::ZERO, |sum, term| {
        let term = humantime::parse_duration(&String::from_utf8_lossy(term))?;
        sum.checked_add(term).ok_or(DurationError::NumberOverflow)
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

fn is_bare_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
}

impl FromStr for Lifetime {
    type Err = InvalidDuration;

    fn from_str(text: &str) -> Result<Self, InvalidDuration> {
        let text = text.trim();
        let duration = parse_duration(text)?;
        Ok(Lifetime {
            duration,
            text: if is_bare_number(text) {
                format!("{}s", in_whole_nanoseconds(text))
            } else {
                // A node of the first release must be able to read it.
                from_iso_8601(&text.to_ascii_lowercase()).unwrap_or_else(|| text.to_owned())
            },
        })
    }
}

impl fmt::Display for Lifetime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl Serialize for Lifetime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Lifetime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar::parse(deserializer, "a duration such as \"5m\", or a number of seconds")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_spellings_are_understood() {
        let spellings = [
            ("250ms", 250),
            ("1h 30m", 5_400_000),
            ("90", 90_000),
            ("1.5", 1500),
            (" 2 Minutes ", 120_000),
            ("5S", 5000),
            ("PT5M", 300_000),
            ("pt0,25s", 250),
            ("P1DT1H1M1.5S", 90_061_500),
            ("P2W", 1_209_600_000),
        ];
        for (text, millis) in spellings {
            assert_eq!(parse_duration(text).unwrap(), Duration::from_millis(millis), "{text}");
        }
        assert_eq!(parse_duration("Never").unwrap(), Duration::MAX);
        assert_eq!(parse_duration("NOW").unwrap(), Duration::ZERO);
    }

    #[test]
    fn ambiguous_spellings_are_refused() {
        for zero in ["0", "0s", "0.0", "0h 0m", "PT0S"] {
            assert!(matches!(parse_duration(zero), Err(InvalidDuration::Zero)), "{zero}");
        }
        assert!(matches!(parse_duration("1H 5M"), Err(InvalidDuration::MinutesOrMonths(_))));
    }

    #[test]
    fn nonsense_and_overflow_are_refused() {
        for text in [
            "",
            "-5",
            "soon",
            "1.2.3",
            "1e3",
            "PT",
            "P1M",
            "P1Y",
            "PT5",
            "PT-5S",
            "PT5MS",
            "99999999999999999999",
            "18446744073709551615s 1000000000ns",
        ] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
