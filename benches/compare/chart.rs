//! The main rows as one bar chart: Wane's speed as a multiple of its first peer's.

use crate::report::Report;

/// A row's measure, and its label.
const ROWS: [(&str, &str); 14] = [
    ("get, 10000 keys, Zipf, 1 thread", "get, 10,000 keys"),
    ("get, 4000 keys, Zipf, 2 threads", "get, 4,000 keys, 2 threads"),
    ("get of one key, no access hook, 2 threads", "get, one key, no hook, 2 threads"),
    ("get, 1000000 keys, uniform, 1 thread", "get, a million keys"),
    ("put, 10000 keys, Zipf, 1 thread", "put, 10,000 keys"),
    ("put, 1000000 keys, uniform, 1 thread", "put, a million keys"),
    ("generated Twitter mix 52", "Twitter mix 52"),
    ("generated Twitter mix 4", "Twitter mix 4"),
    ("redis-benchmark GET, -P 16", "server GET, pipelined"),
    ("redis-benchmark GET, -P 1", "server GET"),
    ("persistent, within memory: GET, -P 16", "persistent GET, pipelined"),
    ("persistent, within memory: SET, -P 16", "persistent SET, pipelined"),
    ("persistent, within memory: SET, -P 1", "persistent SET"),
    ("GET, uniform keys", "persistent GET, from disk"),
];
const LEFT: f64 = 230.0;
const BARS_WIDTH: f64 = 400.0;
const ROW_HEIGHT: usize = 24;

pub fn draw(report: &Report) -> String {
    let peer_of = |measure| {
        report
            .rows
            .iter()
            .find(|row| row.measure == measure && row.unit.ends_with("/s"))?
            .peers
            .first()
    };
    let bars = Vec::from_iter(
        ROWS.iter().filter_map(|&(measure, label)| Some((label, peer_of(measure)?))),
    );
    let scale = BARS_WIDTH / bars.iter().map(|(_, peer)| peer.ratio).fold(1.0, f64::max);
    let (height, level) = ((bars.len() + 2) * ROW_HEIGHT, LEFT + scale);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 740 {height}' font-family='sans-serif' font-size='13'>\n\
         <rect width='740' height='{height}' fill='#fff'/>\n\
         <text x='{level:.0}' y='16' text-anchor='middle' fill='#555'>as fast as the peer</text>\n"
    );
    for (number, (label, peer)) in bars.iter().enumerate() {
        let (y, width) = ((number + 1) * ROW_HEIGHT, peer.ratio * scale);
        let (colour, baseline) = (if peer.ratio < 1.0 { "#c2571a" } else { "#2a6fb0" }, y + 14);
        svg += &format!(
            "<text x='{}' y='{baseline}' text-anchor='end'>{label}</text>\
             <rect x='{LEFT}' y='{y}' width='{width:.0}' height='18' fill='{colour}'/>\
             <text x='{:.0}' y='{baseline}'>{:.2}x {}</text>\n",
            LEFT - 8.0,
            LEFT + width.max(scale) + 6.0,
            peer.ratio,
            peer.name
        );
    }
    svg + &format!(
        "<path d='M{level:.0} 20V{}' stroke='#222' stroke-dasharray='3'/>\n</svg>\n",
        height - ROW_HEIGHT
    )
}
