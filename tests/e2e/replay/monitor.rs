//! `--format monitor`.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use super::{file, row};
use crate::resp::client::Connection;
use crate::support::{Process, Redis, assert_mentions, eventually, fails, wane};

/// 2023-11-14 22:13:20 UTC.
const START: u64 = 1_700_000_000;

/// Writes commands such as `5 GET a; 6/1 GET a`, which is in database 1, as Redis would show them.
pub fn recording(script: &str) -> String {
    let line = |command: &str| {
        let mut words = command.split_whitespace();
        let when = words.next().unwrap();
        let (second, db) = when.split_once('/').unwrap_or((when, "0"));
        let words: String = words.map(|word| format!(" {word:?}")).collect();
        format!("{}.000000 [{db} 127.0.0.1:50000]{words}\n", START + second.parse::<u64>().unwrap())
    };
    format!("OK\n{}", script.split(';').map(line).collect::<String>())
}

/// The figures, and the notes.
#[track_caller]
fn replay(trace: impl AsRef<[u8]>, flags: &[&str]) -> (Value, String) {
    let (trace, mut command) = (file(trace), wane());
    command.args(["replay", "--json", "--format", "monitor"]).arg(trace.path()).args(flags);
    let output = command.output().unwrap();
    let notes = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{notes}");
    (serde_json::from_slice(&output.stdout).unwrap(), notes)
}

#[test]
fn a_recording_of_a_real_redis_gets_the_hits_that_redis_counted() {
    let (redis, trace) = (Redis::start(""), file(""));
    let mut cli = Command::new("redis-cli");
    cli.args(["-h", "127.0.0.1", "-p", &redis.address.port().to_string(), "MONITOR"]);
    let _cli = Process(cli.stdout(trace.reopen().unwrap()).spawn().unwrap());
    let recorded = || fs::read_to_string(&trace).unwrap();
    eventually("the monitor starts", || recorded().starts_with("OK"));

    let mut client = Connection::open(redis.address);
    let every_byte: Vec<u8> = (0..=255).collect();
    client.call(&[&b"set"[..], &every_byte, &every_byte.repeat(1000)]);
    client.call(&[&b"MGET"[..], &every_byte, &every_byte[1..]]);
    client.call(&["EVAL", "return redis.call('SET', 'a', '1', 'EX', 9000)", "0"]);
    let commands = "GET a; INCR a; RENAME a b; GET a; GETEX b PERSIST; SELECT 1; GET b; \
        MSET b 1 c 2; GETDEL c; GET c; FLUSHDB; GET b; SELECT 0; GET b; EXPIRE b -1; GET b";
    commands.split("; ").for_each(|command| _ = client.ask(command));
    client.transact(&["SETNX d 1", "GET d"]);
    let stats = client.ask("INFO stats");
    eventually("all is recorded", || recorded().ends_with("\"stats\"\n"));

    let (report, notes) = replay(recorded(), &[]);
    assert_mentions(&stats, &["keyspace_hits:6", "keyspace_misses:6"]);
    assert_eq!([&report["hits"], &report["misses"], &report["skipped"]], [6, 6, 6]);
    assert_mentions(&notes, &["commands skipped: 6 (SELECT 2, EVAL 1, EXEC 1, INFO 1, MULTI 1)"]);
}

