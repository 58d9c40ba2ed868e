//! The report as one page, which needs no script and no other file.

mod axis;
mod plot;
mod trade_off;

use self::axis::Axis;
use self::plot::{Line, Plot};
use super::report::{Outcome, Report};
use super::series::Interval;
use super::table::{self, Row, Table, abbreviation};

pub const DOCTYPE: &str = "<!doctype html>";
const STYLE: &str = include_str!("style.css");

pub fn page(trace: &str, report: &Report) -> String {
    let (trace, outcomes) = (escape(trace), &report.outcomes[..]);
    let names = outcomes.iter().enumerate().map(|(index, Outcome { label, .. })| {
        escape(abbreviation(index, label).as_ref().unwrap_or(label))
    });
    let names = Vec::from_iter(names);
    let heading = |index: usize| plot::swatch(index) + &names[index];
    let figures = table("policy", (0..names.len()).map(heading), &table::figures(report));
    let policies = each(outcomes, |index, Outcome { label, .. }| {
        let number = abbreviation(index, label).map(|_| format!("[{}] ", index + 1));
        let (swatch, number) = (plot::swatch(index), number.unwrap_or_default());
        format!("<li>{swatch}<code>{number}{}</code></li>", escape(label))
    });
    let notes = report.remarks().into_iter().chain(report.summary.notes.iter().cloned());
    let notes: String = notes.map(|note| format!("<li>{}</li>", escape(&note))).collect();
    let (budget, sweep) = (section(table::budget(report)), section(table::sweep(report)));
    let trade_off = trade_off::figure(report, &names);
    let legend = each(outcomes, |index, _| format!("<li>{}</li>", heading(index)));
    let plots: String = plots(outcomes).iter().map(|plot| plot.render(&legend)).collect();
    // Phones hide scroll bars, and two columns are all that is sure to fit.
    let hint = if outcomes.len() > 2 {
        r#"<p class="hint">The table scrolls sideways →</p>"#
    } else {
        ""
    };
    format!(
        r#"{DOCTYPE}
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Replay of {trace}</title>
<style>
{STYLE}</style>
</head>
<body>
<h1>Replay of <code>{trace}</code></h1>
<ul class="policies">{policies}</ul>
{hint}<section tabindex="0" aria-label="Figures">{figures}</section>
<ul class="notes">{notes}</ul>
{budget}<div class="plots">
{trade_off}{plots}</div>
{sweep}</body>
</html>
"#
    )
}

fn each(outcomes: &[Outcome], part: impl Fn(usize, &Outcome) -> String) -> String {
    outcomes.iter().enumerate().map(|(index, outcome)| part(index, outcome)).collect()
}

/// `corner` and `headings` are HTML.
fn table(corner: &str, headings: impl Iterator<Item = String>, rows: &[Row]) -> String {
    let headings: String = headings.map(|it| format!(r#"<th scope="col">{it}</th>"#)).collect();
    let row = |row: &Row| {
        let cells: String = row[1..].iter().map(|it| format!("<td>{}</td>", escape(it))).collect();
        format!("<tr><th scope=\"row\">{}</th>{cells}</tr>\n", escape(&row[0]))
    };
    let rows: String = rows.iter().map(row).collect();
    format!("<table>\n<tr><th>{corner}</th>{headings}</tr>\n{rows}</table>")
}

fn section(content: Option<Table>) -> String {
    let Some(Table { title, rows }) = content else { return String::new() };
    let table = table(&rows[0][0], rows[0][1..].iter().cloned(), &rows[1..]);
    format!("<h2>{title}</h2>\n<section tabindex=\"0\" aria-label=\"{title}\">{table}</section>\n")
}

fn plots(outcomes: &[Outcome]) -> [Plot; 4] {
    let end = outcomes.first().map_or(0, |outcome| outcome.series.end());
    // `figure` gets an interval and its length in milliseconds.
    let over_time =
        |title, caption, y: fn(f64) -> Axis, figure: fn(Interval, f64) -> Option<f64>| {
            let line = |outcome: &Outcome| -> Line {
                let point = |(start, len, interval)| {
                    Some((start as f64 + len as f64 / 2.0, figure(interval, len as f64)?))
                };
                outcome.series.intervals().filter_map(point).collect()
            };
            let lines: Vec<_> = outcomes.iter().map(line).collect();
            let top = lines.iter().flatten().map(|&(_, y)| y).fold(0.0, f64::max);
            Plot { title, caption, x: Axis::time(end), y: y(top), lines }
        };
    [
        over_time("Hit ratio", "Of the reads, over simulated time", Axis::share, |interval, _| {
            let reads = interval.hits + interval.misses;
            (reads > 0).then(|| interval.hits as f64 / reads as f64)
        }),
        over_time("Entries", "Held, over simulated time", Axis::count, |interval, len| {
            Some(interval.held / len)
        }),
        over_time(
            "Loads on the origin",
            "Per second, over simulated time",
            Axis::count,
            |interval, len| Some(interval.misses as f64 * 1e3 / len),
        ),
        ages(outcomes),
    ]
}

fn ages(outcomes: &[Outcome]) -> Plot {
    let bound = |share| outcomes.iter().filter_map(move |outcome| outcome.ages.percentile(share));
    let line = |outcome: &Outcome| -> Line {
        let (mut points, mut drawn) = (Vec::new(), 0.0);
        for (age, share) in outcome.ages.cumulative() {
            // A smaller step would not show.
            if share - drawn >= 0.002 || share >= 1.0 {
                points.extend([(age as f64, drawn), (age as f64, share)]);
                drawn = share;
            }
        }
        points.extend((drawn > 0.0).then_some((f64::MAX, drawn)));
        points
    };
    Plot {
        title: "Age of the values served",
        caption: "Share of the hits no older than each age, on a log scale",
        x: Axis::ages(bound(0.01).min().unwrap_or(0), bound(1.0).max().unwrap_or(0)),
        y: Axis::share(1.0),
        lines: outcomes.iter().map(line).collect(),
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            _ if c.is_control() => escaped.push(' '),
            _ => escaped.push(c),
        }
    }
    escaped
}
