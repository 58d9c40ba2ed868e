//! The table of results, printed as Markdown while it is measured.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

#[derive(Default)]
pub struct Report {
    pub rows: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    pub measure: String,
    pub unit: &'static str,
    wane: f64,
    pub peers: Vec<Peer>,
}

#[derive(Serialize)]
pub struct Peer {
    pub name: &'static str,
    value: f64,
    /// Wane's value over the peer's.
    pub ratio: f64,
}

impl Report {
    pub fn start() -> Self {
        println!(
            "| measure | unit | Wane | others (Wane's figure as a multiple of theirs) |\n| --- | --- | --- | --- |"
        );
        Report::default()
    }

    pub fn add(
        &mut self,
        measure: impl Into<String>,
        unit: &'static str,
        wane: f64,
        peers: &[(&'static str, f64)],
    ) {
        let peers: Vec<Peer> =
            peers.iter().map(|&(name, value)| Peer { name, value, ratio: wane / value }).collect();
        let others: Vec<String> = peers
            .iter()
            .map(|Peer { name, value, ratio }| match unit {
                "% hits" => format!("{name} {value:.2}"),
                _ => format!("{name} {value:.2} ({ratio:.2}x)"),
            })
            .collect();
        let measure = measure.into();
        println!("| {measure} | {unit} | {wane:.2} | {} |", others.join(", "));
        self.rows.push(Row { measure, unit, wane, peers });
    }

    /// A row for Wane, moka and quick_cache, in that order.
    pub fn add_caches(
        &mut self,
        measure: impl Into<String>,
        unit: &'static str,
        [wane, moka, quick]: [f64; 3],
    ) {
        self.add(measure, unit, wane, &[("moka", moka), ("quick_cache", quick)]);
    }

    pub fn write_json(&self, path: &Path) -> Result<()> {
        Ok(std::fs::write(path, serde_json::to_vec_pretty(&self.rows)?)?)
    }
}