#[test]
fn commands_leave_what_they_would_in_redis() {
    // Each gives the second from which `a` is gone.
    let scripts = [
        ("0 set a v ex 10", 10),
        ("0 SET a v PX 10000; 1 SET a v NX EX 99", 10),
        ("0 SET a v EXAT 1700000010; 1 SET a w XX KEEPTTL", 10),
        ("0 SETEX a 99 v; 1 SET a v PXAT 1700000010000", 10),
        ("0 PSETEX a 10000 1; 1 INCR a; 2 DECRBY a 5; 3 INCRBYFLOAT a 0.5", 10),
        ("0 APPEND a v; 0 PEXPIRE a 10000; 1 APPEND a v; 2 SETRANGE a 5 v", 10),
        ("0 SETEX a 5 v; 1 PERSIST a; 8 EXPIRE a 2 NX; 8 EXPIRE a 99 NX", 10),
        ("0 SETEX a 5 v; 0 EXPIRE a 10 GT; 0 EXPIRE a 7 GT; 0 EXPIRE a 99 LT", 10),
        ("0 MSET b v a v; 0 EXPIRE a 1 XX; 1 EXPIREAT a 1700000010", 10),
        ("0 SETEX a 5 v; 1 GETEX a EX 9", 10),
        ("0 SETEX a 5 v; 1 GETSET a w; 8 EXPIRE a 2", 10),
        ("0 SETEX b 10 v; 0 SET a v; 1 RENAME b a", 10),
        ("0 SETEX a 10 v; 0 SET b v; 1 RENAMENX b a; 1 MSETNX c v a v", 10),
        ("0 SETEX a 10 v; 1/1 SET a v; 2/1 FLUSHDB; 3/2 DEL a", 10),
        ("0 SET a v; 1 FLUSHDB; 2 SETNX a v; 2 EXPIRE a 8", 10),
        ("0 SET a v; 1 UNLINK b a", 1),
        ("0 SET a v; 1 GETDEL a", 1),
        ("0 SET a v; 1 PEXPIREAT a 5", 1),
        ("0 SET a v; 1/3 FLUSHALL ASYNC", 1),
    ];
    for (script, end) in scripts {
        let reads = format!("{script}; {} GET a; {end} GET a", end - 1);
        let (report, _) = replay(recording(&reads), &[]);
        let hits = u64::from(end > 1) + script.matches("GET").count() as u64;
        let figures = [&report["hits"], &report["misses"], &report["skipped"]];
        assert_eq!(figures, [hits, 1 + u64::from(end == 1), 0], "{script}");
    }
}

#[test]
fn every_policy_refills_after_its_own_misses() {
    let script = "0 GET a; 0 SETEX a 10 v; 4 GET a; 5 GET a; 8 GET a; \
        12 GET a; 12 SETEX a 10 v; 13 GET a";
    let flags = ["--policy", "none", "--policy", "ttl=3s", "--policy", "ttl=1h"];
    let (report, notes) = replay(recording(script), &flags);
    assert_eq!(row(&report, "loads"), json!([2, 4, 1]));
    assert_eq!(row(&report, "p99_age_seconds"), json!([8.0, 1.0, 13.0]));
    assert_eq!(notes, "note: writes taken as refills after a miss: 2\n");
}

#[test]
fn a_write_that_follows_no_miss_reaches_every_policy() {
    let script = "0 SETEX a 1 v; 5 GET a; 20 SETEX a 9 w; 21 GET a";
    let (report, notes) = replay(recording(script), &["--ttl", "1h"]);
    assert_eq!(report["mean_age_seconds"], 3.0);
    assert_mentions(&notes, &["older than the trace): 1"]);
}

#[test]
fn a_fixed_rule_ignores_expire_unless_it_deletes() {
    let script = "0 SET a v; 0 EXPIRE a 1; 5 GETEX a EX 1; 9 GET a; 9 EXPIRE a 0; 9 GET a";
    let (report, _) = replay(recording(script), &["--ttl", "1h"]);
    assert_eq!([&report["hits"], &report["misses"]], [2, 1]);
}

