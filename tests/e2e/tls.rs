//! TLS on both listeners, and towards a cluster's Redis.

use std::fs;
use std::io::{Seek, Write};
use std::process::{Command, Output};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::resp::client::{Connection, encode};
use crate::support::{
    Redis, Server, assert_mentions, eventually, fails, free_address, make_certificates, openssl,
    read_to_close, serve, wane,
};

const TLS: &str = "server.tls = { cert = \"site.pem\", key = \"site.key\" }\n";

struct Site(TempDir);

impl Site {
    fn new() -> Self {
        let site = Site(TempDir::new().unwrap());
        make_certificates(site.0.path());
        site
    }

    fn command(&self, toml: &str) -> Command {
        let (config, mut command) = (self.0.path().join("wane.toml"), serve());
        fs::write(&config, toml).unwrap();
        command.args(["--resp", "127.0.0.1:0", "--config"]).arg(config);
        command.env("SSL_CERT_FILE", self.0.path().join("ca.pem"));
        command
    }

    fn wane(&self, server: &Server, arguments: &[&str], input: &[u8]) -> Output {
        let mut command = wane();
        command
            .args(arguments)
            .env("WANE_URL", format!("https://localhost:{}", server.address.port()));
        output(command.env("SSL_CERT_FILE", self.0.path().join("ca.pem")), input)
    }

    fn redis_cli(&self, server: &Server, arguments: &[&str], input: &[u8]) -> Vec<u8> {
        let mut command = Command::new("redis-cli");
        command.args([
            "-h",
            "127.0.0.1",
            "-p",
            &server.resp_address().port().to_string(),
            "--tls",
            "--cacert",
        ]);
        output(command.arg(self.0.path().join("ca.pem")).args(arguments), input).stdout
    }
}

fn output(command: &mut Command, input: &[u8]) -> Output {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
    command.stdin(stdin).output().unwrap()
}

#[test]
#[ignore = "needs openssl and redis-cli; tests/run installs them"]
fn both_listeners_carry_large_values_and_long_pipelines() {
    let site = Site::new();
    let server = Server::run(&mut site.command(TLS));
    let mut rng = fastrand::Rng::with_seed(1);
    let value = Vec::from_iter((0..8 << 20).map(|_| rng.alphanumeric() as u8));
    assert!(site.wane(&server, &["put", "over-http"], &value).status.success());
    assert!(
        site.redis_cli(&server, &["get", "over-http"], b"").strip_suffix(b"\n") == Some(&value)
    );
    assert_eq!(site.redis_cli(&server, &["-x", "set", "over-redis"], &value), b"OK\n");
    assert!(site.wane(&server, &["get", "over-redis"], b"").stdout == value);

    let pipeline = encode(&["GETRANGE", "over-http", "0", "999"]).repeat(20_000);
    let report = String::from_utf8(site.redis_cli(&server, &["--pipe"], &pipeline)).unwrap();
    assert_mentions(&report, &["errors: 0, replies: 20000"]);
}

#[test]
#[ignore = "needs openssl and redis-cli; tests/run installs them"]
fn plain_and_silent_clients_get_nothing_and_give_up_their_places() {
    let site = Site::new();
    let server =
        Server::run(&mut site.command(&format!("{TLS}server.limits.client_timeout = \"1s\"")));
    assert!(
        !read_to_close(server.connect("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"))
            .contains("HTTP")
    );
    let mut plain = Connection::open(server.resp_address());
    plain.send("PING\r\n");
    assert!(!plain.read_to_close().contains("PONG"));
    assert_eq!(read_to_close(server.connect("")), "");
    assert_eq!(Connection::open(server.resp_address()).read_to_close(), "");
}

#[test]
#[ignore = "needs openssl and redis-cli; tests/run installs them"]
fn hangup_takes_a_new_certificate_and_keeps_the_old_if_that_is_broken() {
    let site = Site::new();
    let server = Server::run(&mut site.command(TLS));
    let is_trusted = || site.wane(&server, &["cache", "list"], b"").status.success();
    fs::write(site.0.path().join("site.key"), "").unwrap();
    server.signal(Signal::HUP);
    eventually("it has tried", || server.log().contains("the old certificate stays"));
    assert!(is_trusted());

    make_certificates(site.0.path());
    assert!(!is_trusted());
    server.signal(Signal::HUP);
    eventually("it has the new one", is_trusted);
    assert_eq!(site.redis_cli(&server, &["ping"], b""), b"PONG\n");
}

