//! No value of a setting lets a plugin or a client end the process, or keeps it from starting again.

use std::fs;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::process::Command;

use serde_json::json;

use crate::resp::client::{Connection, encode};
use crate::support::{Server, assert_mentions, fails, serve, wane, wat};

const K: &str = "/v1/caches/default/entries/k";
const SIZES: &str = "max_total_memory max_key_size max_value_size max_settings_size max_event_queue \
    max_resp_buffer max_compile_memory max_script_memory max_script_cache max_plugin_memory max_plugin_stack \
    max_module_size max_caches max_plugins fuel_per_call fuel_per_byte max_fuel max_table_elements";
const COUNTS: &str = "max_connections max_subscribers";
const TIMES: &str = "client_timeout event_keep_alive max_compile_time max_script_time";

fn on_create(fields: &str, body: &str) -> String {
    format!(
        r#"(module {fields} (func (export "expiry_for_create") (result i64) {body} (i64.const 3600000)))"#
    )
}

fn recursion() -> String {
    on_create("(func $deeper (call $deeper))", "(call $deeper)")
}

/// Runs the server where its cgroup seems to have `bytes` of memory.
fn in_cgroup(bytes: u64, config: &str) -> Server {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, config).unwrap();
    let script = format!(
        "mount -t tmpfs tmpfs /sys/fs/cgroup && cd /sys/fs/cgroup && mkdir memory && \
         echo {bytes} | tee memory.max >memory/memory.limit_in_bytes && exec \"$0\" \"$@\""
    );
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", &script]);
    command.arg(serve().get_program()).args(serve().get_args());
    Server::run(command.args(["--resp", "127.0.0.1:0", "--config"]).arg(file.path()))
}

