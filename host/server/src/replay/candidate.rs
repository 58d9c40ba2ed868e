//! A policy to try, as the command line names it.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use wane::{PluginLoader, PluginPolicy};

use crate::plugins::modules;
use crate::settings::Lifetime;

pub struct Candidate {
    pub(super) label: String,
    pub(super) plugin: Option<PluginPolicy>,
    pub(super) rule: Rule,
}

/// A fixed rule, which may be empty.
#[derive(Clone, Default)]
pub struct Rule {
    pub ttl: Option<Lifetime>,
    pub tti: Option<Lifetime>,
}

impl Candidate {
    pub fn fixed(rule: Rule) -> Self {
        Candidate { label: rule.to_string(), plugin: None, rule }
    }

    /// `name` is `none`, a rule such as `ttl=1h,tti=5m`, or a plugin, which gets `default`.
    pub fn named(name: &str, config: Option<&str>, default: &Rule) -> Result<Self> {
        if let Some(rule) = Rule::parse(name)? {
            ensure!(
                config.is_none(),
                "only a plugin takes a config; put --policy-config after the plugin's --policy"
            );
            return Ok(Candidate::fixed(rule));
        }
        let (plugin_name, module) = modules::find(name)?;
        let plugin = PluginLoader::new().load(plugin_name.as_str(), &module)?;
        let mut label = name.to_owned();
        label.extend(config.map(|config| format!(" {config}")));
        label.extend((!default.is_empty()).then(|| format!(" (default {default})")));
        let plugin = Some(plugin.policy(config.unwrap_or_default())?);
        Ok(Candidate { label, plugin, rule: default.clone() })
    }

    pub fn is_plugin(&self) -> bool {
        self.plugin.is_some()
    }
}

impl Rule {
    pub fn is_empty(&self) -> bool {
        self.ttl.is_none() && self.tti.is_none()
    }

    /// `None` if the text names a plugin.
    fn parse(text: &str) -> Result<Option<Self>> {
        const FORMS: &str = "write `ttl=30s`, `tti=5m` or `ttl=1h,tti=5m`";
        let mut rule = Rule::default();
        if text.eq_ignore_ascii_case("none") {
            return Ok(Some(rule));
        }
        ensure!(text.parse::<Lifetime>().is_err(), "a duration alone is not a rule; {FORMS}");
        if modules::is_path(text) || !text.contains('=') {
            return Ok(None);
        }
        for part in text.split(',') {
            let (name, time) =
                part.split_once('=').with_context(|| format!("{part:?} has no `=`; {FORMS}"))?;
            let place = match name.trim().to_ascii_lowercase().as_str() {
                "ttl" => &mut rule.ttl,
                "tti" => &mut rule.tti,
                _ => bail!("a fixed rule has no {name:?}; {FORMS}"),
            };
            ensure!(place.replace(time.parse()?).is_none(), "{name:?} is given twice; {FORMS}");
        }
        Ok(Some(rule))
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.ttl, &self.tti) {
            (Some(ttl), Some(tti)) => write!(f, "ttl={ttl},tti={tti}"),
            (Some(ttl), None) => write!(f, "ttl={ttl}"),
            (None, Some(tti)) => write!(f, "tti={tti}"),
            (None, None) => f.write_str("none"),
        }
    }
}
