//! A part of a whole, as people write it.

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(untagged, expecting = r#"expected a share like "10%" or 0.1"#)]
pub enum Share {
    Fraction(f64),
    Percentage(String),
}

impl Share {
    /// `None` unless it is from 0 to below 1.
    pub fn fraction(&self) -> Option<f64> {
        let fraction = match self {
            Share::Fraction(fraction) => *fraction,
            Share::Percentage(text) => {
                text.trim().strip_suffix('%')?.trim_end().parse::<f64>().ok()? / 100.0
            }
        };
        (0.0..1.0).contains(&fraction).then_some(fraction)
    }
}
