//! The plot of outdated hits against loads: fixed TTLs as a curve, and each policy as a point.

use super::axis::Axis;
use super::{escape, plot};
use crate::replay::report::Report;
use crate::replay::simulation::Counts;
use crate::replay::sweep::Point;
use crate::replay::trace::Changes;

const TITLE: &str = "Outdated hits against loads on the origin";
/// Labels that are closer than this, in percent of the width and the height, would touch.
const LABEL_SPACE: (f64, f64) = (11.0, 7.0);

/// `names` are the policies' headings, as HTML.
pub fn figure(report: &Report, names: &[String]) -> String {
    let changes = report.summary.changes;
    if !changes.are_known() {
        return String::new();
    }
    let curve = report.curves.as_ref().map_or(&[][..], |curves| &curves.overall.0);
    let policies = report.outcomes.iter().map(|outcome| outcome.counts);
    let all = curve.iter().map(|point| point.counts).chain(policies.clone());
    let x = Axis::count(all.clone().map(|counts| counts.misses).max().unwrap_or(0) as f64);
    let y = Axis::log_count(all.map(|counts| counts.outdated).max().unwrap_or(0));
    let place = |counts: Counts| {
        (x.percent(counts.misses as f64), 100.0 - y.percent(counts.outdated as f64))
    };
    let dot = |class: &str, radius: u8, name: &str, counts: Counts| {
        let ((left, top), Counts { misses, outdated, .. }) = (place(counts), counts);
        format!(
            r#"<circle class="{class}" cx="{left:.2}%" cy="{top:.2}%" r="{radius}"><title>{name}: {misses} loads, {outdated} outdated hits</title></circle>"#
        )
    };
    let ttl = |point: &Point| escape(&point.ttl.to_string());

    let line: String =
        curve.iter().map(|it| place(it.counts)).map(|(x, y)| format!("{x:.2},{y:.2} ")).collect();
    let mut marks = format!(
        r#"<svg viewBox="0 0 100 100" preserveAspectRatio="none"><polyline class="fixed" points="{line}"/></svg>"#
    );
    let best = report
        .budget()
        .and_then(|(budget, curves)| Some((budget, curves.overall.longest_within(budget)?)));
    let mut labelled: Vec<(f64, f64)> = Vec::new();
    for point in best.iter().map(|&(_, point)| point).chain(curve) {
        let (left, top) = place(point.counts);
        let is_near = |(x, y): &(f64, f64)| {
            (x - left).abs() < LABEL_SPACE.0 && (y - top).abs() < LABEL_SPACE.1
        };
        if !labelled.iter().any(is_near) {
            labelled.push((left, top));
            marks += &format!(
                r#"<text x="{left:.2}%" y="{top:.2}%" dx="7" dy="-8">{}</text>"#,
                ttl(point)
            );
        }
    }
    marks.extend(curve.iter().map(|it| dot("fixed", 2, &format!("ttl={}", ttl(it)), it.counts)));

    let mut legend = Vec::from_iter((!curve.is_empty()).then(|| {
        r#"<svg class="swatch" aria-hidden="true"><polyline class="fixed" points="1,4 25,4"/></svg>fixed TTLs"#.to_owned()
    }));
    let sample = |class: &str, name: &str| {
        format!(
            r#"<svg class="swatch" aria-hidden="true"><circle class="{class}" cx="13" cy="4" r="5"/></svg>{name}"#
        )
    };
    if let Some((budget, point)) = best {
        let name = format!("{}, the longest within {budget}", ttl(point));
        marks += &dot("budget", 8, &name, point.counts);
        legend.push(sample("budget", &name));
    }
    for (index, (name, counts)) in names.iter().zip(policies).enumerate() {
        let class = format!("policy {}", plot::colour(index));
        marks += &dot(&class, 8, name, counts);
        // The number tells points apart without colour.
        let (left, top) = place(counts);
        marks += &format!(
            r#"<text class="number" x="{left:.2}%" y="{top:.2}%" dy="4">{}</text>"#,
            index + 1
        );
        legend.push(sample(&class, &format!("{}: {name}", index + 1)));
    }

    let at_least = if changes == Changes::Some { ", at least," } else { "," };
    let reading = match curve {
        [] => "Add --sweep to see fixed TTLs beside the policies",
        _ => "A policy below the curve beats every fixed TTL with as many loads",
    };
    let caption = format!("Outdated hits{at_least} on a log scale, over loads. {reading}");
    let legend: String = legend.iter().map(|item| format!("<li>{item}</li>")).collect();
    let body = plot::frame(TITLE, &caption, (&x, &y), &marks, &legend);
    format!(
        "<figure class=\"wide\"><figcaption><h2>{TITLE}</h2>{caption}</figcaption>\n{body}</figure>\n"
    )
}
