//! Applying a policy to the entries that were there before it.

use std::cmp::Ordering;

use serde::Serialize;

use crate::base::error::Result;
use crate::cache::Cache;
use crate::engine::entry::LockedEntry;
use crate::engine::entry::steps::Reevaluated;
use crate::engine::listing::KeyPage;

const BATCH: usize = 256;

/// A walk over a cache that gives each entry the deadline that the present policy would have
/// given it. It comes from [`Cache::reevaluation`].
///
/// The create hook runs as of the entry's last write, and then the access hook as of its last read,
/// if there was one since. An entry whose new deadline has passed expires. One that is pinned, or
/// for which a hook fails, is left alone.
#[derive(Debug)]
#[must_use = "it does nothing until it is stepped or finished"]
pub struct Reevaluation {
    cache: Cache,
    is_dry_run: bool,
    next: Option<u64>,
    counts: ReevaluationCounts,
}

/// What a [`Reevaluation`] has done, or in a dry run would have done.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ReevaluationCounts {
    /// The live entries that it has come to, which the other counts add up to.
    pub examined: u64,
    /// Those whose deadline a caller had pinned.
    pub pinned: u64,
    /// Those that keep their deadline.
    pub unchanged: u64,
    /// Those that got an earlier deadline, and still have time left.
    pub shorter: u64,
    /// Those that got a later one.
    pub longer: u64,
    /// Those whose new deadline had passed.
    pub expired: u64,
    /// Those for which a hook failed.
    pub failed: u64,
}

impl Cache {
    /// Prepares to apply the policy to the existing entries, which a swap of policy leaves alone.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let cache = wane::Cache::builder().build()?;
    /// cache.put("key", "value")?;
    /// cache.set_policy(wane::FixedRule::ttl(Duration::from_secs(60)))?;
    /// assert_eq!(cache.reevaluation().finish()?.shorter, 1);
    /// # Ok::<(), wane::Error>(())
    /// ```
    pub fn reevaluation(&self) -> Reevaluation {
        Reevaluation {
            cache: self.clone(),
            is_dry_run: false,
            next: Some(0),
            counts: Default::default(),
        }
    }
}

impl Reevaluation {
    /// Only count, and change no entry.
    pub fn dry_run(self, is_dry_run: bool) -> Self {
        Reevaluation { is_dry_run, ..self }
    }

    /// Does a few hundred entries, one lock at a time. Returns whether there are more.
    pub fn step(&mut self) -> Result<bool> {
        let Some(cursor) = self.next else { return Ok(false) };
        let page = self.cache.keys("", cursor, BATCH)?;
        for listed in page.keys.iter().filter(|listed| !listed.invalidated) {
            let reevaluate = |entry: &mut LockedEntry<'_>| Ok(entry.reevaluate(self.is_dry_run));
            match self.cache.with_cached_entry(&listed.key, reevaluate) {
                Err(_) if self.cache.engine.is_damaged(&listed.key) => {}
                outcome => outcome?.into_iter().for_each(|outcome| self.counts.add(outcome)),
            }
        }
        self.next = page.next;
        Ok(page.next.is_some())
    }

    /// Does all that is left.
    pub fn finish(mut self) -> Result<ReevaluationCounts> {
        while self.step()? {}
        Ok(self.counts)
    }

    /// About what share of the entries it has done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        self.next.map_or(1.0, |cursor| cursor as f64 / KeyPage::CURSORS as f64)
    }

    /// The counts so far.
    pub fn counts(&self) -> &ReevaluationCounts {
        &self.counts
    }
}

impl ReevaluationCounts {
    fn add(&mut self, outcome: Reevaluated) {
        self.examined += 1;
        *match outcome {
            Reevaluated::Pinned => &mut self.pinned,
            Reevaluated::Failed => &mut self.failed,
            Reevaluated::Expired => &mut self.expired,
            Reevaluated::Moved(Ordering::Less) => &mut self.shorter,
            Reevaluated::Moved(Ordering::Equal) => &mut self.unchanged,
            Reevaluated::Moved(Ordering::Greater) => &mut self.longer,
        } += 1;
    }
}
