//! A cache that is built after a fork is swept. This has no harness, whose threads a fork would lose.

#![allow(unsafe_code)]

use std::time::Duration;

use wane::{Cache, EventFilter, EventKind};

fn is_swept(cache: &Cache) -> bool {
    let mut expiries = cache.subscribe(EventFilter::only([EventKind::Expired]));
    cache.put_with_ttl("key", "value", Duration::from_millis(1)).unwrap();
    expiries.recv_timeout(Duration::from_secs(60)).is_some()
}

fn main() {
    let inherited = Cache::builder().build().unwrap();
    assert!(is_swept(&inherited));
    #[cfg(unix)]
    // SAFETY: the child takes no lock that it has inherited, but the allocator's, which fork resets.
    unsafe {
        let (child, mut status) = (libc::fork(), 1);
        if child == 0 {
            libc::_exit(i32::from(!is_swept(&Cache::builder().build().unwrap())));
        }
        libc::waitpid(child, &raw mut status, 0);
        assert_eq!(status, 0);
    }
}
