//! Where work on a cache may wait, for a disk, an origin or the cluster, without holding up anything else.

use std::sync::Arc;

use tokio::runtime::Builder;
use tokio::sync::Semaphore;

/// How many requests may wait on one cache at a time, and so how many writes can share a sync.
const WIDTH: usize = 64;
/// Lanes bound the threads. Tokio's own bound of 512 would let eight stalled caches stop the rest.
const MAX_THREADS: usize = 1 << 16;

/// One cache's share of the threads. Clones are the same lane.
#[derive(Clone)]
pub struct Lane(Arc<Semaphore>);

impl Lane {
    pub(super) fn new() -> Self {
        Lane(Arc::new(Semaphore::new(WIDTH)))
    }

    /// A runtime in which lanes can be used.
    pub fn runtime() -> Builder {
        let mut builder = Builder::new_multi_thread();
        builder.max_blocking_threads(MAX_THREADS).enable_all();
        builder
    }

    /// Waits for a turn, and runs `work` while another thread takes over this one's tasks.
    pub async fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        Lane::run_in_all(std::slice::from_ref(self), work).await
    }

    /// The same for work on several caches. List them in the order of their names, so that no two
    /// callers wait for each other.
    pub async fn run_in_all<T>(lanes: &[Lane], work: impl FnOnce() -> T) -> T {
        let mut turns = Vec::with_capacity(lanes.len());
        for lane in lanes {
            turns.push(lane.0.acquire().await);
        }
        tokio::task::block_in_place(work)
    }
}

impl PartialEq for Lane {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{RwLock, mpsc};
    use std::time::Duration;

    use super::*;

    #[test]
    fn stalled_lanes_take_only_their_share_and_hold_up_no_other() {
        const STALLED_LANES: usize = 9;
        let runtime = Lane::runtime().worker_threads(1).build().unwrap();
        let (disk, (report, reports)) = (Arc::new(RwLock::new(())), mpsc::channel());
        let next = || reports.recv_timeout(Duration::from_secs(60)).unwrap();
        let stall = disk.write().unwrap();
        for lane in (0..STALLED_LANES).flat_map(|_| vec![Lane::new(); WIDTH + 1]) {
            let (disk, report) = (disk.clone(), report.clone());
            let work = move || (report.send("stalled").is_ok(), disk.read().is_ok());
            runtime.spawn(async move { lane.run(work).await });
        }
        (0..STALLED_LANES * WIDTH).for_each(|_| assert_eq!(next(), "stalled"));

        runtime.spawn(async move { Lane::new().run(|| report.send("other")).await });
        assert_eq!(next(), "other");
        drop(stall);
        (0..STALLED_LANES).for_each(|_| assert_eq!(next(), "stalled"));
    }
}
