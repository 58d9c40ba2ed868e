//! The URL template, its secrets, and the settings that are refused.

use std::fs;

use serde_json::json;

use super::mock::Mock;
use super::{KEY, server_with};
use crate::support::{Server, assert_mentions, fails, serve, wane};

fn entry(encoded_key: &str) -> String {
    format!("/v1/caches/c/entries?key={encoded_key}")
}

#[test]
fn a_key_is_percent_encoded() {
    let origin = Mock::serving("value");
    let server = server_with(json!({ "origin": format!("{}/raw?v=1", origin.url()) }));
    for key in ["a%2Fb", "%3Fx%3D%23%26", "%40a%3A1", "%252e%252e", "%FF%00%0D%0A%20", "a..b-_~"] {
        server.get(&entry(key)).is(200);
        assert_eq!(origin.lines().pop().unwrap(), format!("GET /items/{key}/raw?v=1"));
    }
}

#[test]
fn a_key_that_would_lead_to_another_path_never_reaches_the_origin() {
    let origin = Mock::serving("value");
    let server = server_with(origin.settings(json!({ "origin": { "write_through": true } })));
    for key in ["", ".", "..", "%2F", "..%2Fa", "a%2F..%2F..", "..%5Ca", "..%3Bx"] {
        server.get(&entry(key)).is(404);
        server.put(&entry(key), "v").problem(400, &["another path"]);
        server.delete(&entry(key)).is(404);
    }
    assert!(origin.lines().is_empty());
}

#[test]
fn a_key_is_judged_with_the_text_around_it() {
    let origin = Mock::serving("value");
    let server = Server::start();
    for (target, key, status) in
        [("/.{key}", ".", 404), ("/{key}.json", "..", 200), ("?id={key}", "", 200)]
    {
        server.put_cache("c", json!({ "origin": format!("http://{}{target}", origin.address) }));
        server.get(&entry(key)).is(status);
    }
    assert_eq!(origin.lines(), ["GET /...json", "GET /?id="]);
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let (origin, server) = (Mock::serving(""), Server::start());
    let at = origin.address;
    for (url, cause) in [
        (format!("ftp://{at}/{{key}}"), "http://"),
        (format!("{at}/{{key}}"), "http://"),
        (format!("http://{at}{{key}}"), "choose the host"),
        (format!("http://{{key}}@{at}/"), "choose the host"),
        ("http://{key}.invalid/".to_owned(), "choose the host"),
        (format!("http://{at}/"), "exactly once"),
        (format!("http://{at}/{{key}}/{{key}}"), "exactly once"),
        (format!("http://{at}/#{{key}}"), "not a valid URL"),
        (format!("http://{at}/%2{{key}}"), "not a valid URL"),
        (format!("http://{at}/a b/{{key}}"), "not a valid URL"),
        (format!("http://{at}x/{{key}}"), "not a valid URL"),
        ("http:///{key}".to_owned(), "not a valid URL"),
    ] {
        server.put_cache("c", json!({ "origin": url })).problem(422, &["origin.url", cause]);
    }
    for (more, cause) in [
        (json!({ "write_through": true, "include_headers": true }), "remove one"),
        (json!({ "timeout": "never" }), "origin.timeout"),
        (json!({ "timeout": "now" }), "origin.timeout"),
        (json!({ "retries": 3 }), "retries"),
    ] {
        server.put_cache("c", origin.settings(json!({ "origin": more }))).problem(422, &[cause]);
    }
    server.put_cache("c", json!({ "stale_if_error": "1m" })).problem(422, &["origin"]);
}

#[test]
fn credentials_go_to_the_origin_and_into_no_error_or_log() {
    let origin = Mock::serving("");
    origin.answer(500, "");
    let url = format!("http://me:s3cret%21@{}/{{key}}?token=s3cret", origin.address);
    let server = Server::run(serve().env("WANE_LOG", "trace"));
    server.put_cache("c", json!({ "origin": { "url": url, "write_through": true } })).is(201);
    let mut texts = vec![
        server.get(KEY).is(502).text(),
        server.put(KEY, "v").is(502).text(),
        server.put_cache("d", json!({ "origin": format!("{url}#") })).is(422).text(),
        server.log(),
    ];
    assert_mentions(&origin.requests()[0].headers.join("\n"), &["Basic bWU6czNjcmV0IQ=="]);

    let config = tempfile::NamedTempFile::new().unwrap();
    fs::write(&config, format!("[caches.c]\norigin = {{ url = {url:?}, typo = 1 }}")).unwrap();
    texts.push(fails(wane().args(["config", "check"]).arg(config.path())));
    assert_mentions(&texts[4], &["line 2", "typo"]);
    for text in texts {
        assert!(!text.contains("s3cret"), "{text}");
    }
}

#[test]
fn fixed_headers_are_sent_with_secrets_from_the_environment() {
    let origin = Mock::serving("value");
    let server = Server::run(serve().env("WANE_ORIGIN_TOKEN", "s3cret\n").env("OTHER", "private"));
    let with = |name: &str, value: &str| {
        server.put_cache(
            "c",
            origin.settings(
                json!({ "origin": { "write_through": true, "headers": { name: value } } }),
            ),
        )
    };
    with("X-Key", "${OTHER}").problem(422, &["X-Key", "start with WANE_ORIGIN_"]);
    with("X-Key", "${WANE_ORIGIN_UNSET}").problem(422, &["WANE_ORIGIN_UNSET"]);
    with("X-Key", "${WANE_ORIGIN_TOKEN").problem(422, &["without `}`"]);
    with("X-Key", "a\r\nb: c").problem(422, &["line break"]);
    with("X Key", "").problem(422, &["not a header's name"]);
    with("Content-Length", "1").problem(422, &["Wane sets it"]);

    assert!(
        !with("Authorization", "Bearer ${WANE_ORIGIN_TOKEN}!").is(201).text().contains("s3cret")
    );
    server.get(KEY).is(200);
    server.put(KEY, "");
    let [get, put] = &origin.requests()[..] else { panic!("there should be two requests") };
    assert_mentions(&get.headers.join("\n"), &["authorization: Bearer s3cret!"]);
    assert_mentions(
        &put.headers.join("\n"),
        &["authorization: Bearer s3cret!", "content-length: 0"],
    );
}

#[test]
fn the_commands_mask_a_password_except_in_the_settings_that_they_export() {
    for (credentials, shown) in [("ada:s3c:r@et", "ada:***"), ("s3cret", "***"), ("s3cret:", "***")]
    {
        let server =
            server_with(json!({ "origin": format!("http://{credentials}@localhost:1/@{{key}}") }));
        let output = |arguments: &str| {
            let output = wane()
                .args(arguments.split(' '))
                .args(["--server", &format!("http://{}", server.address)])
                .output();
            String::from_utf8(output.unwrap().stdout).unwrap()
        };
        for command in ["cache show c", "cache show c --json", "cache list --json"] {
            assert_mentions(&output(command), &[&format!("http://{shown}@localhost:1/@{{key}}")]);
        }
        assert_mentions(&output("cache show c --settings"), &[credentials]);
    }
}
