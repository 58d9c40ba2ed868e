//! Each cache's threads for work that waits for a disk, a write-through, the cluster or a script, so that it holds up nothing else.

use std::future::poll_fn;
use std::mem::replace;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use tokio::runtime::Builder;
use tokio::sync::Semaphore;

/// How many requests may wait on one cache at a time, and so how many writes can share a sync.
const WIDTH: usize = 64;
/// Pools bound the threads. Tokio's own bound of 512 would let eight stalled caches stop the rest.
const MAX_THREADS: usize = 1 << 16;

/// One cache's share of the threads. Clones are the same pool.
#[derive(Clone)]
pub struct BlockingPool {
    turns: Arc<Semaphore>,
    holders: Arc<AtomicUsize>,
}

/// Says that keys of a cache are locked for long, so that what may wait for them goes to its pool.
pub struct Hold<'a>(&'a AtomicUsize);

impl BlockingPool {
    pub fn new() -> Self {
        BlockingPool { turns: Arc::new(Semaphore::new(WIDTH)), holders: Arc::default() }
    }

    pub fn hold(&self) -> Hold<'_> {
        self.holders.fetch_add(1, Relaxed);
        Hold(&self.holders)
    }

    #[inline]
    pub fn is_held(&self) -> bool {
        self.holders.load(Relaxed) > 0
    }

    /// A runtime in which pools can be used.
    pub fn runtime() -> Builder {
        let mut builder = Builder::new_multi_thread();
        builder.max_blocking_threads(MAX_THREADS).enable_all();
        builder
    }

    /// Waits for a turn, and runs `work` while another thread takes over this one's tasks.
    pub async fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        BlockingPool::run_in_all(std::slice::from_ref(self), work).await
    }

    /// Runs a future whose steps may block. Between its steps it takes neither a turn nor a thread.
    pub async fn drive<T>(&self, future: impl Future<Output = T>) -> T {
        let mut future = pin!(future);
        loop {
            let waker = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
            let step = || future.as_mut().poll(&mut Context::from_waker(&waker));
            if let Poll::Ready(output) = self.run(step).await {
                return output;
            }
            let mut is_woken = false;
            poll_fn(|_| if replace(&mut is_woken, true) { Poll::Ready(()) } else { Poll::Pending })
                .await;
        }
    }

    /// Waits for a turn, and starts `work` on a thread of its own.
    pub async fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        let turn = Arc::clone(&self.turns).acquire_owned().await;
        tokio::task::spawn_blocking(move || (work(), turn));
    }

    /// [`BlockingPool::run`] for several caches. List them in the order of their names, so that no
    /// two callers wait for each other.
    pub async fn run_in_all<T>(pools: &[BlockingPool], work: impl FnOnce() -> T) -> T {
        let mut turns = Vec::with_capacity(pools.len());
        for pool in pools {
            turns.push(pool.turns.acquire().await);
        }
        tokio::task::block_in_place(work)
    }
}

impl PartialEq for BlockingPool {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.turns, &other.turns)
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{RwLock, mpsc};
    use std::time::Duration;

    use super::*;

    #[test]
    fn stalled_pools_take_only_their_share_and_hold_up_no_other() {
        const STALLED_POOLS: usize = 9;
        let runtime = BlockingPool::runtime().worker_threads(1).build().unwrap();
        let (disk, (report, reports)) = (Arc::new(RwLock::new(())), mpsc::channel());
        let next = || reports.recv_timeout(Duration::from_secs(60)).unwrap();
        let stall = disk.write().unwrap();
        for pool in (0..STALLED_POOLS).flat_map(|_| vec![BlockingPool::new(); WIDTH + 1]) {
            let (disk, report) = (disk.clone(), report.clone());
            let work = move || (report.send("stalled").is_ok(), disk.read().is_ok());
            runtime.spawn(async move { pool.run(work).await });
        }
        (0..STALLED_POOLS * WIDTH).for_each(|_| assert_eq!(next(), "stalled"));

        runtime.spawn(async move { BlockingPool::new().run(|| report.send("other")).await });
        assert_eq!(next(), "other");
        drop(stall);
        (0..STALLED_POOLS).for_each(|_| assert_eq!(next(), "stalled"));
    }
}
