//! What proxies and ordinary clients expect of HTTP.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::{
    Client, Process, Server, assert_mentions, eventually, free_address, read_to_close, target_dir,
};

const K: &str = "/v1/caches/default/entries/k";
const LAST: &str = "GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";

/// nginx with the manual's config.
pub struct Nginx {
    pub address: SocketAddr,
    _process: Process,
    _dir: TempDir,
}

impl Nginx {
    pub fn before(server: &Server) -> Self {
        let (address, dir) = (free_address(), tempfile::tempdir().unwrap());
        let site = include_str!("../../deploy/nginx.conf")
            .replace("127.0.0.1:7070", &server.address.to_string())
            .replace("listen 80", &format!("listen {address}"));
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporary = temporary.map(|it| format!("{it}_temp_path {it};")).concat();
        let config = format!(
            "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary}\n{site} }}"
        );
        fs::write(dir.path().join("nginx.conf"), config).unwrap();
        let mut command = Command::new(target_dir().join("debian/usr/sbin/nginx"));
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(dir.path());
        let process = Process(command.spawn().unwrap());
        eventually("nginx listens", || TcpStream::connect(address).is_ok());
        Nginx { address, _process: process, _dir: dir }
    }
}

#[test]
fn a_body_that_is_not_wanted_leaves_its_connection_usable_or_says_that_it_closes() {
    let server = Server::with_config("server.limits.max_value_size = '50KiB'");
    let missing = "/v1/caches/missing/entries/k";
    for (request, header, status) in [
        (format!("PUT {K}"), "", "413"),
        (format!("PUT {K}?ttl=soon"), "", "400"),
        (format!("PUT {missing}/x?y"), "", "400"),
        (format!("PUT {K}"), "Origin: http://other.example\r\n", "403"),
        (format!("POST {K}"), "", "405"),
        ("PUT /nowhere".to_owned(), "", "404"),
        ("GET /healthz".to_owned(), "", "200"),
    ] {
        for size in [100_000, 3_000_000] {
            let head =
                format!("{request} HTTP/1.1\r\nHost: localhost\r\n{header}Content-Length: {size}");
            let replies =
                read_to_close(server.connect(&format!("{head}\r\n\r\n{}{LAST}", "x".repeat(size))));
            let replies = Vec::from_iter(replies.split("HTTP/1.1 ").skip(1));
            assert!(replies[0].starts_with(status), "{request}: {replies:?}");
            let says_close = replies[0].contains("Connection: close");
            assert_eq!(replies.len(), if says_close { 1 } else { 2 }, "{request}: {replies:?}");
            assert!(says_close || size < 1 << 20);
        }
    }
}

#[test]
fn a_refused_offer_of_a_body_is_not_taken_up() {
    let head = "HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 5\r\n\r\n";
    let reply = read_to_close(Server::start().connect(&format!("PUT {K}?ttl=soon {head}")));
    assert!(reply.starts_with("HTTP/1.1 400") && reply.contains("Connection: close"), "{reply}");
}

#[test]
fn no_reply_may_be_reused_without_asking() {
    let server = Server::start();
    let (miss, stored) = (server.get(K).is(404), server.put(K, "value").is(201));
    let unchanged = server.with_header("If-None-Match", stored.header("etag").unwrap());
    let listings =
        ["/v1/caches/default/keys", "/v1/admin/caches", "/readyz"].map(|it| server.get(it));
    for reply in [miss, server.get(K), server.call("HEAD", K), unchanged.get(K).is(304)]
        .iter()
        .chain(&listings)
    {
        assert_eq!(reply.header("cache-control"), Some("no-cache"));
    }
}

#[test]
fn a_fragment_or_a_compressed_body_is_not_stored() {
    let server = Server::start();
    server.put(K, "whole").is(201);
    for path in [K, "/v1/admin/caches/default", "/v1/admin/plugins/p"] {
        server
            .with_header("Content-Range", "bytes 0-1/5")
            .put(path, "{}")
            .problem(400, &["Content-Range"]);
        let refusal = server.with_header("Content-Encoding", "identity, GZIP").put(path, "{}");
        assert_eq!(
            refusal.problem(415, &["Content-Encoding"]).header("accept-encoding"),
            Some("identity")
        );
    }
    let coded = "HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: gzip, chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n";
    assert_mentions(&read_to_close(server.connect(&format!("PUT {K} {coded}{LAST}"))), &["501"]);
    assert_eq!(server.get(K).text(), "whole");
    server.with_header("Content-Encoding", "identity").put(K, "plain").is(204);
}

