//! Figures over simulated time, in a bounded number of intervals that widen as the trace goes on.

const MAX_INTERVALS: u64 = 160;

/// Times are milliseconds since the first request.
pub struct Series {
    intervals: Vec<Interval>,
    width: u64,
    end: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Interval {
    pub hits: u64,
    pub misses: u64,
    /// Entries times the milliseconds that they were held.
    pub held: f64,
}

impl Interval {
    fn sum(intervals: &[Interval]) -> Interval {
        intervals.iter().fold(Interval::default(), |sum, next| Interval {
            hits: sum.hits + next.hits,
            misses: sum.misses + next.misses,
            held: sum.held + next.held,
        })
    }
}

impl Series {
    pub fn new() -> Self {
        Series { intervals: vec![Interval::default()], width: 1, end: 0 }
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// Lets time pass up to `end`, with `entries` held throughout.
    pub fn extend(&mut self, end: u64, entries: u64) {
        while end / self.width >= MAX_INTERVALS {
            self.intervals = self.intervals.chunks(2).map(Interval::sum).collect();
            self.width *= 2;
        }
        self.intervals.resize((end / self.width) as usize + 1, Interval::default());
        let from = std::mem::replace(&mut self.end, end);
        self.hold_since(from, entries as f64);
    }

    /// Takes back the time for which an entry was counted after its deadline.
    pub fn expired_ago(&mut self, ago: u64) {
        self.hold_since(self.end.saturating_sub(ago), -1.0);
    }

    fn hold_since(&mut self, mut from: u64, entries: f64) {
        while from < self.end {
            let span = (self.width - from % self.width).min(self.end - from);
            self.intervals[(from / self.width) as usize].held += entries * span as f64;
            from += span;
        }
    }

    pub fn count_read(&mut self, is_hit: bool) {
        let interval = &mut self.intervals[(self.end / self.width) as usize];
        *if is_hit { &mut interval.hits } else { &mut interval.misses } += 1;
    }

    pub fn total(&self) -> Interval {
        Interval::sum(&self.intervals)
    }

    /// Each interval with its start and length. The last takes in what is left over, because a
    /// rate over a sliver of time would be noise.
    pub fn intervals(&self) -> impl Iterator<Item = (u64, u64, Interval)> {
        let whole = (self.end / self.width) as usize;
        (0..whole).map(move |index| {
            let start = index as u64 * self.width;
            if index + 1 < whole {
                (start, self.width, self.intervals[index])
            } else {
                (start, self.end - start, Interval::sum(&self.intervals[index..]))
            }
        })
    }
}
