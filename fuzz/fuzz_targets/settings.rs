//! Durations, sizes and settings read back as they print, and a duration means the same to the
//! server and to the shipped plugins.

#![no_main]

#[path = "../support/settings.rs"]
mod settings;

use serde::Serialize;
use serde::de::DeserializeOwned;

use settings::{CacheTimeout, Lifetime, PolicySettings, Size};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let for_plugins = wane_plugin_common::parse_duration(text);
    match text.parse::<Lifetime>() {
        Ok(lifetime) => {
            assert_eq!(
                settings::parse_duration(&lifetime.to_string()).unwrap(),
                lifetime.duration()
            );
            assert_eq!(for_plugins, Ok(lifetime.duration()));
        }
        // Only plugins take zero.
        Err(_) => assert!(for_plugins.unwrap_or_default().is_zero()),
    }
    if let Ok(size) = text.parse::<Size>() {
        assert_eq!(size.to_string().parse(), Ok(size));
    }
    round_trip::<CacheTimeout>(text);
    if let Some(policy) = round_trip::<PolicySettings>(text) {
        _ = policy.build(None);
    }
});

fn round_trip<T: Serialize + DeserializeOwned>(json: &str) -> Option<T> {
    let settings: T = serde_json::from_str(json).ok()?;
    let printed = serde_json::to_value(&settings).unwrap();
    let again: T = serde_json::from_value(printed.clone()).unwrap();
    assert_eq!(serde_json::to_value(again).unwrap(), printed);
    Some(settings)
}
