//! `wane explain` and `wane plugin try`.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};
use ureq::http::Method;
use wane::Decode;

use super::Remote;
use super::entry::Miss;
use super::words::{items, lifetime, size, text, time};
use crate::auth::Role;
use crate::cli::output;
use crate::http::BytesField;
use crate::name::Name;
use crate::settings::Lifetime;

/// Say why a key will expire when it will, and what the policy would answer now
///
/// It changes nothing. A miss exits with status 3.
#[derive(Args)]
pub struct Explain {
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    /// The cache
    #[arg(long, value_name = "NAME", default_value = "default")]
    cache: Name,
    #[command(flatten)]
    remote: Remote,
}

/// Run one of a server's plugins on a sample key and value, and store nothing
#[derive(Args)]
pub struct Try {
    /// The plugin's name
    name: Name,
    /// The key
    #[arg(allow_negative_numbers = true)]
    key: OsString,
    /// The value
    #[arg(allow_negative_numbers = true, default_value = "", hide_default_value = true)]
    value: OsString,
    /// Take the value from this file
    #[arg(long, value_name = "FILE", conflicts_with = "value")]
    value_file: Option<PathBuf>,
    /// Show the value to the plugin as JSON: auto, or a format such as pickle [default: off]
    #[arg(long, value_name = "FORMAT")]
    decode: Option<Decode>,
    /// Config for the plugin
    #[arg(long, value_name = "TEXT")]
    policy_config: Option<String>,
    /// This version of the plugin, as `wane plugin versions` numbers them
    #[arg(long, value_name = "VERSION")]
    plugin_version: Option<u64>,
    /// Take `decode` from this cache, and its config if it uses the plugin
    #[arg(long, value_name = "NAME")]
    cache: Option<Name>,
    /// A TTL for the plugin to see as the caller's
    #[arg(long, value_name = "DURATION")]
    ttl: Option<Lifetime>,
    #[command(flatten)]
    remote: Remote,
}

impl Explain {
    pub fn run(self) -> Result<()> {
        let key = percent_encode(self.key.as_encoded_bytes(), NON_ALPHANUMERIC);
        let path = format!("/v1/admin/caches/{}/explain?key={key}", self.cache);
        let reply = self.remote.client(Role::Admin)?.call(Method::GET, &path, None)?;
        Miss::check(&reply, &self.cache, &self.key)?;
        self.remote.print(&reply.accepted()?.json()?, print_explanation)
    }
}

impl Try {
    pub fn run(self) -> Result<()> {
        let mut sample = json!({ "config": self.policy_config, "ttl": self.ttl });
        if let Some(cache) = &self.cache {
            let settings = &self.remote.cache(cache)?["settings"];
            if self.policy_config.is_none() && settings["policy"]["plugin"] == self.name.as_str() {
                sample["config"] = settings["policy"]["config"].clone();
            }
            if let Some(format) = settings.get("decode") {
                sample["decode"] = format.clone();
            }
        }
        if let Some(version) = self.plugin_version {
            sample["version"] = json!(version);
        }
        BytesField("key", self.key.as_encoded_bytes()).add_to(&mut sample);
        let value = match &self.value_file {
            Some(file) => {
                fs::read(file).with_context(|| format!("cannot read {}", file.display()))?
            }
            None => self.value.into_encoded_bytes(),
        };
        BytesField("value", &value).add_to(&mut sample);
        if let Some(format) = self.decode {
            sample["decode"] = json!(format.as_str());
        }
        let (path, body) = (format!("plugins/{}/try", self.name), sample.to_string());
        let reply = self.remote.admin(Method::POST, &path, Some(body.as_bytes()))?;
        self.remote.print(&reply.json()?, |trial| {
            print_answers(trial)?;
            output::note(format!("answered by {}", versioned(&trial["plugin"], &trial["version"])));
            Ok(())
        })
    }
}

fn print_explanation(why: &Value) -> Result<()> {
    if why["state"] != "live" {
        return output::line("invalidated: the key is kept, and its value is gone");
    }
    let expires = match &why["deadline"] {
        Value::Null => "never".to_owned(),
        deadline => format!("in {}, at {}", lifetime(&why["expires_in_ms"]), time(deadline)),
    };
    let set_by = match why["set_by"].as_str() {
        Some("caller") => "a caller's TTL; it is pinned, so the policy is not asked".to_owned(),
        Some("requested-ttl") => "a caller's TTL, which the policy let stand".to_owned(),
        Some("rule") => "the fixed rule, or the lack of one".to_owned(),
        Some("policy") => "a plugin".to_owned(),
        _ => text(&why["set_by"]),
    };
    let refresh = match why["refresh_in_ms"].as_u64() {
        None => "-".to_owned(),
        Some(0) => "at the next read".to_owned(),
        Some(_) => format!("at the first read after {}", lifetime(&why["refresh_in_ms"])),
    };
    let windows = [
        ("stale_while_revalidate_ms", "while it is refreshed"),
        ("stale_if_error_ms", "if the origin fails"),
    ];
    let windows =
        windows.iter().filter(|(name, _)| why[name].as_u64() > Some(0) && why["no_stale"] != true);
    let stale =
        text(&windows.map(|(name, when)| format!("{} {when}", lifetime(&why[name]))).collect());
    let rows = [
        ("expires", expires),
        ("action", text(&why["action"])),
        ("set by", set_by),
        ("tags", text(&why["tags"])),
        ("refresh", refresh),
        ("stale for", stale),
        ("created", time(&why["created_at"])),
        ("updated", time(&why["updated_at"])),
        ("accessed", time(&why["accessed_at"])),
        ("hits", text(&why["hits"])),
        ("size", size(&why["value_size"])),
        ("format", text(&why["decoded"]["formats"])),
        ("plugin now", versioned(&why["plugin"], &why["plugin_version"])),
    ];
    rows.iter().try_for_each(|(label, value)| output::line(format!("{label:<12}{value}")))?;
    output::line("")?;
    print_answers(why)
}

fn versioned(plugin: &Value, version: &Value) -> String {
    match version.as_u64() {
        Some(number) => format!("{}, version {number}", text(plugin)),
        None => text(plugin),
    }
}

fn print_answers(result: &Value) -> Result<()> {
    let hooks = ["create", "access", "update"].map(|hook| (hook, &result["answers"][hook]));
    let rows = hooks.map(|(hook, it)| {
        [
            hook.to_owned(),
            text(&it["answer"]),
            lifetime(&it["expires_in_ms"]),
            text(&it["action"]),
            text(&it["fuel"]),
        ]
    });
    output::table(["ON", "ANSWER", "LIFETIME", "ACTION", "FUEL"], rows)?;
    hooks.iter().try_for_each(|(hook, answer)| {
        let reason = answer.get("reason").map(|reason| format!("reason: {}", text(reason)));
        let tags = answer.get("tags").map(|tags| format!("tags {}", text(tags)));
        let times = ["refresh_after", "stale_while_revalidate", "stale_if_error"].into_iter();
        let times = times.filter_map(|name| {
            Some(format!("{name} {}", lifetime(answer.get(format!("{name}_ms"))?)))
        });
        let logs = items(&answer["logs"]).map(|line| text(&line["message"]));
        reason
            .into_iter()
            .chain(tags)
            .chain(times)
            .chain(logs)
            .try_for_each(|line| output::line(format!("{hook}: {line}")))
    })?;
    result.get("unreadable").map_or(Ok(()), |remedy| output::line(text(remedy)))
}
