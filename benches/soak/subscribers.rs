//! A subscriber that checks its events, and two that never read theirs.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::http::Http;
use crate::resp::Resp;
use crate::run::{Count, Run, read_line};
use crate::value;

pub fn read(run: &Run) -> Result<()> {
    let (mut stream, mut versions) = (Http::connect(run)?.subscribe("swapped")?, HashMap::new());
    loop {
        if let Some(data) = read_line(&mut stream)?.strip_prefix("data: ") {
            judge(&serde_json::from_str(data)?, &mut versions).with_context(|| data.to_owned())?;
            run.count(Count::Events);
        }
    }
}

/// A subscriber may miss events, but those of a key come in order.
fn judge(event: &Value, versions: &mut HashMap<String, u64>) -> Result<()> {
    let Some(key) = event["key"].as_str().filter(|key| !key.starts_with("counter")) else {
        return Ok(());
    };
    let version = value::version(key, event["value"].as_str().context("no value")?)?;
    let last = versions.insert(key.into(), version).unwrap_or(0);
    let is_write = event["kind"] == "created" || event["kind"] == "updated";
    ensure!(version >= last + u64::from(is_write), "version {version} followed {last}");
    let is_early = event["at"].as_u64() < event["deadline"].as_u64();
    ensure!(event["kind"] != "expired" || !is_early, "it expired before its deadline");
    Ok(())
}

/// The server drops them in time, so new ones take their place.
pub fn stall(run: &Run) -> Result<()> {
    loop {
        let _stream = Http::connect(run)?.subscribe("bounded")?;
        let mut resp = Resp::connect(run, 0)?;
        resp.send(["PSUBSCRIBE *"])?;
        std::thread::sleep(Duration::from_secs(100));
    }
}
