use std::ops::Deref;
use std::path::Path;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use wane::{
    Cache, CacheBuilder, Entry, Event, EventFilter, EventKind, Expiry, ExpiryMode, ExpiryPolicy,
    ManualClock, Storage, Subscription,
};

/// How long a test waits for another thread before it fails.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// Runs `test` for memory and for each kind of disk, with the disk's directory.
pub fn in_each_storage(test: impl Fn(CacheBuilder, &Path)) {
    let kinds = [|_| Storage::Memory, Storage::Overflow, Storage::Persistent];
    for storage in &kinds[..if cfg!(feature = "disk") { 3 } else { 1 }] {
        let directory = tempfile::tempdir().unwrap();
        test(Cache::builder().storage(storage(directory.path().to_owned())), directory.path());
    }
}

/// A cache, its clock, and all its events.
pub struct Rig {
    pub cache: Cache,
    pub clock: ManualClock,
    pub events: Subscription,
}

impl Rig {
    /// Nothing is swept unless the test does it.
    pub fn lazy(builder: CacheBuilder) -> Self {
        Self::eager(builder.expiry(ExpiryMode::Lazy))
    }

    pub fn eager(builder: CacheBuilder) -> Self {
        Self::watching(builder, EventFilter::all())
    }

    pub fn watching(builder: CacheBuilder, filter: EventFilter) -> Self {
        Self::new(builder, ManualClock::new(), filter)
    }

    pub fn on(builder: CacheBuilder, clock: ManualClock) -> Self {
        Self::new(builder, clock, EventFilter::all())
    }

    fn new(builder: CacheBuilder, clock: ManualClock, filter: EventFilter) -> Self {
        let cache = builder.clock(clock.clone()).seed(1).build().unwrap();
        Rig { events: cache.subscribe(filter.max_queued_bytes(usize::MAX)), cache, clock }
    }

    pub fn pass(&self, time: Duration) {
        self.clock.advance(time);
    }

    pub fn has(&self, key: &str) -> bool {
        self.contains(key).unwrap()
    }

    pub fn left(&self, key: &str) -> Option<Duration> {
        self.remaining(key).unwrap()
    }

    /// The events so far, as lines like `created a=1`.
    pub fn log(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.events.try_recv()).map(|event| describe(&event)).collect()
    }

    /// Waits for the next event of this kind.
    pub fn wait_for(&mut self, kind: EventKind) -> Event {
        let mut events = std::iter::from_fn(|| self.events.recv_timeout(PATIENCE));
        events.find(|event| event.kind == kind).unwrap_or_else(|| panic!("no {kind} event came"))
    }
}

impl Deref for Rig {
    type Target = Cache;

    fn deref(&self) -> &Cache {
        &self.cache
    }
}

pub fn describe(event: &Event) -> String {
    let value =
        event.value.as_ref().map(|value| format!("={}", value.escape_ascii())).unwrap_or_default();
    format!("{} {}{value}", event.kind, event.key.escape_ascii()).trim_end().to_owned()
}

/// A policy made of one function, which is told the hook's name.
pub struct Hooks<F>(pub F);

impl<F: Fn(&'static str, &Entry<'_>) -> Expiry + Send + Sync + 'static> ExpiryPolicy for Hooks<F> {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        self.0("create", entry)
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        self.0("access", entry)
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        self.0("update", entry)
    }
}

pub fn hooks(
    answer: impl Fn(&'static str, &Entry<'_>) -> Expiry + Send + Sync + 'static,
) -> impl ExpiryPolicy {
    Hooks(answer)
}

/// A policy with these answers for create, access and update, and the names of the hooks it ran.
pub fn answering(create: Expiry, access: Expiry, update: Expiry) -> (impl ExpiryPolicy, Calls) {
    let calls = Calls::default();
    let seen = calls.clone();
    let policy = hooks(move |hook, _| {
        seen.0.lock().unwrap().push(hook);
        match hook {
            "create" => create,
            "access" => access,
            _ => update,
        }
    });
    (policy, calls)
}

#[derive(Clone, Default)]
pub struct Calls(Arc<Mutex<Vec<&'static str>>>);

impl Calls {
    pub fn take(&self) -> Vec<&'static str> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

pub fn all_keys(cache: &Cache) -> Vec<String> {
    let page = cache.keys("", 0, usize::MAX).unwrap();
    let name = |key: &wane::ListedKey| {
        format!("{}{}", key.key.escape_ascii(), if key.invalidated { "!" } else { "" })
    };
    let mut keys: Vec<String> = page.keys.iter().map(name).collect();
    keys.sort();
    keys
}

pub fn poll<F: Future + ?Sized>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

pub fn finish<F: Future + ?Sized>(future: Pin<&mut F>) -> F::Output {
    let Poll::Ready(output) = poll(future) else { panic!("the caller is stranded") };
    output
}

/// Waits for another thread to make `condition` true.
pub fn eventually(condition: impl Fn() -> bool) {
    let give_up = std::time::Instant::now() + PATIENCE;
    while !condition() {
        assert!(std::time::Instant::now() < give_up, "it never happened");
        std::thread::yield_now();
    }
}