#[test]
fn plugins_see_the_real_keys_values_and_times() {
    let script = r#"0/2 SET a {"status":; 0/2 APPEND a "closed"}; 0 SET b {}; 200 PING; 200 GET c"#;
    let flags = [
        ["--policy", "field-rules", "--policy-config", "status,closed,30"],
        ["--policy", "schedule", "--policy-config", "15 22 * * *"],
        ["--policy", "guardrails", "--policy-config", r#"{"rules":[{"keys":"a","max":50}]}"#],
    ];
    let (report, _) = replay(recording(script), &flags.concat());
    assert_eq!(row(&report, "mean_entries"), json!([1.15, 1.0, 1.25]));
}

#[test]
fn every_kind_of_client_and_escape_is_read() {
    let trace = r#"OK
1.000001 [0 [::1]:50000] "SET" "\x61 \"\\\n\xC3\xa9" ""
1.5 [0 unix:/run/my [redis].sock] "get" "a \x22\x5c\x0aé"
+2.000000 [0 lua] "GeT" "a\x20\"\\\né"
^C
"#;
    let (report, _) = replay(trace, &[]);
    assert_eq!([&report["hits"], &report["misses"]], [2, 0]);
}

#[test]
fn commands_that_cannot_be_replayed_are_counted_by_name() {
    let long = "k".repeat(20_000);
    let script = format!(
        "0 SET a v; 0 hget h f; 0 HGET h f; 0 INCR a; 0 SET a; 0 SET a v EX 0; 0 GET {long}; \
         0 SETRANGE a 99999999999 v"
    );
    let (report, notes) = replay(recording(&script), &[]);
    assert_eq!([&report["requests"], &report["skipped"]], [1, 7]);
    let counts =
        "HGET 2, SET (invalid) 2, GET (too large) 1, INCR (invalid) 1, SETRANGE (too large) 1";
    assert_eq!(notes, format!("note: commands skipped: 7 ({counts})\n"));
}

#[test]
fn a_last_line_that_is_cut_short_is_left_out_with_a_note() {
    let whole = recording("0 SET a v");
    for rest in ["17", "1700000001.000000 [0 127", r#"1700000001.000000 [0 lua] "GET" "a\x6"#] {
        let (report, notes) = replay(whole.clone() + rest, &[]);
        assert_eq!(report["requests"], 1);
        assert_eq!(notes, "note: line 3, the last, is cut short and was left out\n");
    }
}

#[test]
fn an_unreadable_line_is_reported_with_its_file_number_and_cause() {
    let mistakes = [
        ("NOAUTH Authentication required.", "it reads \"NOAUTH"),
        (r#"noon [0 lua] "GET" "a""#, "the time is \"noon\""),
        (r#"1.0 [x lua] "GET" "a""#, "the database is \"x\""),
        (r#"1.0 [0 lua] "GET" "a"#, "quote is not closed"),
        (r#"1.0 [0 lua] "GET" "\xZZ""#, "not an escape"),
        (r#"1.0 [0 lua] "GET" a"#, "outside quotes"),
    ];
    for (line, cause) in mistakes {
        let trace = file(format!("{}{line}\n", recording("0 GET a")));
        let message = fails(wane().args(["replay", "--format", "monitor"]).arg(trace.path()));
        assert_mentions(&message, &[trace.path().to_str().unwrap(), "line 3", cause]);
    }
}

#[test]
fn commands_that_the_server_would_refuse_are_named() {
    let commands = [
        r#""SET" "k" "v""#,
        r#""zadd" "z" "1" "a""#,
        r#""ZADD" "z" "2" "b""#,
        r#""client" "kill" "1""#,
        r#""CLIENT" "LIST""#,
    ];
    let trace = commands.map(|command| format!("1.0 [0 127.0.0.1:1] {command}\n")).concat();
    let (report, _) = replay(trace.clone(), &[]);
    assert_eq!(report["refused"], serde_json::json!({ "zadd": 2, "client|kill": 1 }));
    let trace = file(trace);
    let text =
        wane().args(["replay", "--format=monitor"]).arg(trace.path()).output().unwrap().stdout;
    assert_mentions(&String::from_utf8(text).unwrap(), &["would refuse: client|kill 1, zadd 2"]);
}

#[test]
fn a_copy_is_a_write_of_its_target() {
    let script = "0 SETEX a 10 v; 0 SET c v; 1 COPY a b; 1 COPY a c; 9 GET b; 10 GET b; 10 GET c";
    let (report, _) = replay(recording(script), &[]);
    assert_eq!([&report["hits"], &report["misses"], &report["skipped"]], [2, 1, 0]);
}

#[test]
fn the_figures_say_how_many_reads_of_hashes_and_sets_they_leave_out() {
    let trace = recording("0 GET a; 0 HSET h f v; 0 HGETALL h; 0 SISMEMBER s m");
    assert_eq!(replay(&trace, &[]).0["skipped_reads"], 2);
    assert_mentions(&super::printed(&trace, &[]).0, &["hashes and sets left out: 2"]);
}
