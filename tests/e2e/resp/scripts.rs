//! What is Wane's own about scripts. Their replies are compared with Redis's in `differential`.

use std::thread;

use super::client::{Connection, encode};
use super::{connect, start, start_on_disk};
use crate::support::{Server, assert_mentions, eventually};

#[track_caller]
pub fn eval(client: &mut Connection, script: &str, keys: &[&str]) -> String {
    client.call(&[&["EVAL", script, &keys.len().to_string()], keys].concat()).to_string()
}

fn in_each_mode(limits: &str, test: impl Fn(&Server)) {
    test(&start(limits));
    let directory = tempfile::tempdir().unwrap();
    test(&start_on_disk(directory.path(), limits));
}

#[test]
fn scripts_are_atomic_whatever_they_declare_and_however_long_they_take() {
    const TRANSFER: &str =
        "redis.call('DECR', 'a') for _ = 1, ARGV[1] do end redis.call('INCR', 'b')";
    in_each_mode("", |server| {
        thread::scope(|scope| {
            for (turns, keys) in [("0", &["a", "b"][..]), ("300000", &["a", "b"]), ("0", &["a"])] {
                scope.spawn(move || {
                    let (mut client, count) = (connect(server), keys.len().to_string());
                    // Each has its own, so that none learns what another needs.
                    let script = format!("{TRANSFER} -- {turns} {count}");
                    for _ in 0..30 {
                        let words = [&["EVAL", &script, &count], keys, &[turns]].concat();
                        assert_eq!(client.call(&words).to_string(), "nil");
                    }
                });
            }
            let mut client = connect(server);
            eventually("all transfers are done", || {
                let both = client.call(&["MGET", "a", "b"]);
                let number = |at: usize| both.items()[at].to_string().parse().unwrap_or(0);
                assert_eq!(number(0) + number(1), 0);
                number(1) == 90
            });
        });
        connect(server).check("GET b", "90");
    });
}

#[test]
fn a_script_that_starts_again_has_its_effects_once() {
    in_each_mode("", |server| {
        let (mut client, mut listener) = (connect(server), connect(server));
        listener.call(&["PSUBSCRIBE", "*"]);
        let script = "redis.call('INCR', KEYS[1]) redis.call('PUBLISH', 'news', 'x') \
            redis.call('INCR', 'other') redis.call('SELECT', 7) return redis.call('INCR', 'far')";
        client.check("CONFIG SET notify-keyspace-events E$", "OK");
        assert_eq!(eval(&mut client, script, &["own"]), "1");
        client
            .check("MGET own other far", "[1, 1, nil]")
            .check("SELECT 7", "OK")
            .check("GET far", "1");
        let mut heard = Vec::from_iter(listener.drain().iter().map(|it| it.items()[3].to_string()));
        heard.sort();
        assert_eq!(heard, ["far", "other", "own", "x"]);
        assert_mentions(&client.ask("INFO commandstats"), &["cmdstat_eval:calls=1,"]);
    });
}

#[test]
fn a_script_sees_one_instant() {
    let server = start("");
    let script = "redis.call('SET', KEYS[1], 'v', 'PX', 1) local began = redis.call('TIME') \
        for _ = 1, 500000 do end \
        return {redis.call('PTTL', KEYS[1]), redis.call('TIME')[2] - began[2]}";
    assert_eq!(eval(&mut connect(&server), script, &["k"]), "[1, 0]");
}

