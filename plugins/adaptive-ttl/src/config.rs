//! Reads and checks the config.

use std::time::Duration;

use serde::Deserialize;
use wane_guest::{ConfigError, Expiry};
use wane_plugin_common::{Lifetime, Share, parse_config};

use super::learning::Budget;
use super::{AdaptiveTtl, Factors, Steps};

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Config {
    initial: Option<Lifetime>,
    min: Lifetime,
    max: Lifetime,
    grow: Option<f64>,
    shrink: Option<f64>,
    outdated: Option<Share>,
}

impl Default for Config {
    fn default() -> Self {
        Config {
            initial: None,
            min: Lifetime(Duration::from_secs(1)),
            max: Lifetime(Duration::from_hours(1)),
            grow: None,
            shrink: None,
            outdated: None,
        }
    }
}

pub fn parse(config: &[u8]) -> Result<AdaptiveTtl, ConfigError> {
    let Config { initial, min: Lifetime(min), max: Lifetime(max), grow, shrink, outdated } =
        parse_config(config)?;
    if min.is_zero() {
        return Err("`min` must be above zero, or a lifetime could never grow again".into());
    }
    if Expiry::after(max) == Expiry::NEVER {
        return Err("`max` must be a duration: a lifetime of never could not shrink again".into());
    }
    if min > max {
        return Err(format!("`min` ({min:?}) must not be above `max` ({max:?})").into());
    }
    let initial = initial.map_or(Duration::from_mins(1).clamp(min, max), |initial| initial.0);
    if !(min..=max).contains(&initial) {
        return Err(format!("`initial` must be from `min` ({min:?}) to `max` ({max:?})").into());
    }
    let steps = match (outdated, grow.or(shrink)) {
        (None, None) => Steps::Usual,
        (None, Some(_)) => Steps::Factors(factors(grow, shrink)?),
        (Some(outdated), None) => {
            let share = outdated.fraction().filter(|&share| share > 0.0);
            let problem = r#"`outdated` must be a share above 0 and below 100%, like "1%" or 0.01"#;
            Steps::Budget(Budget::new(share.ok_or(problem)?))
        }
        (Some(_), Some(_)) => {
            return Err(
                "`outdated` takes the place of `grow` and `shrink`; give one or the other".into()
            );
        }
    };
    Ok(AdaptiveTtl { initial, min, max, steps })
}

fn factors(grow: Option<f64>, shrink: Option<f64>) -> Result<Factors, ConfigError> {
    let (grow, shrink) =
        (grow.unwrap_or(Factors::USUAL.grow), shrink.unwrap_or(Factors::USUAL.shrink));
    if grow < 1.0 {
        return Err("`grow` must be 1 or more; 2 doubles the lifetime".into());
    }
    if !(0.0..=1.0).contains(&shrink) {
        return Err("`shrink` must be from 0 to 1; 0.5 halves the lifetime".into());
    }
    Ok(Factors { grow, shrink })
}