#[test]
fn a_request_needs_exactly_one_host_unless_it_is_of_http_1_0() {
    let server = Server::start();
    for (version, hosts, status) in [
        ("1.1", "", "400"),
        ("1.1", "Host: localhost\r\nHost: localhost\r\n", "400"),
        ("1.0", "Host: localhost\r\nHost: other.example\r\n", "400"),
        ("1.1", "Host: user@localhost\r\n", "400"),
        ("1.0", "", "200"),
    ] {
        let request = format!("GET /healthz HTTP/{version}\r\n{hosts}Connection: close\r\n\r\n");
        assert_eq!(&read_to_close(server.connect(&request))[9..12], status, "{request}");
    }
}

#[test]
fn a_page_behind_a_proxy_needs_its_name_to_be_allowed() {
    let server = Server::with_config(r#"server.allowed_hosts = ["cache.example"]"#);
    for (origin, site, host, status) in [
        ("https://cache.example", Some("same-origin"), "127.0.0.1:7070", 404),
        ("http://cache.example:8080", None, "127.0.0.1:7070", 404),
        ("http://cache.example:8080", None, "cache.example", 404),
        ("http://localhost:8080", Some("same-origin"), "127.0.0.1:7070", 404),
        // A name that has been pointed at the proxy.
        ("https://other.example", Some("same-origin"), "127.0.0.1:7070", 403),
        ("https://cache.example:8443", Some("same-site"), "127.0.0.1:7070", 403),
        ("http://cache.example:8080", None, "cache.example:7070", 403),
    ] {
        let page = server.with_header("Origin", origin).with_header("Host", host);
        let page = site.map_or(page.clone(), |site| page.with_header("Sec-Fetch-Site", site));
        assert_eq!(page.delete(K).status, status, "{origin} {site:?} {host}");
    }
}

#[test]
#[ignore = "needs Debian's packages; tests/run installs them"]
fn debian_nginx_passes_any_key_a_large_value_and_events() {
    let server = Server::with_config(r#"server.allowed_hosts = ["cache.example.com"]"#);
    let nginx = Nginx::before(&server);
    let (client, key) = (Client::new(nginx.address), "/v1/caches/default/entries/a//b%2F%20%25%FF");
    let mut events = client.subscribe("default", "");
    client.put(key, vec![7; 5 << 20]).is(201);
    assert_eq!(server.get(key).body.len(), 5 << 20);
    assert_eq!(events.next().unwrap()["kind"], "created");
}

#[test]
fn a_subscriber_that_reads_slowly_is_kept_and_told_what_it_has_missed() {
    let server =
        Server::with_config("server.limits = { client_timeout = '2s', max_event_queue = '1MiB' }");
    // With a small window, its reading shows at the server as it would across a network.
    let socket = rustix::net::socket(
        rustix::net::AddressFamily::INET,
        rustix::net::SocketType::STREAM,
        None,
    )
    .unwrap();
    rustix::net::sockopt::set_socket_recv_buffer_size(&socket, 4096).unwrap();
    rustix::net::connect(&socket, &server.address).unwrap();
    let mut stream = BufReader::with_capacity(1024, TcpStream::from(socket));
    stream
        .get_mut()
        .write_all(b"GET /v1/caches/default/events?values=true HTTP/1.0\r\n\r\n")
        .unwrap();
    stream.fill_buf().unwrap();
    (0..150).for_each(|_| _ = server.put(K, vec![b'x'; 50_000]));

    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(5) {
        stream.read_exact(&mut [0; 1000]).unwrap();
        std::thread::sleep(Duration::from_millis(50));
    }
    assert!(stream.lines().any(|line| line.unwrap() == "event: missed"));
}
