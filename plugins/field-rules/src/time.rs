//! The time that a field holds.

use chrono::{DateTime, FixedOffset};
use wane_guest::Timestamp;

use super::decimal::Decimal;
use super::scalar::Scalar;

/// Numbers from here on are milliseconds. As those it is in 1973, and as seconds in the year 5138.
const FIRST_IN_MS: u64 = 100_000_000_000;
/// The end of the year 9999. A larger number is in some finer unit.
const LAST_MS: u64 = 253_402_300_799_999;

/// Reads RFC 3339 text, or Unix seconds or milliseconds with or without quotes.
pub fn timestamp(field: &Scalar) -> Option<Timestamp> {
    let ms = match field {
        Scalar::Number(number) => unix_ms(number)?,
        Scalar::String(text) => {
            let text = str::from_utf8(text).ok()?.trim_ascii();
            match Decimal::parse(text) {
                Some(number) => unix_ms(&number)?,
                None => text.parse::<DateTime<FixedOffset>>().ok()?.timestamp_millis(),
            }
        }
        _ => return None,
    };
    Some(Timestamp::from_unix_ms(ms))
}

fn unix_ms(number: &Decimal) -> Option<i64> {
    let whole = number.times_ten_to(0)?;
    match whole.unsigned_abs() {
        ..FIRST_IN_MS => number.times_ten_to(3),
        FIRST_IN_MS..=LAST_MS => Some(whole),
        _ => None,
    }
}
