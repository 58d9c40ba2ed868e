//! The figures side by side, for people.

use super::report::{Figures, Outcome};

const MAX_HEADING: usize = 20;

type Row = (&'static str, fn(&Figures) -> String);

pub const ROWS: [Row; 14] = [
    ("requests", |figures| figures.requests.to_string()),
    ("hits", |figures| figures.hits.to_string()),
    ("misses", |figures| figures.misses.to_string()),
    ("hit ratio", |figures| format!("{:.2}%", figures.hit_ratio * 100.0)),
    ("origin loads", |figures| figures.loads.to_string()),
    ("expired", |figures| figures.expired.to_string()),
    ("evicted", |figures| figures.evicted.to_string()),
    ("mean entries", |figures| format!("{:.1}", figures.mean_entries)),
    ("peak entries", |figures| figures.peak_entries.to_string()),
    ("mean age served", |figures| seconds(figures.mean_age_seconds)),
    ("p99 age served", |figures| seconds(figures.p99_age_seconds)),
    ("fuel", |figures| figures.fuel.to_string()),
    ("policy failures", |figures| figures.policy_failures.to_string()),
    ("simulated time", |figures| format!("{:.1} s", figures.simulated_seconds)),
];

fn seconds(time: Option<f64>) -> String {
    time.map_or_else(|| "-".to_owned(), |time| format!("{time:.3} s"))
}

/// A short form of a label that is too long for a column. Its number leads to the full one.
pub fn abbreviation(index: usize, label: &str) -> Option<String> {
    (label.chars().count() > MAX_HEADING).then(|| {
        let name = label.split_whitespace().next().unwrap_or_default();
        let name = name.rsplit(std::path::is_separator).next().unwrap_or_default();
        format!("{name:.width$} [{}]", index + 1, width = MAX_HEADING - 4)
    })
}

/// The lines of the table, and then the labels that its headings abbreviate.
pub fn text(outcomes: &[Outcome]) -> Vec<String> {
    let names = ["policy"].into_iter().chain(ROWS.map(|(name, _)| name));
    let mut lines: Vec<_> = names.map(|name| format!("{name:<15}")).collect();
    let mut footnotes = Vec::new();
    for (index, Outcome { label, figures, .. }) in outcomes.iter().enumerate() {
        let short = abbreviation(index, label);
        footnotes.extend(short.is_some().then(|| format!("[{}] {label}", index + 1)));
        let mut cells = vec![short.unwrap_or_else(|| label.clone())];
        cells.extend(ROWS.map(|(_, cell)| cell(figures)));
        let width = cells.iter().map(|cell| cell.chars().count()).fold(10, usize::max) + 3;
        lines.iter_mut().zip(cells).for_each(|(line, cell)| *line += &format!("{cell:>width$}"));
    }
    lines.extend((!footnotes.is_empty()).then(String::new));
    lines.extend(footnotes);
    lines
}
