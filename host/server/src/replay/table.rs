//! The figures as tables, for people. The HTML page shows the same ones.

use std::iter;

use super::report::{Figures, Outcome, Report};
use super::simulation::Counts;
use super::sweep::{Curve, Point};
use super::trace::Changes;

const MAX_HEADING: usize = 20;

type Cell = fn(&Figures) -> String;

const LOADS: [(&str, Cell); 5] = [
    ("requests", |figures| figures.requests.to_string()),
    ("hits", |figures| figures.hits.to_string()),
    ("misses", |figures| figures.misses.to_string()),
    ("hit ratio", |figures| percent(figures.hit_ratio)),
    ("origin loads", |figures| figures.loads.to_string()),
];

const OTHERS: [(&str, Cell); 9] = [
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

/// A name, and then its cells.
pub type Row = Vec<String>;

/// The first row is the headings.
pub struct Table {
    pub title: String,
    pub rows: Vec<Row>,
}

fn row(name: &str, cells: impl IntoIterator<Item = String>) -> Row {
    iter::once(name.to_owned()).chain(cells).collect()
}

fn seconds(time: Option<f64>) -> String {
    time.map_or_else(|| "-".to_owned(), |time| format!("{time:.3} s"))
}

fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// The outdated hits, and their share of the hits.
fn outdated(report: &Report, counts: Counts) -> [String; 2] {
    let figures = [counts.outdated.to_string(), percent(counts.outdated_ratio())];
    figures.map(|figure| match report.summary.changes {
        Changes::All => figure,
        Changes::Some => format!(">= {figure}"),
        Changes::Unknown | Changes::NotInFormat => "unknown".to_owned(),
    })
}

/// A row for each figure, with a cell for each policy.
pub fn figures(report: &Report) -> Vec<Row> {
    let each =
        |name, cell: &dyn Fn(&Outcome) -> String| row(name, report.outcomes.iter().map(cell));
    let plain = |(name, cell): (&'static str, Cell)| each(name, &|outcome| cell(&outcome.figures));
    let mut rows = Vec::from(LOADS.map(plain));
    if report.has_outdated_figures() {
        for (index, name) in ["outdated hits", "outdated ratio"].into_iter().enumerate() {
            rows.push(each(name, &|outcome| outdated(report, outcome.counts)[index].clone()));
        }
    }
    if report.curves.is_some() {
        rows.push(each("equivalent TTL", &|outcome| {
            report.equivalent_ttl_seconds(outcome).map_or("-".into(), |ttl| format!("{ttl:.1} s"))
        }));
        rows.push(each("outdated vs TTL", &|outcome| {
            report.outdated_vs_fixed_ttl(outcome).map_or("-".into(), |ratio| format!("{ratio:.2}x"))
        }));
    }
    rows.extend(OTHERS.map(plain));
    rows
}

fn point_cells(report: &Report, point: &Point) -> impl Iterator<Item = String> + use<> {
    let counts = point.counts;
    [percent(counts.hit_ratio()), counts.misses.to_string()]
        .into_iter()
        .chain(outdated(report, counts))
}

fn point_headings() -> impl Iterator<Item = String> {
    ["hit ratio", "origin loads", "outdated hits", "outdated ratio"].into_iter().map(str::to_owned)
}

pub fn sweep(report: &Report) -> Option<Table> {
    let points = report.curves.as_ref()?.overall.0.iter();
    let points = points.map(|point| row(&point.ttl.to_string(), point_cells(report, point)));
    let rows = iter::once(row("TTL", point_headings())).chain(points).collect();
    Some(Table { title: "Fixed TTLs".to_owned(), rows })
}

pub fn budget(report: &Report) -> Option<Table> {
    let (budget, curves) = report.budget()?;
    let longest = |name: &str, curve: &Curve| {
        let point = curve.longest_within(budget);
        let ttl = match point {
            None => "none".to_owned(),
            Some(point) if report.outlasts_trace(point) => {
                format!("{} (outlasts the trace)", point.ttl)
            }
            Some(point) if curve.0.last().is_some_and(|last| std::ptr::eq(last, point)) => {
                format!("{} (end of the sweep)", point.ttl)
            }
            Some(point) => point.ttl.to_string(),
        };
        let figures = point.into_iter().flat_map(|point| point_cells(report, point));
        let figures = figures.chain(iter::repeat("-".to_owned())).take(4);
        row(name, [curve.reads().to_string(), ttl].into_iter().chain(figures))
    };
    let headings = ["reads", "longest TTL"].map(str::to_owned).into_iter().chain(point_headings());
    let mut rows = vec![row("keys", headings), longest("all", &curves.overall)];
    rows.extend(curves.prefixes.iter().map(|(prefix, curve)| {
        let name = if prefix.is_empty() { "no prefix".to_owned() } else { format!("{prefix}*") };
        longest(&name, curve)
    }));
    Some(Table {
        title: format!("The longest fixed TTL with at most {budget} of its hits outdated"),
        rows,
    })
}

/// A short form of a label that is too long for a column. Its number leads to the full one.
pub fn abbreviation(index: usize, label: &str) -> Option<String> {
    (label.chars().count() > MAX_HEADING).then(|| {
        let name = label.split_whitespace().next().unwrap_or_default();
        let name = name.rsplit(std::path::is_separator).next().unwrap_or_default();
        format!("{name:.width$} [{}]", index + 1, width = MAX_HEADING - 4)
    })
}

/// The lines of the whole report.
pub fn text(report: &Report) -> Vec<String> {
    let mut footnotes = Vec::new();
    let headings = report.outcomes.iter().enumerate().map(|(index, Outcome { label, .. })| {
        let short = abbreviation(index, label);
        footnotes.extend(short.is_some().then(|| format!("[{}] {label}", index + 1)));
        short.unwrap_or_else(|| label.clone())
    });
    let mut lines = align(&[vec![row("policy", headings)], figures(report)].concat());
    footnotes.extend(report.remarks());
    lines.extend((!footnotes.is_empty()).then(String::new));
    lines.extend(footnotes);
    for Table { title, rows } in sweep(report).into_iter().chain(budget(report)) {
        lines.extend([String::new(), title]);
        lines.extend(align(&rows));
    }
    lines
}

fn align(rows: &[Row]) -> Vec<String> {
    let mut lines = vec![String::new(); rows.len()];
    for column in 0..rows.first().map_or(0, Vec::len) {
        let width = rows.iter().map(|row| row[column].chars().count()).fold(10, usize::max);
        for (line, cell) in lines.iter_mut().zip(rows.iter().map(|row| &row[column])) {
            *line +=
                &if column == 0 { format!("{cell:<width$}") } else { format!("   {cell:>width$}") };
        }
    }
    lines
}
