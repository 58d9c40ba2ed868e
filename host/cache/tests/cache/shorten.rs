//! `ClientTtl::Shorten`, against a model with a deadline for the policy and one for the caller.

use std::time::Duration;

use wane::{Cache, CacheBuilder, ClientTtl, Expiry, ExpiryPolicy, Failure, OnFailure, SetBy};

use crate::support::{Rig, answering, hooks, in_each_storage, secs};

const NEVER: u64 = u64::MAX;

/// The seconds that the value's first letter asks for in a hook, unless it leaves the deadline.
fn answer(hook: &str, value: u8) -> Option<u64> {
    match (value, hook) {
        (b's', _) => Some(20),
        (b'f', "access") => None,
        (b'f', _) => Some(30),
        (b'c', "create") => Some(40),
        (b'n', "create" | "update") => Some(NEVER),
        _ => None,
    }
}

fn duration(seconds: u64) -> Duration {
    if seconds == NEVER { Duration::MAX } else { secs(seconds) }
}

fn shortening(builder: CacheBuilder) -> CacheBuilder {
    builder.client_ttl(ClientTtl::Shorten).policy(hooks(|hook, entry| {
        answer(hook, entry.value()[0]).map_or(Expiry::UNCHANGED, |it| Expiry::after(duration(it)))
    }))
}

#[derive(Clone, Copy)]
struct Model {
    value: u8,
    policy: u64,
    caller: u64,
}

fn follows_the_model(rig: &Rig, steps: usize) {
    let (mut random, mut now, mut model) = (fastrand::Rng::with_seed(1), 0_u64, None::<Model>);
    let mut history = Vec::new();
    for _ in 0..steps {
        let (new, ttl) =
            (random.choice(*b"sfcn").unwrap(), random.choice([5, 20, 25, 60, NEVER]).unwrap());
        let operation = ["put", "put-ttl", "edit", "keep", "get", "get", "get-ttl", "ttl", "wait"];
        let operation = random.choice(operation).unwrap();
        history.push(format!("{operation} {} {ttl}", char::from(new)));
        let after = |seconds: u64| now.saturating_add(seconds);
        let (value, hook, caller) = match operation {
            "put" => (Some(new), "update", Some(NEVER)),
            "put-ttl" => (Some(new), "update", Some(after(ttl))),
            "edit" => (Some(new), "update", None),
            "keep" => (Some(new), "", None),
            "get" => (None, "access", None),
            "get-ttl" => (None, "access", Some(after(ttl))),
            "ttl" => (None, "update", Some(after(ttl))),
            _ => (None, "", None),
        };
        let (old, hook) = match (model, value) {
            (None, Some(value)) => (Some(Model { value, policy: 0, caller: NEVER }), "create"),
            (old, _) => (old, hook),
        };
        model = old.map(|old| {
            let value = value.unwrap_or(old.value);
            let policy = answer(hook, value).filter(|_| !hook.is_empty()).map_or(old.policy, after);
            Model { value, policy, caller: caller.unwrap_or(old.caller) }
        });
        let ttl = duration(ttl);
        match operation {
            "put" => drop(rig.put("k", [new]).unwrap()),
            "put-ttl" => drop(rig.put_with_ttl("k", [new], ttl).unwrap()),
            "edit" => drop(rig.with_entry("k", |entry| entry.edit([new])).unwrap()),
            "keep" => drop(rig.with_entry("k", |entry| entry.put_keeping_ttl([new])).unwrap()),
            "get" => drop(rig.get("k").unwrap()),
            "get-ttl" => drop(rig.with_entry("k", |it| Ok(it.get_and_set_ttl(ttl))).unwrap()),
            "ttl" => drop(rig.set_ttl("k", ttl).unwrap()),
            _ => {
                rig.pass(secs(7));
                now += 7;
            }
        }
        // A cluster hears of reads a moment later.
        rig.flush().unwrap();
        model = model.filter(|model| model.policy.min(model.caller) > now);
        let deadline = model.map(|model| model.policy.min(model.caller));
        let left = deadline.map(|at| if at == NEVER { Duration::MAX } else { secs(at - now) });
        assert_eq!(rig.left("k"), left, "{:?}", &history[history.len().saturating_sub(8)..]);
    }
}

#[test]
fn the_earlier_of_the_two_deadlines_counts() {
    in_each_storage(|builder, _| follows_the_model(&Rig::lazy(shortening(builder)), 3000));
}

