//! What the server holds of the machine, and whether that stays flat. This needs Linux's `/proc`.

use std::fmt;

use anyhow::{Result, ensure};
use wane_benches::processes::status;

/// Each measure, and how much it may grow.
const MEASURES: [(&str, f64); 3] = [("MiB resident", 8.0), ("threads", 4.0), ("open files", 8.0)];

pub struct Usage([f64; MEASURES.len()]);

impl Usage {
    pub fn of(process: u32) -> Result<Self> {
        let resident = status(&process.to_string(), "VmRSS:")? / f64::from(1 << 20);
        let count =
            |what| std::fs::read_dir(format!("/proc/{process}/{what}")).map(Iterator::count);
        Ok(Usage([resident, count("task")? as f64, count("fd")? as f64]))
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = self.0.iter().zip(MEASURES).map(|(it, (name, _))| format!("{it:.0} {name}"));
        out.write_str(&Vec::from_iter(parts).join(", "))
    }
}

/// Compares the median of the last quarter with that of the second. The first is the warm-up.
pub fn check_flat(samples: &[Usage]) -> Result<()> {
    let quarter = samples.len() / 4;
    ensure!(quarter > 0, "too few samples of the server's memory; run for longer");
    let mut grown = Vec::new();
    for (at, (name, bound)) in MEASURES.into_iter().enumerate() {
        let [early, late] = [quarter, samples.len() - quarter].map(|start| {
            let mut window = Vec::from_iter(samples[start..][..quarter].iter().map(|it| it.0[at]));
            window.sort_by(f64::total_cmp);
            window[quarter / 2]
        });
        println!("{late:>10.1} {name}, from {early:.1}; it may grow by {bound}");
        grown.extend((late > early + bound).then_some(name));
    }
    ensure!(grown.is_empty(), "these grew beyond their bounds: {}", grown.join(", "));
    Ok(())
}
