//! Fields of the server's JSON, as a person reads them. A field that is missing shows as `-`.

use std::time::{Duration, UNIX_EPOCH};

use bytesize::ByteSize;
use serde_json::Value;

pub fn items(list: &Value) -> impl DoubleEndedIterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        Value::Array(list) if list.is_empty() => "-".to_owned(),
        Value::Array(list) => list.iter().map(text).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

pub fn size(bytes: &Value) -> String {
    bytes.as_u64().map_or_else(|| text(bytes), |bytes| ByteSize(bytes).to_string())
}

pub fn percent(share: &Value) -> String {
    share.as_f64().map_or("-".to_owned(), |share| format!("{:.1}%", share * 100.0))
}

/// The field `name`, or if it was not UTF-8, `name_base64`.
pub fn bytes(object: &Value, name: &str) -> String {
    let in_base64 = || format!("base64:{}", text(&object[format!("{name}_base64")]));
    object.get(name).map_or_else(in_base64, text)
}

/// Null means never.
pub fn lifetime(millis: &Value) -> String {
    let in_words = |millis| humantime::format_duration(Duration::from_millis(millis)).to_string();
    millis.as_u64().map_or_else(|| "never".to_owned(), in_words)
}

pub fn short_hash(sha256: &Value) -> String {
    text(sha256).chars().take(12).collect()
}

/// In RFC 3339, which ends with the year 9999.
pub fn time(unix_ms: &Value) -> String {
    const YEAR_10000: u64 = 253_402_300_800_000;
    match unix_ms.as_u64() {
        Some(ms @ ..YEAR_10000) => {
            humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(ms)).to_string()
        }
        _ => text(unix_ms),
    }
}
