//! An origin behind TLS, with a certificate authority made for the test.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use serde_json::json;

use super::{KEY, server_with};
use crate::support::{
    Process, Server, assert_mentions, eventually, fails, make_certificates, openssl, serve, wane,
};

/// Runs OpenSSL's server in `dir` under a certificate for `localhost`, and gives the port.
fn serve_tls(dir: &Path, options: &str) -> (Process, u16) {
    make_certificates(dir);
    let mut command = openssl(
        dir,
        &format!("s_server -accept 127.0.0.1:0 -cert site.pem -key site.key {options}"),
    );
    command.stdin(Stdio::piped());
    command.stdout(File::create(dir.join("log")).unwrap()).stderr(Stdio::null());
    let process = Process(command.spawn().unwrap());
    let mut port = None;
    eventually("openssl listens", || {
        let log = fs::read_to_string(dir.join("log")).unwrap();
        let line = log.split_once("ACCEPT 127.0.0.1:").and_then(|(_, rest)| rest.split_once('\n'));
        port = line.map(|(port, _)| port.parse().unwrap());
        port.is_some()
    });
    (process, port.unwrap())
}

#[test]
#[ignore = "needs openssl; tests/run installs it"]
fn https_needs_a_trusted_certificate_for_the_right_name() {
    let dir = tempfile::tempdir().unwrap();
    let response = "HTTP/1.0 200 OK\r\nContent-Length: 6\r\n\r\nsecure";
    fs::write(dir.path().join("k"), response).unwrap();
    let (_origin, port) = serve_tls(dir.path(), "-HTTP");
    let at = |host: &str| json!({ "origin": format!("https://{host}:{port}/{{key}}") });

    let trusting = Server::run(serve().env("SSL_CERT_FILE", dir.path().join("ca.pem")));
    trusting.put_cache("c", at("127.0.0.1")).is(201);
    trusting.get(KEY).problem(502, &["certificate", "not valid for name"]);
    trusting.put_cache("c", at("localhost")).is(200);
    assert_eq!(trusting.get(KEY).is(200).text(), "secure");

    server_with(at("localhost")).get(KEY).problem(502, &["certificate", "SSL_CERT_FILE"]);

    let rootless = Server::run(serve().env("SSL_CERT_FILE", dir.path().join("k")));
    rootless.put_cache("c", at("localhost")).problem(422, &["SSL_CERT_FILE", "no certificate"]);

    // The commands trust the same roots, here as PowerShell would save them.
    let entries = dir.path().join("v1/caches/default");
    fs::create_dir_all(&entries).unwrap();
    fs::write(entries.join("entries?key=k"), response).unwrap();
    let roots = fs::read_to_string(dir.path().join("ca.pem")).unwrap();
    let utf16 = format!("\u{feff}{roots}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write::<_, Vec<u8>>(dir.path().join("ca.pem"), utf16).unwrap();
    let mut get = wane();
    get.args(["get", "k", "--server", &format!("https://localhost:{port}")]);
    get.env("SSL_CERT_FILE", dir.path().join("ca.pem"));
    assert_eq!(get.output().unwrap().stdout, b"secure");
    assert_mentions(&fails(get.env_remove("SSL_CERT_FILE")), &["certificate"]);
}

#[test]
#[ignore = "needs openssl; tests/run installs it"]
fn a_reply_without_a_length_needs_the_closing_message_of_tls() {
    let dir = tempfile::tempdir().unwrap();
    let (mut origin, port) = serve_tls(dir.path(), "-msg");
    let server = Server::run(serve().env("SSL_CERT_FILE", dir.path().join("ca.pem")));
    server.put_cache("c", json!({ "origin": format!("https://localhost:{port}/{{key}}") })).is(201);
    let log = || fs::read_to_string(dir.path().join("log")).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| server.get(KEY).problem(502, &["the origin", "closing message"]));
        eventually("the request arrives", || log().contains("GET /k"));
        let records = log().matches(">>> ").count();
        origin.0.stdin.as_ref().unwrap().write_all(b"HTTP/1.0 200 OK\r\n\r\nhalf").unwrap();
        eventually("the reply is sent", || log().matches(">>> ").count() > records);
        origin.0.kill().unwrap();
    });
    server.call("HEAD", KEY).is(404);
}