#[test]
fn hangup_leaves_a_server_without_tls_running() {
    let server = Server::start();
    server.signal(Signal::HUP);
    eventually("it has noticed", || server.log().contains("SIGHUP"));
    server.get("/healthz").is(200);
}

#[test]
#[ignore = "needs openssl and redis-cli; tests/run installs them"]
fn commands_name_a_wrong_scheme_or_an_unsuitable_certificate() {
    let site = Site::new();
    let (secure, plain) = (Server::run(&mut site.command(TLS)), Server::start());
    let self_signed = "server.tls = { cert = \"ca.pem\", key = \"ca.key\" }";
    let self_signed = Server::run(&mut site.command(self_signed));
    for (scheme, server, advice) in [
        ("http", &secure, "https://"),
        ("https", &plain, "only if the server has TLS"),
        ("https", &self_signed, "CA:FALSE"),
    ] {
        let mut command = wane();
        command.args(["cache", "list"]).env("SSL_CERT_FILE", site.0.path().join("ca.pem"));
        command.env("WANE_URL", format!("{scheme}://localhost:{}", server.address.port()));
        let message = fails(&mut command);
        assert_mentions(&message, &[advice]);
        assert!(!message.contains("wane serve"), "{message}");
    }
}

#[test]
#[ignore = "needs openssl and redis-cli; tests/run installs them"]
fn unusable_files_stop_the_start_and_are_named() {
    let site = Site::new();
    let is_made = |arguments| openssl(site.0.path(), arguments).output().unwrap().status.success();
    assert!(is_made("req -new -key site.key -subj /CN=localhost -out site.csr"));
    assert!(is_made("req -x509 -newkey rsa-pss -nodes -subj /CN=pss -keyout pss.key -out pss.pem"));
    // A newer OpenSSL makes version 1 only when it is told to.
    let old = "req -x509 -x509v1 -config /dev/null -key site.key -subj /CN=localhost -out v1.pem";
    assert!(is_made(old) || is_made("x509 -req -in site.csr -signkey site.key -out v1.pem"));
    for (cert, key, causes) in [
        ("v1.pem", "site.key", ["v1.pem", "X.509 version 1"]),
        ("pss.pem", "pss.key", ["pss.key", "RSA-PSS"]),
        ("missing.pem", "site.key", ["server.tls.cert", "missing.pem"]),
        ("site.key", "site.key", ["server.tls.cert", "no certificate"]),
        ("site.pem", "site.pem", ["server.tls.key", "no private key"]),
        ("site.pem", "ca.key", ["ca.key must be the key", "site.pem"]),
    ] {
        assert_mentions(
            &fails(
                &mut site.command(&format!("server.tls = {{ cert = {cert:?}, key = {key:?} }}")),
            ),
            &causes,
        );
    }
}

#[test]
#[ignore = "needs openssl and redis-cli; tests/run installs them"]
fn cluster_reaches_only_a_redis_that_it_trusts() {
    let (site, port) = (Site::new(), std::cell::Cell::new(0));
    let _redis = Redis::start_with(|| {
        port.set(free_address().port());
        let (port, dir) = (port.get(), site.0.path().display());
        format!(
            "--tls-port {port} --tls-cert-file {dir}/site.pem --tls-key-file {dir}/site.key --tls-auth-clients no"
        )
    });
    let config = format!(
        "cluster.redis = [\"rediss://localhost:{}\"]\ncaches.c.scope = \"shared\"",
        port.get()
    );
    Server::run(&mut site.command(&config)).put("/v1/caches/c/entries/key", "value").is(201);
    assert_mentions(&fails(site.command(&config).env_remove("SSL_CERT_FILE")), &["certificate"]);
}
