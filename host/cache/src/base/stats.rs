//! What a cache has done.

use serde::Serialize;

use super::action::{Action, Failure};

/// Defines a struct of counts, and how two of them add up.
macro_rules! counts {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type),+
        }

        impl Count for $name {
            fn add(&mut self, other: &Self) {
                $(Count::add(&mut self.$field, &other.$field);)+
            }
        }
    };
}

pub(crate) trait Count {
    fn add(&mut self, other: &Self);
}

impl Count for u64 {
    fn add(&mut self, other: &Self) {
        *self += other;
    }
}

counts! {
    /// A cache's size now, and its counts since it was built.
    ///
    /// In a cluster the first three are the whole cluster's, and the others are this node's.
    Stats {
        /// Entries that hold a value, with any that have expired and are not yet swept.
        entries: u64,
        /// Those of them that have a deadline.
        with_deadline: u64,
        /// Keys that are kept without a live value: invalidated, or within a stale window.
        invalidated: u64,
        /// What those in memory count against `max_memory`.
        bytes: u64,
        /// Keys of which something is remembered past their expiry: for a policy that
        /// [asks](crate::Entry::previous_lifetime), or as the sample for [`Cache::freshness`](crate::Cache::freshness).
        remembered_keys: u64,
        /// What that counts against `max_memory`, besides `bytes`.
        remembered_bytes: u64,
        /// Entries and keys on disk.
        disk_entries: u64,
        /// What those count against `max_disk`.
        disk_bytes: u64,
        /// The length of the cache's files.
        disk_file_bytes: u64,
        /// Entries on disk that have been found unreadable, and not yet replaced or removed.
        damaged_entries: u64,
        /// 1 while [`Cache::health`](crate::Cache::health) fails, and otherwise 0.
        failing: u64,
        /// The entries of a cluster cache that this node has in memory.
        copies: u64,
        /// Reads of a cluster cache that had to ask Redis.
        fetches: u64,
        /// Times that this node lost track of a partition's changes, and dropped its copies of it.
        resyncs: u64,
        /// Partitions whose last request failed.
        unreachable_partitions: u64,
        /// Reads that found a value.
        hits: u64,
        /// Reads that did not.
        misses: u64,
        /// Writes that stored a new entry.
        created: u64,
        /// Writes to a live entry.
        updated: u64,
        /// New entries that expired at once, and so were not stored.
        not_stored: u64,
        /// Live entries removed by a caller.
        removed: u64,
        /// Values that reached their deadline.
        expired: u64,
        /// `expired`, split by what was done.
        expired_by_action: ActionCounts,
        /// Live entries removed to make room.
        evicted: u64,
        /// Times the whole cache was cleared or expired.
        cleared: u64,
        /// Deadlines that a caller's TTL pinned, so that the policy was not asked.
        pinned_writes: u64,
        /// Hooks that gave no usable answer.
        policy_failures: u64,
        /// `policy_failures`, split by cause.
        policy_failures_by_cause: FailureCounts,
        /// Operations in which the policy said that it [could not read](crate::Entry::unreadable) the value.
        unreadable_values: u64,
        /// Loads that were started. Concurrent misses on a key share one.
        loads: u64,
        /// Loads that returned an error or panicked.
        load_failures: u64,
        /// Loads that were refreshes: of a stale value, ahead of a deadline, or on request.
        refreshes: u64,
        /// Loads that found the old value unchanged, and renewed it.
        loads_unchanged: u64,
        /// Times that a value past its deadline was given in place of a load's.
        served_stale: u64,
        /// Events that a subscriber was too slow for.
        events_missed: u64,
        /// How late the latest sweep removed its most overdue entry, in milliseconds.
        sweep_lag_ms: u64,
        /// The greatest `sweep_lag_ms` so far.
        max_sweep_lag_ms: u64,
    }
}

counts! {
    /// A count for each [`Action`].
    ActionCounts {
        /// For [`Action::Destroy`].
        destroy: u64,
        /// For [`Action::Invalidate`].
        invalidate: u64,
        /// For [`Action::LocalDestroy`].
        local_destroy: u64,
        /// For [`Action::LocalInvalidate`].
        local_invalidate: u64,
    }
}

counts! {
    /// A count for each [`Failure`].
    FailureCounts {
        /// For [`Failure::Trap`].
        trap: u64,
        /// For [`Failure::Fuel`].
        fuel: u64,
        /// For [`Failure::IllegalAnswer`].
        illegal_answer: u64,
        /// For [`Failure::BackedOff`].
        backed_off: u64,
    }
}

impl Stats {
    /// The share of reads that found a value, from 0 to 1; `None` before the first read.
    pub fn hit_ratio(&self) -> Option<f64> {
        let reads = self.hits + self.misses;
        (reads > 0).then(|| self.hits as f64 / reads as f64)
    }

    pub(crate) fn count_expiry(&mut self, action: Action) {
        self.expired += 1;
        let counts = &mut self.expired_by_action;
        *match action {
            Action::Destroy => &mut counts.destroy,
            Action::Invalidate => &mut counts.invalidate,
            Action::LocalDestroy => &mut counts.local_destroy,
            Action::LocalInvalidate => &mut counts.local_invalidate,
        } += 1;
    }

    #[cold]
    pub(crate) fn count_failure(&mut self, cause: Failure) {
        self.policy_failures += 1;
        let counts = &mut self.policy_failures_by_cause;
        *match cause {
            Failure::Trap => &mut counts.trap,
            Failure::Fuel => &mut counts.fuel,
            Failure::IllegalAnswer => &mut counts.illegal_answer,
            Failure::BackedOff => &mut counts.backed_off,
        } += 1;
    }
}
