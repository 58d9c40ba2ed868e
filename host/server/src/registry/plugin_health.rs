//! Whether a cache's plugins keep failing, judged from how its counts grow.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use wane::Stats;

use super::{Catalog, NamedCache, Registry};

const CHECK_EVERY: Duration = Duration::from_secs(5);
/// Fewer may be one bad value.
const MIN_FAILURES: u64 = 3;
/// A run of failures ends after this many good calls, or more if its failures were far apart,
const MIN_GOOD_CALLS: u64 = 20;
/// or after this long with some good calls,
const QUIET: Duration = Duration::from_secs(30);
/// or after this long with no calls.
const IDLE: Duration = Duration::from_mins(5);

/// It starts afresh with each change of the settings or of a plugin.
pub(super) struct PluginHealth(Mutex<Tracker>);

#[derive(Default)]
struct Tracker {
    /// The totals at the last look.
    failures: u64,
    calls: u64,
    run: Option<FailureRun>,
}

struct FailureRun {
    failures: u64,
    calls: u64,
    last_seen: Instant,
    good_calls_since: u64,
}

impl PluginHealth {
    /// A cache's count of failures outlasts its policies, so it may start above zero.
    pub fn new(earlier_failures: u64) -> Self {
        PluginHealth(Mutex::new(Tracker { failures: earlier_failures, ..Tracker::default() }))
    }
}

impl Tracker {
    /// Takes the totals, and returns the failures in the present run.
    fn observe(&mut self, now: Instant, failures: u64, calls: u64) -> u64 {
        // Two threads may bring their readings out of order.
        let (failures, calls) =
            (failures.saturating_sub(self.failures), calls.saturating_sub(self.calls));
        self.failures += failures;
        self.calls += calls;
        if failures > 0 {
            let before = self.run.take();
            let (failed, called) =
                before.map_or((0, 0), |run| (run.failures, run.calls + run.good_calls_since));
            self.run = Some(FailureRun {
                failures: failed + failures,
                calls: called + calls,
                last_seen: now,
                good_calls_since: 0,
            });
        } else if let Some(run) = &mut self.run {
            run.good_calls_since += calls;
            self.run.take_if(|run| run.has_ended(now));
        }
        self.run.as_ref().map_or(0, |run| run.failures)
    }
}

impl FailureRun {
    fn has_ended(&self, now: Instant) -> bool {
        let (usual_gap, quiet) = (self.calls / self.failures, now - self.last_seen);
        self.good_calls_since >= MIN_GOOD_CALLS.max(5 * usual_gap)
            || quiet >= if self.good_calls_since > 0 { QUIET } else { IDLE }
    }
}

impl NamedCache {
    /// How often its plugins have failed lately, if they keep failing.
    pub fn recent_plugin_failures(&self, stats: &Stats) -> Option<u64> {
        let calls = self.plugin_policies().map(|(_, policy)| policy.calls()).sum();
        let mut tracker = self.plugin_health.0.lock().unwrap_or_else(PoisonError::into_inner);
        let failures = tracker.observe(Instant::now(), stats.policy_failures, calls);
        (failures >= MIN_FAILURES).then_some(failures)
    }

    /// The same in a sentence, with the last cause in the plugins' logs.
    pub fn plugin_failure(&self, stats: &Stats, catalog: &Catalog) -> Option<String> {
        let failures = self.recent_plugin_failures(stats)?;
        let causes = self.settings.plugins().filter_map(|name| {
            let plugin = catalog.plugin(name).ok()?;
            let mut own = plugin.log().into_iter().filter(|(of, _)| *of == plugin.version.number);
            Some((name, own.rfind(|(_, line)| line.failure)?.1))
        });
        Some(match causes.max_by_key(|(_, line)| line.at) {
            Some((name, line)) => format!(
                "the plugin `{name}` keeps failing, {failures} times lately; the last cause: {}",
                line.message
            ),
            None => format!("its plugin keeps failing, {failures} times lately"),
        })
    }
}

impl Registry {
    /// Looks at the counts while nobody asks, so that old failures are not taken for new ones.
    /// Call this within the runtime.
    pub(super) fn watch_plugin_health(self: &Arc<Self>) {
        let registry = Arc::downgrade(self);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                let Some(caches) = registry.upgrade().map(|it| it.catalog().caches.clone()) else {
                    return;
                };
                for named in caches.into_values().filter(|it| it.settings.has_plugin()) {
                    let check = move || named.recent_plugin_failures(&named.cache.stats());
                    _ = tokio::task::spawn_blocking(check).await;
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_ends_with_time_and_sooner_if_calls_succeed() {
        let start = Instant::now();
        for (good_calls, ends_after) in [(0, IDLE), (1, QUIET)] {
            let mut tracker = Tracker::default();
            assert_eq!(tracker.observe(start, 4, 4), 4);
            assert_eq!(tracker.observe(start + ends_after / 2, 4, 4 + good_calls), 4);
            assert_eq!(tracker.observe(start + ends_after, 4, 4 + good_calls), 0);
            assert_eq!(tracker.observe(start + ends_after, 5, 5 + good_calls), 1);
        }
    }

    #[test]
    fn a_usual_gap_between_failures_does_not_end_a_run() {
        let (mut tracker, now) = (Tracker::default(), Instant::now());
        assert_eq!(tracker.observe(now, 10, 1000), 10);
        assert_eq!(tracker.observe(now, 10, 1200), 10);
        assert_eq!(tracker.observe(now, 10, 1500), 0);
    }
}
