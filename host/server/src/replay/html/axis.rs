//! The scale of a plot's axis, with round numbers to mark on it.

/// In milliseconds.
const TIME_UNITS: [(f64, &str); 5] =
    [(86_400e3, " d"), (3600e3, " h"), (60e3, " min"), (1e3, " s"), (1.0, " ms")];
const COUNT_UNITS: [(f64, &str); 4] = [(1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, "")];
/// Round times that are about evenly spaced on a log scale.
const AGES: [f64; 11] =
    [1.0, 10.0, 100.0, 1e3, 10e3, 60e3, 600e3, 3600e3, 21_600e3, 86_400e3, 864_000e3];
/// More labels would touch on a narrow screen.
const MAX_STEPS: usize = 5;

pub struct Axis {
    low: f64,
    high: f64,
    scale: fn(f64) -> f64,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    pub fn share(top: f64) -> Self {
        Axis::linear(top.max(0.01), (0.01, "%")).ending_on_a_tick()
    }

    pub fn count(top: f64) -> Self {
        let top = if top > 0.0 { top } else { 1.0 };
        Axis::linear(top, unit(top, &COUNT_UNITS)).ending_on_a_tick()
    }

    /// A log scale that has room for zero.
    pub fn log_count(top: u64) -> Self {
        let powers = top.max(1).ilog10() as i32 + 1;
        let ticks = [0.0].into_iter().chain((1..=powers).map(|power| 10_f64.powi(power)));
        let ticks = ticks.map(|at| (at, label(at, unit(at, &COUNT_UNITS)))).collect();
        Axis { low: 0.0, high: 10_f64.powi(powers), scale: f64::ln_1p, ticks }
    }

    pub fn time(millis: u64) -> Self {
        let end = millis.max(1) as f64;
        let mut axis = Axis::linear(end, unit(end / 3.0, &TIME_UNITS));
        axis.ticks.retain(|&(at, _)| at <= end);
        axis
    }

    pub fn ages(youngest: u64, oldest: u64) -> Self {
        let low = AGES.into_iter().rfind(|&age| age < youngest as f64).unwrap_or(1.0);
        let high = (oldest as f64 * 1.5).max(low * 10.0);
        let ages: Vec<_> = AGES.into_iter().filter(|age| (low..=high).contains(age)).collect();
        let shown = ages.iter().step_by(ages.len() / (MAX_STEPS + 2) + 1);
        let ticks = shown.map(|&age| (age, label(age, unit(age, &TIME_UNITS)))).collect();
        Axis { low, high, scale: f64::ln, ticks }
    }

    /// From zero, with ticks up to the first that is not below `high`.
    fn linear(high: f64, unit: (f64, &str)) -> Self {
        let least = high / unit.0 / MAX_STEPS as f64;
        let power = 10_f64.powf(least.log10().floor());
        let factor = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= least);
        let step = factor.unwrap_or(10.0) * power * unit.0;
        let steps = ((high / step).ceil() as usize).min(MAX_STEPS);
        let ticks = (0..=steps).map(|index| index as f64 * step);
        let ticks = ticks.map(|at| (at, label(at, unit))).collect();
        Axis { low: 0.0, high, scale: |value| value, ticks }
    }

    fn ending_on_a_tick(self) -> Self {
        Axis { high: self.ticks.last().map_or(self.high, |&(at, _)| at), ..self }
    }

    /// How far along the axis a value lies, from 0 to 100.
    pub fn percent(&self, value: f64) -> f64 {
        let scale = self.scale;
        let share = (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low));
        (share * 100.0).clamp(0.0, 100.0)
    }
}

/// The largest unit that `value` reaches, or else the smallest.
fn unit(value: f64, units: &[(f64, &'static str)]) -> (f64, &'static str) {
    *units.iter().find(|&&(size, _)| value >= size).or(units.last()).unwrap_or(&(1.0, ""))
}

fn label(value: f64, (size, suffix): (f64, &str)) -> String {
    if value == 0.0 { "0".to_owned() } else { format!("{}{suffix}", (value / size) as f32) }
}
