//! How bytes and times are written in JSON.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};
use wane::LogLine;

use crate::time::unix_ms;

/// Bytes to flatten into an object: as `NAME` if they are UTF-8, and otherwise as `NAME_base64`.
pub struct BytesField<'a>(pub &'static str, pub &'a [u8]);

impl Serialize for BytesField<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let BytesField(name, bytes) = *self;
        let mut map = serializer.serialize_map(Some(1))?;
        match str::from_utf8(bytes) {
            Ok(text) => map.serialize_entry(name, text)?,
            Err(_) => map.serialize_entry(&format!("{name}_base64"), &STANDARD.encode(bytes))?,
        }
        map.end()
    }
}

impl BytesField<'_> {
    pub fn add_to(&self, object: &mut Value) {
        if let (Value::Object(object), Ok(Value::Object(field))) =
            (object, serde_json::to_value(self))
        {
            object.extend(field);
        }
    }
}

pub fn log_line(line: &LogLine) -> Value {
    json!({ "at": unix_ms(line.at), "message": line.message, "failure": line.failure })
}

pub fn millis_unless_never(time: Duration) -> Option<u64> {
    (time != Duration::MAX).then(|| time.as_millis().try_into().unwrap_or(u64::MAX))
}