#[test]
fn a_script_that_meets_a_limit_has_changed_nothing() {
    let limits = "server.limits = { max_script_time = \"300ms\", max_script_memory = \"8MiB\" }";
    in_each_mode(limits, |server| {
        let mut client = connect(server);
        client.check("SET k old EX 1000", "OK");
        for (rest, limit) in [
            ("while true do pcall(function() while true do end end) end", "max_script_time"),
            ("string.find(('a'):rep(5000), '.-.-.-.-b')", "max_script_time"),
            ("pcall(string.rep, 'x', 1e9)", "max_script_memory"),
            ("for i = 1, 100 do redis.pcall('SETRANGE', i, 1e6, 'x') end", "max_script_memory"),
            (
                "local x = ('x'):rep(1e6) for _ = 1, 100 do redis.call('PUBLISH', 'c', x) end",
                "max_script_memory",
            ),
        ] {
            let reply = eval(&mut client, &format!("redis.call('SET', 'k', 'new') {rest}"), &["k"]);
            assert_mentions(&reply, &["-ERR", limit, "changed nothing"]);
            client.check("GET k", "old").check("DBSIZE", "1").check("EXPIRE k 5 NX", "0");
        }
        let reply =
            client.transact(&["SET before 1", "EVAL \"redis.call('DEL', 'k') while 1 do end\" 0"]);
        assert_mentions(&reply.to_string(), &["OK", "changed nothing"]);
        client.check("MGET before k", "[1, old]");
    });
}

#[test]
fn a_running_script_holds_up_only_its_keys_and_can_be_killed() {
    in_each_mode("server.resp_threads = 1\nserver.limits.max_script_time = \"1h\"", |server| {
        let [mut runner, mut waiter, mut other] = [(); 3].map(|()| connect(server));
        let script = "redis.call('SET', KEYS[1], 'v') for _ = 1, 1e6 do end \
            redis.log(redis.LOG_WARNING, 'running\\n') while true do end";
        runner.send(encode(&["EVAL", script, "1", "held"]));
        eventually("the script runs", || server.log().contains("a script says: running\\n"));
        waiter.send(encode(&["GET", "held"]));
        for key in 0..300 {
            other.check(&format!("INCR {key}"), "1");
            assert_eq!(
                eval(&mut other, "return redis.call('INCR', KEYS[1])", &[&key.to_string()]),
                "2"
            );
        }
        assert_mentions(&other.ask("INFO keyspace"), &["keys=300"]);
        server.get("/v1/caches/default/entries/7").is(200);
        other.check("SCRIPT KILL", "OK");
        assert_mentions(&runner.receive().to_string(), &["killed", "changed nothing"]);
        assert_eq!(waiter.receive().to_string(), "nil");
    });
}

#[test]
fn commands_in_a_script_run_their_hooks() {
    let server = start(
        "[caches.default]\nclient_ttl = \"shorten\"\npolicy = { plugin = \"cel\", config = \"duration('1h')\" }",
    );
    let script = "redis.call('SET', KEYS[1], 'v', 'EX', 9999) return redis.call('TTL', KEYS[1])";
    assert_eq!(eval(&mut connect(&server), script, &["k"]), "3600");
}

#[test]
fn the_script_cache_is_bounded() {
    let server = start("server.limits.max_script_cache = \"1MiB\"");
    let mut client = connect(&server);
    let loaded = client.call(&["SCRIPT", "LOAD", "return 'kept'"]).to_string();
    let padding = "x".repeat(20_000);
    (0..200).for_each(|n| _ = eval(&mut client, &format!("return {n}, '{padding}'"), &[]));
    let info = client.ask("INFO memory");
    let used = info.lines().find_map(|line| line.strip_prefix("used_memory_scripts:")).unwrap();
    assert!((500_000..=1 << 20).contains(&used.parse::<u32>().unwrap()), "{used}");
    client.check(&format!("EVALSHA {loaded} 0"), "kept");
}

#[test]
fn scripts_can_be_turned_off_and_that_is_counted() {
    let server = start("server.scripts = false");
    let mut client = connect(&server);
    assert_mentions(&eval(&mut client, "return 1", &[]), &["-ERR", "`server.scripts`"]);
    assert_mentions(&client.ask("SCRIPT LOAD x"), &["-ERR", "`server.scripts`"]);
    client.check("SCRIPT FLUSH", "OK");
    assert_mentions(&server.get("/v1/admin/refused-commands").text(), &["eval"]);
}
