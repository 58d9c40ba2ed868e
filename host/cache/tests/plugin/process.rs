//! Memory and address space. These are the whole process's, so each test runs in one of its own.

use std::process::Command;
use std::{env, fs, thread};

use rustix::process::{Resource, Rlimit, setrlimit};
use wane::{Cache, ManualClock, PluginLoader};

use crate::rig::*;

const MIB: u64 = 1 << 20;

fn in_own_process(test: impl FnOnce()) {
    const MARK: &str = "WANE_TEST_IN_OWN_PROCESS";
    if env::var_os(MARK).is_some() {
        return test();
    }
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().expect("the test's name")])
        .env(MARK, "1")
        // Each of glibc's arenas, up to eight for a core, reserves 64 MiB of address space.
        .env("MALLOC_ARENA_MAX", "2")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && report.contains("1 passed"), "{report}");
}

/// A figure from the kernel, in bytes.
fn status(field: &str) -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1024
}

/// To less than one memory reserves when there is no limit.
fn limit_address_space() {
    let limit = Some(4096 * MIB);
    setrlimit(Resource::As, Rlimit { current: limit, maximum: limit }).unwrap();
}

#[test]
fn leaking_guest_is_replaced_before_it_fails() {
    in_own_process(|| {
        // Takes 64 bytes on every read and never gives them back: 122 MiB in all.
        let leak = hook(
            "access",
            "(global.set $top (i32.add (global.get $top) (i32.const 64)))
             (if (i32.ge_u (global.get $top) (i32.shl (memory.size) (i32.const 16)))
               (then (drop (memory.grow (i32.const 1)))))
             (i32.store (global.get $top) (i32.const 1))
             (i64.const 1000)",
        );
        let create = hook("create", "(i64.const 1000)");
        let guest = module(&format!("(global $top (mut i32) (i32.const 0)) {create} {leak}"));
        let rig = Rig::limited(&guest, |limits| limits.max_memory = 8 << 20);
        rig.put("k", "v");
        let before = status("VmRSS");
        for _ in 0..20 {
            for _ in 0..100_000 {
                assert_eq!(rig.get("k"), after(1000));
            }
            assert!(status("VmRSS") < before + 8 * MIB);
        }
    });
}

#[test]
fn memory_is_flat_over_ten_thousand_swaps() {
    in_own_process(|| {
        let loader = PluginLoader::new();
        let cache = Cache::builder().clock(ManualClock::new()).build().unwrap();
        // Every twenty-fifth swap brings a new module, with 64 KiB of data to make a leak show.
        let data = "x".repeat(1 << 16);
        let swap_25_times = |version: u64| {
            let update = hook("update", &format!("(i64.const {version})"));
            let create = hook("create", "(i64.const 1)");
            let guest =
                format!(r#"(module (memory 1) (data (i32.const 0) "{data}") {create} {update})"#);
            for _ in 0..25 {
                let plugin = loader.load("swapped", guest.as_bytes()).unwrap();
                cache.set_policy(plugin.policy("").unwrap()).unwrap();
                cache.put("k", "v").unwrap();
            }
        };
        (1..=20).for_each(swap_25_times);
        let (resident, reserved) = (status("VmRSS"), status("VmSize"));
        (21..=420).for_each(swap_25_times);

        assert!(
            status("VmRSS") < resident + 4 * MIB,
            "grew from {resident} to {}",
            status("VmRSS")
        );
        assert!(status("VmSize") < reserved + 1024 * MIB, "an instance was left behind");
        assert_eq!(cache.stats().policy_failures, 0);
    });
}

#[test]
fn five_hundred_caches_with_plugins_fit_a_limited_address_space() {
    in_own_process(|| {
        limit_address_space();
        // Seventeen pages, like a Rust guest.
        let guest = plugin(&format!("(module (memory 17) {})", hook("create", "(i64.const 9)")));
        let rigs: Vec<_> = (0..500).map(|_| Rig::with(guest.clone(), "", |cache| cache)).collect();
        for rig in &rigs {
            assert_eq!(rig.put("k", "v"), after(9));
        }
        assert_eq!(Rig::new(&on_create("(i64.load (i32.const 0x7000000))")).put("k", "v"), TRAP);
    });
}

#[test]
fn memory_is_flat_while_entries_with_deadlines_are_cleared_or_evicted() {
    in_own_process(|| {
        for capacity in [100, 10_000] {
            let cache = Cache::builder().ttl(ms(5000)).max_entries(capacity);
            let cache = cache.clock(ManualClock::new()).build().unwrap();
            let round = |round: u64| {
                cache.put_many((0..10_000).map(|key| (format!("{round}:{key}"), ""))).unwrap();
                if capacity == 10_000 {
                    cache.clear().unwrap();
                }
            };
            (0..5).for_each(round);
            let resident = status("VmRSS");
            (5..105).for_each(round);
            // Two bytes for each of a million entries.
            let grown = status("VmRSS").saturating_sub(resident);
            assert!(grown < 2 * MIB, "with room for {capacity}, it grew by {grown}");
        }
    });
}

#[test]
fn imports_reach_memory_that_has_moved() {
    in_own_process(|| {
        limit_address_space();
        let moved = Rig::new(&on_create(
            "(drop (call $key (i32.const 0) (i32.const 0) (i32.const 1)))
             (drop (memory.grow (i32.const 500)))
             (drop (call $value (i32.const 0) (i32.const 1) (i32.const 1)))
             (i64.load16_u (i32.const 0))",
        ));
        assert_eq!(moved.put("\x01", "\x02"), after(0x0201));
    });
}
