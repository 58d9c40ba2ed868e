//! The commands that talk to a running server.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Seek, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, Stdio};
use std::{fs, thread};

use serde_json::{Value, json};
use tempfile::{tempdir, tempfile};

use crate::origin::mock::Mock;
use crate::support::{Server, assert_mentions, fails, free_address, serve, wane, wat};

pub fn at(address: SocketAddr, words: &str) -> Command {
    let mut command = wane();
    command.args(words.split(' ')).env("WANE_URL", format!("http://{address}"));
    command
}

fn stdin(bytes: impl AsRef<[u8]>) -> fs::File {
    let mut file = tempfile().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file.rewind().unwrap();
    file
}

#[track_caller]
fn bytes(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

#[track_caller]
pub fn text(command: &mut Command) -> String {
    String::from_utf8(bytes(command)).unwrap()
}

#[track_caller]
fn json(command: &mut Command) -> Value {
    serde_json::from_slice(&bytes(command.arg("--json"))).unwrap()
}

#[test]
fn a_plugin_is_deployed_used_rolled_back_and_removed() {
    let (server, dir) = (Server::start(), tempdir().unwrap());
    let run = |words| at(server.address, words);
    let (good, bad) = (dir.path().join("orders.wat"), dir.path().join("bad.wat"));
    fs::write(&good, wat::lives_hours(2)).unwrap();
    fs::write(&bad, wat::TRAPS).unwrap();

    assert_mentions(&text(run("plugin deploy").arg(&good)), &["`orders` is at version 1"]);
    for words in ["plugin deploy orders.wat --json", "plugin deploy orders --json orders.wat"] {
        assert_mentions(&text(run(words).current_dir(&dir)), &[r#""name": "orders""#]);
    }
    text(&mut run("cache create c --policy orders"));
    assert_eq!(json(run("plugin deploy orders").arg(&bad))["used_by"], json!(["c"]));
    assert_eq!(json(&mut run("put k v --cache c"))["outcome"], "not-stored");
    assert_mentions(&text(&mut run("plugin rollback orders")), &["version 1", "used by: c"]);
    assert_eq!(text(&mut run("put k v --cache c")), "created; expires in 2h\n");
    assert_mentions(&text(&mut run("plugin logs orders")), &["v2 FAIL", "unreachable"]);
    assert_mentions(&text(&mut run("plugin list")), &["orders", "uploaded", "field-rules"]);
    let versions = text(&mut run("plugin versions orders"));
    assert!(versions.lines().any(|line| line.starts_with("1 ") && line.ends_with("serving")));
    assert_eq!(json(&mut run("plugin rollback orders --to 2"))["version"], 2);

    assert_mentions(&fails(&mut run("plugin remove orders")), &["in use"]);
    text(&mut run("cache remove c"));
    text(&mut run("plugin remove orders"));
    assert_mentions(&fails(&mut run("plugin logs orders")), &["no plugin named"]);
    assert_mentions(&fails(&mut run("plugin deploy absent.wasm")), &["cannot read", "absent.wasm"]);
}

#[test]
fn creating_a_cache_that_exists_needs_replace() {
    let server = Server::start();
    let run = |words| at(server.address, words);
    text(&mut run("cache create c --ttl 2h --max-entries 5 --eviction lru --max-memory 1MiB"));
    server.put("/v1/caches/c/entries/k", "v").expires_in_hours(2);
    let settings = server.settings("c");
    assert_eq!((&settings["max_entries"], &settings["eviction"]), (&json!(5), &json!("lru")));

    assert_mentions(&fails(&mut run("cache create c --ttl 3h")), &["exists", "--replace"]);
    assert_mentions(&fails(&mut run("cache create c --replace --settings -")), &["empty"]);
    assert_mentions(&fails(&mut run("cache create d --policy p.wasm")), &["wane plugin deploy"]);
    assert_eq!(server.settings("c"), settings);

    let shown = bytes(&mut run("cache show c --settings"));
    text(run("cache create c --replace --settings - --ttl 3h").stdin(stdin(shown)));
    assert_mentions(&text(&mut run("cache show c")), &["ttl: 3h", "max_entries: 5", " entries: 1"]);
    assert_mentions(&text(&mut run("cache list")), &["default", "ttl 3h"]);

    text(run("cache create d --settings -").stdin(stdin("\u{feff}policies.brief.ttl = '1h'\r\n")));
    assert_eq!(json(&mut run("put k v --cache d --policy brief"))["expires_in_ms"], wat::HOUR);
}

#[test]
fn any_key_and_any_value_come_back_unchanged() {
    let server = Server::start();
    let run = |words| at(server.address, words);
    let value: Vec<u8> = (0..=255).cycle().take(11 << 20).collect();
    for key in [&b"\xff a+b/?&%#"[..], b"..", b""].map(OsStr::from_bytes) {
        text(run("put").arg(key).stdin(stdin(&value)));
        assert!(bytes(run("get").arg(key)) == value);
        text(run("del").arg(key));
    }
    assert_eq!(text(&mut run("put n -5 --ttl never")), "created; never expires\n");
    assert_eq!(
        json(&mut run("get n")),
        json!({ "key": "n", "value": "-5", "expires_in_ms": null })
    );
}

#[test]
fn a_miss_has_its_own_exit_status() {
    let server = Server::start();
    for (words, status) in [("get k", 3), ("del k", 3), ("get k --cache absent", 1), ("get", 2)] {
        let output = at(server.address, words).output().unwrap();
        assert_eq!((output.status.code(), output.stdout.len()), (Some(status), 0), "{words}");
    }
}

#[test]
fn tokens_come_from_the_environment_and_a_refusal_of_a_large_body_is_explained() {
    let server = Server::run(serve().env("WANE_ADMIN_TOKEN", "a").env("WANE_DATA_TOKEN", "d"));
    let run = |words| at(server.address, words);
    assert_mentions(&fails(&mut run("cache list")), &["set WANE_ADMIN_TOKEN"]);
    assert_mentions(&fails(run("events").env("WANE_DATA_TOKEN", "x")), &["does not accept"]);
    assert_mentions(&fails(run("cache list").env("WANE_DATA_TOKEN", "d")), &["data token cannot"]);
    text(run("put k v").env("WANE_DATA_TOKEN", "d"));
    assert_eq!(text(run("get k").env("WANE_ADMIN_TOKEN", "a")), "v");

    let too_large = stdin(vec![0; 17 << 20]);
    let message = fails(run("put k").env("WANE_DATA_TOKEN", "d").stdin(too_large));
    assert_mentions(&message, &["max_value_size"]);
}

#[test]
fn events_are_printed_with_their_control_characters_escaped() {
    let server = Server::start();
    let watchers = ["", " --json"].map(|flag| {
        let mut events = at(server.address, &format!("events --kind removed --count 1{flag}"));
        let mut child = events.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let note = BufReader::new(child.stderr.take().unwrap()).lines().next();
        assert_mentions(&note.unwrap().unwrap(), &["watching"]);
        child
    });
    let path = "/v1/caches/default/entries/%1B%C2%9Bk";
    server.put(path, "v").is(201);
    server.delete(path).is(204);
    let [words, json] = watchers.map(|child| child.wait_with_output().unwrap());
    assert!(words.status.success() && json.status.success());
    assert_mentions(&String::from_utf8_lossy(&words.stdout), &[r#"removed key="\u001b\u{9b}k""#]);
    assert_mentions(&String::from_utf8_lossy(&json.stdout), &[r#""key":"\u001b\u009bk""#]);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let server = Server::start();
    server.put("/v1/caches/default/entries/k", "v").is(201);
    let closed = || io::pipe().unwrap().1;
    for words in ["get k", "cache list", "plugin list --json"] {
        let output = at(server.address, words).stdout(closed()).output().unwrap();
        assert_eq!((output.status.code(), output.stderr.len()), (Some(0), 0), "{words}");
    }
    assert_eq!(at(server.address, "get absent").stderr(closed()).status().unwrap().code(), Some(3));
}

/// What `wane cache list` says when a stand-in for the server sends `response`.
fn complaint_about(response: &str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, response) = (listener.local_addr().unwrap(), response.to_owned());
    thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
        stream.write_all(response.as_bytes()).unwrap();
    });
    fails(&mut at(address, "cache list"))
}

#[test]
fn an_answer_that_is_not_wanes_is_reported_and_not_obeyed() {
    let redirect = "HTTP/1.1 307 X\r\nLocation: /other\r\nContent-Length: 0\r\n\r\n";
    assert_mentions(&complaint_about(redirect), &["/other", "not followed"]);
    assert_mentions(&complaint_about("HTTP/1.1 200 X\r\n\r\n<html>"), &["a Wane server"]);
    let colourful = complaint_about("HTTP/1.1 500 X\r\n\r\n{\"detail\":\"\\u001b[31mred\"}");
    assert_eq!(colourful, "error: \\u{1b}[31mred\n");
    assert_mentions(&complaint_about(""), &["no answer from", "check the address"]);
}

#[test]
fn the_flag_wins_over_the_environment_and_no_proxy_is_used() {
    let (server, other) = (Server::start(), Server::start());
    let mut put = at(other.address, &format!("put k v --server {}/", server.address));
    let proxy = format!("http://{}", other.address);
    text(put.env("ALL_PROXY", proxy).env_remove("NO_PROXY").env_remove("no_proxy"));
    server.get("/v1/caches/default/entries/k").is(200);

    let address = server.address;
    for (url, cause) in [
        (format!("ftp://{address}"), "https://"),
        (format!("http://me:secret@{address}"), "password"),
        (format!("http://{address}?x"), "not a server's address"),
        (format!("http://{}", free_address()), "start `wane serve`"),
    ] {
        assert_mentions(&fails(wane().args(["get", "k", "--server", &url])), &[cause]);
    }
}

#[test]
fn config_check_compiles_plugins_tries_their_configs_and_writes_nothing() {
    let dir = tempdir().unwrap();
    fs::create_dir(dir.path().join("plugins")).unwrap();
    fs::write(dir.path().join("p.wat"), wat::hours_by_config_len(3)).unwrap();
    let check = |policy: &str| {
        let server = "server = { data_dir = 'data', plugin_dir = 'plugins' }";
        let config = format!("{server}\ncaches.c.policy = {{ {policy} }}");
        fs::write(dir.path().join("wane.toml"), config).unwrap();
        let mut command = wane();
        command.args(["config", "check"]).arg(dir.path().join("wane.toml"));
        command
    };
    assert_eq!(
        json(&mut check("plugin = 'p.wat', config = 'abc'"))["caches"],
        json!(["c", "default"])
    );
    let message = fails(&mut check("plugin = 'p.wat', config = 'abcd'"));
    assert_mentions(&message, &["cache `c`", "too long"]);
    assert_mentions(&fails(&mut check("tll = 5")), &["tll"]);
    assert!(!dir.path().join("data").exists());

    let server = Server::run(serve().arg("--data-dir").arg(dir.path().join("data")));
    server.put_plugin("saved", wat::lives_hours(1)).is(201);
    assert_mentions(&text(&mut check("plugin = 'saved'")), &["is valid"]);
    fs::write(dir.path().join("plugins/unused.wat"), "(module)").unwrap();
    assert_mentions(&fails(&mut check("ttl = 5")), &["unused.wat", "expiry_for_create"]);
}

#[test]
fn entries_are_tagged_refreshed_and_purged() {
    let (server, origin) = (Server::start(), Mock::serving("loaded"));
    let run = |words: &str| at(server.address, words);
    text(&mut run(&format!("cache create c --origin {} --refresh-after 1h", origin.url())));
    text(run("put a v --cache c --tag one,two --tag").arg("café & co"));
    text(&mut run("put b v --cache c --tag two"));
    let why = text(&mut run("explain a --cache c"));
    assert_mentions(&why, &["café & co, one, two", "at the first read after"]);
    assert_eq!(text(&mut run("refresh a --cache c")), "refreshed; never expires\n");
    assert_eq!(text(&mut run("get a --cache c")), "loaded");

    assert_eq!(text(run("purge --cache c --tag").arg("café & co")), "removed 1 entry\n");
    assert_eq!(json(&mut run("purge --cache c --prefix b --soft"))["purged"], 1);
    assert_mentions(&fails(&mut run("purge --cache c")), &["--tag", "--prefix"]);
    assert_mentions(&fails(&mut run("refresh a")), &["origin"]);
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = r#"source <("$0" completions bash); COMP_WORDS=(wane "$@"); COMP_CWORD=$#
        _wane wane "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo -n "${COMPREPLY[@]}""#;
    for (typed, completed) in
        [(["shadow", "pro"], "promote"), (["serve", "--client"], "--client-ttl")]
    {
        let mut bash = Command::new("bash");
        let output = bash.args(["-c", script]).arg(wane().get_program()).args(typed).output();
        assert_eq!(String::from_utf8_lossy(&output.unwrap().stdout), completed);
    }
}