/// Whatever the answers are, which under the lowest limits may be none.
fn provoke(server: &Server) {
    let send = |mut stream: &std::net::TcpStream, bytes: &[u8]| {
        _ = stream.write_all(bytes).and_then(|()| stream.shutdown(Shutdown::Write));
        _ = stream.read_to_end(&mut Vec::new());
    };
    let put = |path: &str, body: &str, length: u64| {
        let head =
            format!("PUT {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n");
        send(&server.connect(""), (head + body).as_bytes());
    };
    let settings = json!({ "policy": { "plugin": "p" } }).to_string();
    for module in [
        recursion(),
        on_create(
            "(memory 1)",
            "(memory.fill (i32.const 0) (i32.const 1) (i32.shl (i32.add (memory.grow (i32.const 60000)) (i32.const 60000)) (i32.const 16)))",
        ),
        on_create("(table 0 funcref)", "(drop (table.grow (ref.null func) (i32.const -2)))"),
    ] {
        put("/v1/admin/plugins/p", &module, module.len() as u64);
        put("/v1/admin/caches/c", &settings, settings.len() as u64);
        put("/v1/caches/c/entries/k", "v", 1);
    }
    [K, "/v1/admin/plugins/p", "/v1/admin/caches/c"]
        .iter()
        .for_each(|path| put(path, "v", 1 << 50));
    for request in [
        b"*2\r\n$3\r\nGET\r\n$1125899906842624\r\nk".to_vec(),
        b"*1125899906842624\r\n$3\r\nGET\r\n".to_vec(),
        encode(&["SETRANGE", "k", "1125899906842624", "v"]),
        [encode(&["SADD", "set", "m"]), encode(&["SRANDMEMBER", "set", "-1125899906842624"])]
            .concat(),
        encode(&[
            "EVAL",
            "local all = {} while true do all[#all + 1] = string.rep('x', 1e7 + #all) end",
            "0",
        ]),
        encode(&["EVAL", "local function deeper() return 1 + deeper() end return deeper()", "0"]),
    ] {
        send(Connection::open(server.resp_address()).stream(), &request);
    }
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn the_server_outlives_every_limit_at_its_highest_and_each_at_its_lowest() {
    let set = |names: &'static str, value: &'static str| {
        names.split_whitespace().map(move |name| format!("server.limits.{name} = '{value}'\n"))
    };
    let highest = set(SIZES, "18446744073709551615")
        .chain(set(COUNTS, "4294967295"))
        .chain(set(TIMES, "never"));
    let lowest = set(SIZES, "1").chain(set(COUNTS, "1")).chain(set(TIMES, "1ns"));
    let highest = String::from_iter(highest) + "caches.default.max_memory = '1000TiB'";
    for config in [highest].into_iter().chain(lowest) {
        let mut server = in_cgroup(256 << 20, &config);
        provoke(&server);
        assert!(server.memory("VmHWM") < 512 << 20, "{config}");
        server.signal(rustix::process::Signal::TERM);
        assert!(server.wait().success() && !server.log().contains("panicked"), "{config}");
    }
}

#[test]
fn a_plugin_that_recurses_fails_only_its_call_whatever_stack_it_may_have() {
    for stack in ["512KiB", "2MiB", "9MiB", "1TiB"] {
        let limits = format!("max_plugin_stack = '{stack}', fuel_per_call = '100000000'");
        let server = Server::with_config(&format!("server.limits = {{ {limits} }}"));
        server.put_plugin("p", recursion()).is(201);
        server.put_cache("default", json!({ "policy": { "plugin": "p" } })).is(200);
        server.put(K, "value");
        assert_mentions(&server.get("/v1/admin/plugins/p/logs").text(), &["call stack exhausted"]);
    }
}

#[test]
fn an_endless_loop_ends_whatever_fuel_it_may_have() {
    let limits = format!("fuel_per_call = '{0}', max_fuel = '{0}'", u64::MAX);
    let server = Server::with_config(&format!("server.limits = {{ {limits} }}"));
    // The constants use up fuel in no time.
    let body = format!("(loop {} (br 0))", "(drop (i32.const 0))".repeat(100));
    server.put_plugin("p", on_create("", &body)).is(201);
    server.put_cache("default", json!({ "policy": { "plugin": "p" } })).is(200);
    server.put(K, "value");
    assert_mentions(&server.get("/v1/admin/plugins/p/logs").text(), &["its fuel (10000000000)"]);
}

#[test]
#[ignore = "needs unshare; tests/run installs it"]
fn the_caches_together_take_half_of_the_cgroups_memory() {
    let server = in_cgroup(32 << 20, "caches = { a = {}, b = {} }");
    for cache in ["a", "b"] {
        (0..200).for_each(|key| {
            _ = server.put(&format!("/v1/caches/{cache}/entries/{key}"), vec![0; 100_000]).is(201)
        });
    }
    let sizes = ["a", "b"].map(|cache| server.stat(cache, "bytes"));
    assert!(sizes.iter().all(|size| (7 << 20..9 << 20).contains(size)), "{sizes:?}");
    assert!(sizes.iter().sum::<u64>() <= 16 << 20, "{sizes:?}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_text_module_is_assembled_outside_the_server() {
    let server = Server::with_config("server.limits.max_compile_memory = '100MiB'");
    let before = server.memory("VmHWM");
    let module = format!("(module {})", "(func)".repeat(1_300_000));
    server.put_plugin("p", module).problem(422, &["limits.max_compile_memory"]);
    assert!(server.memory("VmHWM") - before < 80 << 20);
}

#[test]
fn plugins_compile_in_a_server_that_inherits_an_ignored_sigchld() {
    let mut command = Command::new("env");
    command.arg("--ignore-signal=CHLD").arg(serve().get_program()).args(serve().get_args());
    Server::run(&mut command).put_plugin("p", wat::lives_hours(1)).is(201);
}

#[test]
fn a_plugin_that_was_accepted_does_not_stop_a_later_start() {
    let dir = tempfile::tempdir().unwrap();
    let config = dir.path().join("wane.toml");
    let start = |limits: &str| {
        fs::write(&config, format!("server = {{ data_dir = 'data', limits = {{ {limits} }} }}"))
            .unwrap();
        _ = fs::remove_dir_all(dir.path().join("data/compiled"));
        Server::run(serve().arg("--config").arg(&config))
    };
    let (server, new) = (start(""), "/v1/caches/c/entries/new");
    server.put_plugin("p", on_create("(memory 4)", "")).is(201);
    server.put_cache("c", json!({ "policy": { "plugin": "p" }, "storage": "persistent" })).is(201);
    server.put("/v1/caches/c/entries/old", "value").is(201);
    drop(server);

    let server = start("max_compile_time = '1ns', max_compile_memory = 1");
    server.put("/v1/caches/c/entries/other", "value").is(201).expires_in_hours(1);
    drop(server);

    let server = start("max_plugin_memory = '64KiB'");
    assert_mentions(&server.log(), &["ERROR", "its hooks fail", "65536"]);
    assert_mentions(&fails(wane().args(["config", "check"]).arg(&config)), &["cache `c`"]);
    server.get("/v1/caches/c/entries/old").is(200).expires_in_hours(1);
    server.put(new, "value");
    assert_eq!(server.stat("c", "policy_failures"), 1);
    server.put_plugin("p", wat::lives_hours(2)).is(200);
    server.put(new, "value").is(201).expires_in_hours(2);
}
