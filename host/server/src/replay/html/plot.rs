//! A line plot in SVG. The lines stretch to the page's width and the text does not, so that it can
//! be read on any screen.

use super::axis::Axis;

/// As many as the style sheet has colours.
const COLOURS: usize = 6;
const DASHES: [&str; 5] = ["none", "7 4", "2 4", "11 4 2 4", "14 6"];

pub type Line = Vec<(f64, f64)>;

pub struct Plot {
    pub title: &'static str,
    pub caption: &'static str,
    pub x: Axis,
    pub y: Axis,
    /// One for each policy.
    pub lines: Vec<Line>,
}

impl Plot {
    /// `legend` is list items.
    pub fn render(&self, legend: &str) -> String {
        let Plot { title, caption, .. } = self;
        let body = if self.lines.iter().all(Vec::is_empty) {
            "<p>This trace gives nothing to plot.</p>".to_owned()
        } else {
            let lines = self.polylines();
            let marks =
                format!(r#"<svg viewBox="0 0 100 100" preserveAspectRatio="none">{lines}</svg>"#);
            frame(title, caption, (&self.x, &self.y), &marks, legend)
        };
        format!("<figure><figcaption><h2>{title}</h2>{caption}</figcaption>\n{body}</figure>\n")
    }

    fn polylines(&self) -> String {
        let point = |&(x, y): &(f64, f64)| {
            format!("{:.2},{:.2} ", self.x.percent(x), 100.0 - self.y.percent(y))
        };
        let polyline = |(index, line): (usize, &Line)| {
            // The last point comes twice, so that a line of one point shows as a dot.
            let points: String = line.iter().chain(line.last()).map(point).collect();
            format!("<polyline {} points=\"{points}\"/>\n", stroke(index))
        };
        self.lines.iter().enumerate().map(polyline).collect()
    }
}

/// The axes around `marks`, and the legend under them.
pub fn frame(
    title: &str,
    caption: &str,
    (x, y): (&Axis, &Axis),
    marks: &str,
    legend: &str,
) -> String {
    format!(
        r#"<div class="plot"><svg role="img" aria-label="{title}. {caption}">{}
{marks}</svg></div>
<ul class="legend">{legend}</ul>"#,
        grid(x, y)
    )
}

fn grid(x: &Axis, y: &Axis) -> String {
    let across = y.ticks.iter().map(|(at, label)| {
            let y = format!("{:.2}%", 100.0 - y.percent(*at));
            format!(
                r#"<line x2="100%" y1="{y}" y2="{y}"/><text x="-8" y="{y}" dy="4" text-anchor="end">{label}</text>"#
            )
        });
    let down = x.ticks.iter().map(|(at, label)| {
            let x = format!("{:.2}%", x.percent(*at));
            format!(
                r#"<line x1="{x}" x2="{x}" y2="100%"/><text x="{x}" y="100%" dy="18" text-anchor="middle">{label}</text>"#
            )
        });
    across.chain(down).collect()
}

pub fn colour(index: usize) -> String {
    format!("c{}", index % COLOURS)
}

/// A sample of a policy's line.
pub fn swatch(index: usize) -> String {
    format!(
        r#"<svg class="swatch" aria-hidden="true"><polyline {} points="1,4 25,4"/></svg>"#,
        stroke(index)
    )
}

/// Dashes tell lines apart without colour, and let one show through another.
fn stroke(index: usize) -> String {
    format!(r#"class="{}" stroke-dasharray="{}""#, colour(index), DASHES[index % DASHES.len()])
}