#[test]
#[cfg(feature = "cluster")]
#[ignore = "needs redis-server; tests/run installs it"]
fn the_earlier_of_the_two_deadlines_counts_in_a_cluster() {
    let redis = crate::redis::Redis::start();
    for scope in [wane::Scope::Shared, wane::Scope::Replicated, wane::Scope::Partitioned] {
        let clock = wane::ManualClock::new();
        let builder = Cache::builder().cluster(&redis.cluster(scope.as_str(), &clock), "c", scope);
        follows_the_model(&Rig::on(shortening(builder), clock), 1500);
    }
}

#[test]
#[cfg(feature = "cluster")]
#[ignore = "needs redis-server; tests/run installs it"]
fn a_cluster_node_with_another_policy_keeps_to_the_callers_ttl() {
    let (redis, clock) = (crate::redis::Redis::start(), wane::ManualClock::new());
    let [writer, other] = [Duration::MAX, secs(20)].map(|idle| {
        let builder =
            Cache::builder().cluster(&redis.cluster("a", &clock), "c", wane::Scope::Shared);
        Rig::on(builder.client_ttl(ClientTtl::Shorten).tti(idle), clock.clone())
    });
    writer.put_with_ttl("count", "1", secs(30)).unwrap();
    for left in [20, 15] {
        other.with_entry("count", |entry| entry.edit("2")).unwrap();
        assert_eq!(other.left("count"), Some(secs(left)));
        clock.advance(secs(15));
    }
    assert!(!writer.has("count") && !other.has("count"));
}

#[test]
fn default_stands_for_the_fixed_rule_and_a_missing_hook_leaves_the_policys_deadline() {
    struct OnlyCreate;
    impl ExpiryPolicy for OnlyCreate {
        fn expiry_for_create(&self, entry: &wane::Entry<'_>) -> Expiry {
            assert_eq!(entry.requested_ttl(), Some(secs(100)));
            if entry.key() == b"ruled" { Expiry::DEFAULT } else { Expiry::after(secs(10)) }
        }
    }
    let builder = Cache::builder().client_ttl(ClientTtl::Shorten).policy(OnlyCreate);
    let rig = Rig::lazy(builder.ttl(secs(50)));
    for (key, left) in [("ruled", 50), ("own", 10)] {
        rig.put_with_ttl(key, "v", secs(100)).unwrap();
        rig.set_ttl(key, secs(1)).unwrap();
        assert_eq!(rig.explain(key).unwrap().unwrap().set_by, SetBy::RequestedTtl);
        rig.set_ttl(key, secs(100)).unwrap();
        assert_eq!(rig.left(key), Some(secs(left)));
    }
    assert_eq!(rig.stats().pinned_writes, 0);
}

#[test]
fn trials_reevaluation_and_failed_hooks_keep_to_the_callers_ttl() {
    let rig = Rig::lazy(shortening(Cache::builder()).on_failure(OnFailure::Keep));
    let tried = rig.try_policy("k", "s", Some(secs(5))).unwrap();
    assert_eq!([tried.create, tried.access, tried.update].map(|it| it.remaining), [secs(5); 3]);

    rig.with_tags(["tag"]).unwrap().put_with_ttl("k", "s", secs(25)).unwrap();
    let failing = answering(Expiry::NEVER, Expiry::NEVER, Expiry::failed(Failure::Trap)).0;
    rig.with_policy(failing).with_entry("k", |entry| entry.edit("s")).unwrap();
    rig.pass(secs(15));
    assert_eq!(rig.explain("k").unwrap().unwrap().verdicts.access.remaining, secs(10));
    rig.set_policy(answering(Expiry::NEVER, Expiry::NEVER, Expiry::NEVER).0).unwrap();
    let mut run = rig.reevaluation();
    while run.step().unwrap() {}
    assert_eq!(rig.left("k"), Some(secs(10)));
}

#[test]
fn a_pin_from_before_stays_until_the_caller_gives_another_ttl() {
    let rig = Rig::lazy(shortening(Cache::builder()).client_ttl(ClientTtl::Honor));
    rig.put_with_ttl("k", "s", secs(100)).unwrap();
    rig.update_settings(|settings| settings.client_ttl(ClientTtl::Shorten)).unwrap();
    rig.get("k").unwrap();
    assert_eq!(rig.left("k"), Some(secs(100)));
    rig.set_ttl("k", secs(100)).unwrap();
    assert_eq!(rig.left("k"), Some(secs(20)));
}
