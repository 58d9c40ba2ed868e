//! Changes plugins and caches under the load. Nothing here takes a life outside its known range.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::json;

use crate::http::Http;
use crate::plugins;
use crate::run::{Count, Run};

const PAUSE: Duration = Duration::from_secs(2);
const ON_THE_SWAPPED_PLUGIN: [&str; 3] = ["swapped", "persistent", "shared"];
const CANDIDATES: [&str; 4] = ["trapping", "looping", "leaking", "flooding"];

pub fn work(run: &Run) -> Result<()> {
    for round in 1.. {
        let mut http = Http::connect(run)?;
        let cache = ON_THE_SWAPPED_PLUGIN[fastrand::usize(..ON_THE_SWAPPED_PLUGIN.len())];
        let cache = format!("/v1/admin/caches/{cache}");
        let policy = json!({ "plugin": CANDIDATES[round as usize % CANDIDATES.len()] });

        let shadow = json!({ "policy": policy, "sample": 0.5 });
        http.ask(&format!("PUT {cache}/shadow"), &shadow.to_string(), &[201])?;
        let passing = json!({ "policy": policy });
        http.ask("PUT /v1/admin/caches/passing", &passing.to_string(), &[201])?;
        http.ask("PUT /v1/caches/passing/entries/key", "value", &[201, 204])?;
        std::thread::sleep(PAUSE);

        if round % 3 == 0 {
            http.ask("POST /v1/admin/plugins/swapped/rollback", "", &[200])?;
        } else {
            http.ask("PUT /v1/admin/plugins/swapped", &plugins::swapped(round), &[200])?;
        }
        run.count(Count::Swaps);
        reevaluate(&mut http, &cache)?;

        http.ask(&format!("GET {cache}/shadow"), "", &[200])?;
        http.ask(&format!("DELETE {cache}/shadow"), "", &[204])?;
        http.ask("DELETE /v1/admin/caches/passing", "", &[204])?;
        http.ask("GET /metrics", "", &[200])?;
        http.ask("GET /healthz", "", &[200])?;
    }
    Ok(())
}

fn reevaluate(http: &mut Http, cache: &str) -> Result<()> {
    let mut report = http.ask(&format!("POST {cache}/reevaluate"), "", &[200, 202])?.json()?;
    while report["state"] == "running" {
        std::thread::sleep(PAUSE);
        report = http.ask(&format!("GET {cache}/reevaluate"), "", &[200])?.json()?;
    }
    ensure!(report["state"] == "done" && report["failed"] == 0, "re-evaluating {cache}: {report}");
    Ok(())
}
