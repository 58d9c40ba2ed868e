//! The web console. The scripts that drive it in Chromium are in `tests/console`.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::{Mutex, PoisonError};

use crate::proxies::Nginx;
use crate::resp::{self, client::Connection};
use crate::support::{Server, assert_mentions, free_address, paths_under, serve, target_dir};

const TOKENS: [(&str, &str); 2] =
    [("WANE_ADMIN_TOKEN", "admin-secret"), ("WANE_DATA_TOKEN", "data-secret")];

fn tests_dir() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

#[track_caller]
fn passes(script: &str, tokens: &[(&str, &str)]) {
    passes_on(&Server::run(serve().envs(tokens.iter().copied())), script, tokens);
}

#[track_caller]
fn passes_on(server: &Server, script: &str, tokens: &[(&str, &str)]) {
    let url = format!("http://{}", server.address);
    passes_with(script, &[tokens, &[("WANE_URL", &url)]].concat());
}

#[track_caller]
fn passes_with(script: &str, variables: &[(&str, &str)]) {
    // Several browsers at once would starve the other tests on a small machine.
    static BROWSER: Mutex<()> = Mutex::new(());
    let _turn = BROWSER.lock().unwrap_or_else(PoisonError::into_inner);

    let mut node = Command::new("node");
    node.arg(tests_dir().join("console").join(script));
    node.envs(variables.iter().copied());
    let output = node.output().unwrap_or_else(|cause| panic!("cannot run node: {cause}"));
    let printed = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{script}:\n{}", String::from_utf8_lossy(&printed));
}

#[test]
fn page_opens_from_another_site_without_a_token() {
    let server = Server::run(serve().envs(TOKENS));
    let page = server.with_header("Sec-Fetch-Site", "cross-site").get("/").is(200);

    let policy = page.header("content-security-policy").unwrap();
    assert_mentions(policy, &["default-src 'none'", "frame-ancestors 'none'", "trusted-types"]);
    assert!(!policy.contains("unsafe"), "{policy}");
    assert_eq!(page.header("x-content-type-options"), Some("nosniff"));
    assert_eq!(page.header("referrer-policy"), Some("no-referrer"));
    assert_eq!(page.header("cache-control"), Some("no-cache"));
}

#[test]
fn every_file_is_built_in_and_nothing_else_is_served() {
    let server = Server::start();
    let root = tests_dir().join("../host/server/console");
    for path in paths_under(&root) {
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
        let reply = server.get(&format!("/console/{name}"));
        let media_type = match name.rsplit('.').next() {
            Some("html") => "text/html",
            Some("css") => "text/css",
            Some("js") => "text/javascript",
            Some("svg") => "image/svg+xml",
            _ => {
                reply.is(404);
                continue;
            }
        };
        assert_eq!(reply.status, 200, "{name} is missing from `FILES` in http/console.rs");
        assert_mentions(reply.header("content-type").unwrap(), &[media_type]);
        assert_eq!(reply.body, fs::read(&path).unwrap(), "{name}");
    }
    server.get("/console/../Cargo.toml").is(404);
    server.call("POST", "/").is(405);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn policy_is_uploaded_shadowed_promoted_and_rolled_back() {
    passes("policies.js", &[]);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn any_key_is_shown_as_text_and_can_be_explained_and_deleted() {
    passes("keys.js", &[]);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn token_is_asked_for_and_a_keyboard_is_enough() {
    passes("keyboard.js", &TOKENS);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn views_survive_floods_outages_and_a_narrow_screen() {
    passes("resilience.js", &[]);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn a_failing_cache_says_why() {
    let toml =
        format!("cluster.redis = ['redis://{}']\ncaches.orders.scope = 'shared'", free_address());
    passes_on(&Server::with_config(&toml), "failures.js", &[]);
}

#[test]
#[ignore = "needs Chromium, Node.js, Python and their packages; tests/run installs them"]
fn a_policy_for_djangos_pickles_is_written_previewed_and_applied() {
    let server = Server::run(serve().args(["--resp", "127.0.0.1:0"]));
    let run_shop = || {
        let mut python = Command::new(target_dir().join("venv/bin/python"));
        python.arg(tests_dir().join("clients/django_shop.py"));
        python.env("WANE_REDIS", format!("redis://{}", server.resp_address()));
        assert!(python.status().unwrap().success());
    };
    let minutes_left = |key| {
        let reply = server.call("HEAD", &format!("/v1/caches/default/entries/:1:{key}"));
        reply.expires_in_ms().unwrap().div_ceil(60_000)
    };
    run_shop();
    passes_on(&server, "django.js", &[]);
    run_shop();
    assert_eq!(["session:root", "search:none", "session:guest"].map(minutes_left), [10, 20, 60]);
    assert_eq!(server.stat("default", "unreadable_values"), 0);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn refused_commands_and_a_plugin_that_is_not_asked_are_shown() {
    let server =
        resp::start(r#"caches.default.policy = { plugin = "field-rules", config = "a,b,1s" }"#);
    let mut client = Connection::open(server.resp_address());
    client.ask("CLIENT KILL 1");
    (0..100).for_each(|_| _ = client.check("SET k v EX 300", "OK"));
    passes_on(&server, "warnings.js", &[]);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn a_longer_ttl_is_seen_to_be_mostly_outdated_before_it_is_promoted() {
    passes("outdated.js", &[]);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn settings_roll_back_and_a_stored_plugin_version_is_shadowed_and_promoted() {
    passes("versions.js", &[]);
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn editing_an_entry_changes_only_what_was_edited() {
    let server = resp::start("");
    let mut client = Connection::open(server.resp_address());
    client.check("SELECT 1", "OK");
    client.ask("HSET session user ada");
    passes_on(&server, "entries.js", &[]);
    client.check("TYPE session", "hash");
}

#[test]
#[ignore = "needs Chromium, Node.js and Debian's packages; tests/run installs them"]
fn debian_nginx_lets_the_console_write_under_an_allowed_name() {
    let server = Server::with_config(r#"server.allowed_hosts = ["cache.example.com"]"#);
    let nginx = Nginx::before(&server);
    // A browser sends `Sec-Fetch-Site` to the first, and not to the second.
    for name in ["localhost", "cache.example.com"] {
        let url = format!("http://{name}:{}", nginx.address.port());
        passes_with("proxied.js", &[("WANE_URL", &url)]);
        server.delete("/v1/admin/caches/proxied").is(204);
    }
}

#[test]
#[ignore = "needs Chromium, Node.js and its packages; tests/run installs them"]
fn an_open_server_is_announced_on_every_page() {
    passes("exposed.js", &[]);
}
