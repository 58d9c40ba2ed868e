//! Reads the config, and refuses limits that contradict each other.

use std::time::Duration;

use serde::Deserialize;
use wane_guest::ConfigError;
use wane_plugin_common::{Lifetime, Share, parse_config};

use super::Guardrails;
use super::limits::Limits;
use super::pattern;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Config {
    default: Option<Lifetime>,
    min: Option<Lifetime>,
    max: Option<Lifetime>,
    jitter: Option<Share>,
    rules: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"a rule like {"keys":"user:*","max":"1h"}"#)]
struct Rule {
    keys: String,
    default: Option<Lifetime>,
    min: Option<Lifetime>,
    max: Option<Lifetime>,
    jitter: Option<Share>,
}

pub fn parse(config: &[u8]) -> Result<Guardrails, ConfigError> {
    let Config { default, min, max, jitter, rules } = parse_config(config)?;
    let other_keys = Rule { keys: "*".into(), default, min, max, jitter }.limits(Limits::NONE)?;
    if rules.is_empty() && other_keys == Limits::NONE {
        return Err(
            r#"the config sets no limits; write it like {"default":"5m","max":"1h"}"#.into()
        );
    }
    let rules = rules.iter().enumerate().map(|(index, rule)| {
        let name = format!("rules[{index}] `{}`", rule.keys);
        let checked = pattern::parse(&rule.keys)
            .and_then(|keys| Ok((keys, rule.limits(other_keys)?, name.clone())));
        checked.map_err(|cause| format!("{name}: {cause}"))
    });
    Ok(Guardrails { rules: rules.collect::<Result<_, _>>()?, other_keys })
}

impl Rule {
    /// What the rule leaves out comes from `outer`.
    fn limits(&self, outer: Limits) -> Result<Limits, String> {
        let default = self.default.map(|Lifetime(default)| default);
        let min = self.min.map_or(outer.min, |Lifetime(min)| min);
        let max = self.max.map_or(outer.max, |Lifetime(max)| max);
        let jitter = self.jitter.as_ref().map_or(Some(outer.jitter), Share::fraction);
        let jitter =
            jitter.ok_or(r#"`jitter` must be a share from 0 to below 100%, like "10%" or 0.1"#)?;
        if max.is_zero() || default.is_some_and(|default| default.is_zero()) {
            return Err(
                "`default` and `max` must be above zero; for no limit, write `never`".into()
            );
        }
        in_order(("min", min), ("max", max))?;
        if let Some(default) = default {
            in_order(("min", min), ("default", default))?;
            in_order(("default", default), ("max", max))?;
        }
        Ok(Limits { default: default.or(outer.default), min, max, jitter })
    }
}

fn in_order(lower: (&str, Duration), upper: (&str, Duration)) -> Result<(), String> {
    let show = |(name, duration)| match duration {
        Duration::MAX => format!("`{name}` (never)"),
        duration => format!("`{name}` ({duration:?})"),
    };
    if lower.1 > upper.1 {
        return Err(format!("{} must not be above {}", show(lower), show(upper)));
    }
    Ok(())
}
