//! What a shadow has found.

use std::time::Duration;

use bytes::Bytes;

use crate::base::action::Failure;
use crate::base::log_line::LogLine;
use crate::base::names::named;

/// How a candidate compares with the live policy, on the sampled keys.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ShadowReport {
    /// Whether the entries that were there at the start are still being gone through. Until that
    /// is done, reads are not counted and the candidate's entries are too few.
    pub warming_up: bool,
    /// Operations after which both would have the entry expire at the same time.
    pub same: u64,
    /// Those after which the candidate would have it expire sooner.
    pub shorter: u64,
    /// Those after which it would expire later.
    pub longer: u64,
    /// Those in which the candidate's hook failed.
    pub failing: u64,
    /// Operations that the candidate was too slow for. With many, the estimates mean little.
    pub dropped: u64,
    /// The latest few keys among `shorter`.
    pub shorter_examples: Vec<ShadowExample>,
    /// The latest few keys among `longer`.
    pub longer_examples: Vec<ShadowExample>,
    /// The latest few keys among `failing`.
    pub failing_examples: Vec<ShadowExample>,
    /// The latest lines of a candidate plugin, oldest first. They do not go to the plugin's own log.
    pub logs: Vec<LogLine>,
    /// The reads that the two hit ratios rest on.
    pub reads: u64,
    /// The live cache's reloads that the two outdated ratios rest on.
    pub reloads: u64,
    /// The live policy's hit ratio on those reads, and its true number of entries.
    pub live: ShadowEstimate,
    /// What the candidate would have.
    pub candidate: ShadowEstimate,
}

/// How well one policy does.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ShadowEstimate {
    /// From 0 to 1; `None` before the first read.
    pub hit_ratio: Option<f64>,
    /// The share of its hits that give a value which the origin no longer has. `None` before the first reload.
    pub outdated_ratio: Option<f64>,
    /// The share for which that is rough, as in a [`FreshnessEstimate`](crate::FreshnessEstimate).
    pub uncertain_ratio: Option<f64>,
    /// At a hit, the time since the value was written.
    pub mean_age: Option<Duration>,
    /// The longest such time.
    pub max_age: Option<Duration>,
    /// In the whole cache.
    pub entries: u64,
}

/// A key that the two policies treated differently.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShadowExample {
    /// The key.
    pub key: Bytes,
    /// When the two were compared.
    pub occasion: ShadowOccasion,
    /// Its time left under the live policy; [`Duration::MAX`] for never.
    pub live: Duration,
    /// The same under the candidate.
    pub candidate: Duration,
    /// Why the candidate's hook failed.
    pub failure: Option<Failure>,
}

/// When two policies are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ShadowOccasion {
    /// After a read.
    Read,
    /// After a write, or a caller's request for another deadline.
    Write,
    /// At the start, for an entry that was there already.
    Existing,
}

named!(ShadowOccasion, "occasion", { Read => "read", Write => "write", Existing => "existing" });

const EXAMPLES: usize = 10;
/// Operations of different threads reach the model slightly out of order.
const TOLERANCE: Duration = Duration::from_millis(25);

impl ShadowReport {
    /// All the operations that were compared. Pinned entries are not, since no policy is asked.
    pub fn compared(&self) -> u64 {
        self.same + self.shorter + self.longer + self.failing
    }

    pub(super) fn add(&mut self, outcome: ShadowExample) {
        let (count, examples) = if outcome.failure.is_some() {
            (&mut self.failing, &mut self.failing_examples)
        } else if outcome.live.abs_diff(outcome.candidate) <= TOLERANCE {
            self.same += 1;
            return;
        } else if outcome.candidate < outcome.live {
            (&mut self.shorter, &mut self.shorter_examples)
        } else {
            (&mut self.longer, &mut self.longer_examples)
        };
        *count += 1;
        examples.retain(|example| example.key != outcome.key);
        examples.truncate(EXAMPLES - 1);
        examples.insert(0, outcome);
    }
}
