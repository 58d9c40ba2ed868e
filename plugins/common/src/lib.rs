//! What the shipped plugins share, so that all of them accept the same forms. A module that a
//! plugin does not use is not in its Wasm.

pub mod cron;
pub mod decimal;
pub mod json;
mod lifetime;
mod share;
pub mod time;

use serde::de::{self, Deserialize, DeserializeOwned, Deserializer, IntoDeserializer};
use wane_guest::{Action, ConfigError};

pub use lifetime::{Lifetime, parse_duration};
pub use share::Share;

/// Like [`parse_json`], but an empty config gives the default.
pub fn parse_config<T: DeserializeOwned + Default>(config: &[u8]) -> Result<T, ConfigError> {
    if config_text(config)?.is_empty() { Ok(T::default()) } else { parse_json(config) }
}

/// Reads a config that is one JSON object. An error names the field at fault.
pub fn parse_json<T: DeserializeOwned>(config: &[u8]) -> Result<T, ConfigError> {
    let text = config_text(config)?;
    // serde would also fill a struct from a list, by position.
    if !text.starts_with('{') {
        return Err(r#"the config must be a JSON object, like {"name":"value"}"#.into());
    }
    let mut json = serde_json::Deserializer::from_str(text);
    let config = serde_path_to_error::deserialize(&mut json)?;
    json.end()?;
    Ok(config)
}

/// The config as text, less the white space around it and any byte-order mark.
pub fn config_text(config: &[u8]) -> Result<&str, ConfigError> {
    // UTF-16 without a byte-order mark can pass for UTF-8, but for its zeros.
    let text = str::from_utf8(config).ok().filter(|text| !text.contains('\0'));
    let text = text.ok_or("the config is not UTF-8; save it as UTF-8")?;
    Ok(text.trim_start_matches('\u{feff}').trim())
}

/// For `#[serde(deserialize_with)]`: reads an enum whose names are in lower case, from any case.
pub fn in_any_case<'de, D: Deserializer<'de>, T: Deserialize<'de>>(name: D) -> Result<T, D::Error> {
    T::deserialize(String::deserialize(name)?.to_ascii_lowercase().into_deserializer())
}

/// An [`Action`] in a config, by its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ActionName(pub Action);

impl<'de> Deserialize<'de> for ActionName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        name.parse()
            .map(ActionName)
            .map_err(|known| de::Error::custom(format_args!("unknown action `{name}`; {known}")))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[derive(Debug, Default, PartialEq, serde::Deserialize)]
    #[serde(default, deny_unknown_fields)]
    struct Config {
        ttl: Option<Lifetime>,
        action: Option<ActionName>,
    }

    #[test]
    fn an_empty_config_gives_the_default() {
        for config in ["", " \r\n", "\u{feff}", "{}"] {
            assert_eq!(parse_config(config.as_bytes()), Ok(Config::default()), "{config:?}");
        }
    }

    #[test]
    fn a_byte_order_mark_is_ignored() {
        let config = "\u{feff}{\"ttl\": 5,\r\n\"action\": \"LOCAL_DESTROY\"}\r\n";
        let ttl = Some(Lifetime(Duration::from_secs(5)));
        let action = Some(ActionName(Action::LocalDestroy));
        assert_eq!(parse_config(config.as_bytes()), Ok(Config { ttl, action }));
    }

    #[test]
    fn a_refusal_names_the_field_and_the_cause() {
        let cases: [(&[u8], &str); 8] = [
            (br#"{"tll":5}"#, "unknown field `tll`, expected `ttl` or `action`"),
            (br#"{"ttl":"soon"}"#, r#"ttl: invalid value: string "soon", expected seconds"#),
            (br#"{"action":"burn"}"#, "action: unknown action `burn`; the actions are"),
            (br#"{"ttl":5} {}"#, "trailing characters"),
            (b"[5]", "must be a JSON object"),
            (b"5m", "must be a JSON object"),
            (b"\xff\xfe{\0}\0", "not UTF-8"),
            (b"{\0}\0", "not UTF-8"),
        ];
        for (config, expected) in cases {
            let refusal = parse_config::<Config>(config).unwrap_err();
            assert!(refusal.message().contains(expected), "{refusal:?}");
        }
    }
}
