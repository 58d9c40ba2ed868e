//! Settings before and after a change.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde_json::Value;

use super::words::text;
use crate::cli::output;

/// The name of each setting that differs, with its two values.
pub fn between(before: &Value, after: &Value) -> Vec<[String; 3]> {
    let [before, after] = [before, after].map(|settings| {
        let mut flat = BTreeMap::new();
        flatten("", settings, &mut flat);
        flat
    });
    let names = BTreeSet::from_iter(before.keys().chain(after.keys()));
    let changed = names.into_iter().filter(|name| before.get(*name) != after.get(*name));
    let shown = |value: Option<&&Value>| value.map_or_else(|| "none".to_owned(), |it| text(it));
    changed.map(|name| [name.clone(), shown(before.get(name)), shown(after.get(name))]).collect()
}

/// Prints what differs, and the whole policy if that does.
pub fn print(before: &Value, after: &Value) -> Result<()> {
    let mut rows = between(before, after);
    if rows.is_empty() {
        return output::line("no setting has changed");
    }
    if before["policy"] != after["policy"] {
        let fields = after["policy"].as_object().into_iter().flatten();
        let kept = fields.filter(|(name, value)| before["policy"][name] == **value);
        rows.extend(kept.map(|(name, value)| [format!("policy.{name}"), text(value), text(value)]));
        rows.sort();
    }
    output::table(["SETTING", "BEFORE", "AFTER"], rows)
}

fn flatten<'a>(path: &str, value: &'a Value, flat: &mut BTreeMap<String, &'a Value>) {
    match value {
        // A plugin's config is one setting, and a named policy counts even if it is empty.
        Value::Object(fields)
            if !path.ends_with(".config") && (!fields.is_empty() || !path.contains('.')) =>
        {
            let dot = if path.is_empty() { "" } else { "." };
            fields.iter().for_each(|(name, it)| flatten(&format!("{path}{dot}{name}"), it, flat));
        }
        _ => _ = flat.insert(path.to_owned(), value),
    }
}
