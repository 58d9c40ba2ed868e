//! A policy that expires JSON values by their fields: `status,closed,30,destroy;vip,true,0`.

mod condition;
mod config;
mod decimal;
mod fields;
mod json;
mod rule;
mod scalar;
#[cfg(test)]
mod tests;
mod time;

use std::cell::LazyCell;

use wane_guest::{ConfigError, Entry, Expiry, Policy};

use config::{Config, Mode};
use fields::Fields;
use rule::Rule;

pub struct FieldRules {
    mode: Mode,
    rules: Vec<Rule>,
    fields: Fields,
}

impl FieldRules {
    fn first_match(&self, entry: &Entry) -> Expiry {
        // Rules on the key alone neither read the value nor need it to be JSON.
        let found = LazyCell::new(|| self.fields.read(entry.value()));
        let answer = |rule: &Rule| rule.answer(entry, || found.as_ref());
        self.rules.iter().find_map(answer).unwrap_or(Expiry::DEFAULT)
    }
}

impl Policy for FieldRules {
    fn configure(config: &[u8]) -> Result<Self, ConfigError> {
        let Config { mode, rules } = Config::parse(config)?;
        let mut fields = Fields::default();
        let rules = Rule::list(rules, &mut fields)?;
        Ok(FieldRules { mode, rules, fields })
    }

    fn expiry_for_create(&self, entry: &Entry) -> Expiry {
        self.first_match(entry)
    }

    fn expiry_for_access(&self, entry: &Entry) -> Expiry {
        match self.mode {
            Mode::Ttl => entry.unanswered(),
            Mode::Tti => self.first_match(entry),
        }
    }

    fn expiry_for_update(&self, entry: &Entry) -> Expiry {
        self.first_match(entry)
    }
}

wane_guest::export!(FieldRules: create, access, update);
