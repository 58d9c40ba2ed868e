//! The `Accept` header.

use hyper::header::{ACCEPT, HeaderMap};

/// How much a client wants `media_type`, from 0 to 1, if it names that type or its family.
pub fn quality(headers: &HeaderMap, media_type: &str) -> Option<f32> {
    let family = media_type.split('/').next().unwrap_or_default();
    let fields = headers.get_all(ACCEPT).iter().filter_map(|field| field.to_str().ok());
    let matches = fields.flat_map(|field| field.split(',')).filter_map(|range| {
        let mut parts = range.split(';').map(str::trim);
        let name = parts.next()?;
        let is_exact = name.eq_ignore_ascii_case(media_type);
        let is_family = name.strip_suffix("/*").is_some_and(|it| it.eq_ignore_ascii_case(family));
        let weight =
            parts.find_map(|it| it.strip_prefix(['q', 'Q'])?.strip_prefix('=')?.parse().ok());
        let weight = weight.filter(|weight| (0.0..=1.0).contains(weight)).unwrap_or(1.0_f32);
        (is_exact || is_family).then_some((is_exact, weight))
    });
    // The more specific range counts (RFC 9110, 12.5.1).
    matches.max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(_, weight)| weight)
}
