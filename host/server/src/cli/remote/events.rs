//! `wane events`.

use std::io::{BufRead, BufReader};
use std::num::NonZeroU64;

use anyhow::{Context, Result, bail};
use clap::Args;
use serde_json::Value;
use wane::EventKind;

use super::Remote;
use super::words::{text, time};
use crate::auth::Role;
use crate::cli::output;
use crate::name::Name;

/// Print a cache's changes as they happen, one a line
///
/// It fails if the server ends the stream.
#[derive(Args)]
pub struct Events {
    /// The cache
    #[arg(long, value_name = "NAME", default_value = "default")]
    cache: Name,
    /// Only these, separated by commas: created, updated, removed, expired, evicted, cleared,
    /// retimed [default: all but retimed]
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    kind: Vec<EventKind>,
    /// Print values too
    #[arg(long)]
    values: bool,
    /// Stop after this many events
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
    #[command(flatten)]
    remote: Remote,
}

impl Events {
    pub fn run(self) -> Result<()> {
        let mut path = format!("/v1/caches/{}/events?values={}", self.cache, self.values);
        path.extend(self.kind.iter().map(|kind| format!("&kind={}", kind.as_str())));
        let stream = BufReader::new(self.remote.client(Role::Data)?.stream(&path)?);
        output::note(format!("watching the cache `{}`", self.cache));

        let mut printed = 0;
        for line in stream.lines() {
            let line = line.context("the event stream broke off")?;
            let Some(data) = line.strip_prefix("data:") else { continue };
            let event: Value = serde_json::from_str(data).context("an event is not JSON")?;
            if self.remote.json {
                output::json_line(&event)?;
            } else {
                output::line(in_words(&event))?;
            }
            printed += 1;
            if self.count == NonZeroU64::new(printed) {
                return Ok(());
            }
        }
        bail!("the event stream ended: the cache `{}` is gone, or the server stopped", self.cache)
    }
}

fn in_words(event: &Value) -> String {
    const FIELDS: [&str; 8] = [
        "key",
        "key_base64",
        "count",
        "action",
        "value",
        "value_base64",
        "old_value",
        "old_value_base64",
    ];
    let mut line = format!("{} {}", time(&event["at"]), text(&event["kind"]));
    line.extend(FIELDS.iter().filter_map(|name| Some(format!(" {name}={}", event.get(name)?))));
    line.extend(event.get("deadline").map(|deadline| format!(" deadline={}", time(deadline))));
    line
}
