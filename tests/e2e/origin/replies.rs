//! Replies as real servers send them: coded, chunked, and cut short.

use std::io::Write;

use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};
use serde_json::json;

use super::mock::Mock;
use super::{KEY, server_with};
use crate::support::Server;

const ORDER: &[u8] = br#"{"status":"closed"}"#;
/// `ORDER` as Node's zlib and the `zstd` command write it.
const BROTLI: &[u8] =
    b"\x1b\x12\x00\xf8\xa5\x45\x74\xf6\xfa\xa6\x24\x94\x70\x52\x15\x88\xd2\x58\xc6\x01";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd\x04\x58\x99\x00\x00\x7b\x22\x73\x74\x61\x74\x75\x73\x22\x3a\x22\x63\x6c\x6f\x73\x65\x64\x22\x7d\xf9\xf8\x90\x55";

macro_rules! coded {
    ($encoder:ident, $bytes:expr) => {{
        let mut encoder = $encoder::new(Vec::new(), Compression::default());
        encoder.write_all($bytes).unwrap();
        encoder.finish().unwrap()
    }};
}

fn reply(headers: &str, body: &[u8]) -> Vec<u8> {
    [b"HTTP/1.1 200 OK\r\nConnection: close\r\n", headers.as_bytes(), b"\r\n\r\n", body].concat()
}

fn chunked(body: &[u8]) -> Vec<u8> {
    [
        format!("{:x};name=\"value\"\r\n", body.len()).as_bytes(),
        body,
        b"\r\n0;last\r\nTrailer: 1\r\n\r\n",
    ]
    .concat()
}

#[test]
fn a_body_is_decoded_so_that_the_policy_can_read_it() {
    let origin = Mock::serving("");
    let policy = json!({ "policy": { "plugin": "field-rules", "config": "status,closed,2h" } });
    let (server, gzip) = (server_with(origin.settings(policy)), coded!(GzEncoder, ORDER));
    let replies = [
        ("Content-Encoding: GZIP", gzip.clone()),
        (
            "Content-Encoding: x-gzip",
            [coded!(GzEncoder, &ORDER[..5]), coded!(GzEncoder, &ORDER[5..])].concat(),
        ),
        ("Content-Encoding: deflate", coded!(ZlibEncoder, ORDER)),
        ("Content-Encoding: identity, deflate", coded!(DeflateEncoder, ORDER)),
        ("Content-Encoding: br", BROTLI.to_vec()),
        ("Content-Encoding: zstd", ZSTD.to_vec()),
        ("Transfer-Encoding: chunked", chunked(ORDER)),
        ("Transfer-Encoding: gzip", gzip.clone()),
        (
            "Content-Encoding: gzip\r\nTransfer-Encoding: deflate, chunked",
            chunked(&coded!(ZlibEncoder, &gzip)),
        ),
    ];
    for (headers, body) in replies {
        origin.answer_raw(&reply(headers, &body));
        assert_eq!(
            server.get(KEY).is(200).expires_in_hours(2).text().as_bytes(),
            ORDER,
            "{headers}"
        );
        server.delete(KEY);
        origin.answer_raw(&reply(headers, &body[..body.len() - 3]));
        server.get(KEY).problem(502, &["the origin"]);
    }

    server
        .put_cache("c", origin.settings(json!({ "origin": { "include_headers": true } })))
        .is(200);
    origin.answer_raw(&reply("Content-Encoding: gzip", &gzip));
    assert_eq!(
        server.get(KEY).text().as_bytes(),
        [b"HTTP/1.1 200 OK\r\ncontent-length: 19\r\n\r\n", ORDER].concat()
    );
}

#[test]
fn a_body_that_cannot_be_decoded_or_grows_too_large_is_502() {
    let origin = Mock::serving("");
    let server = Server::with_config("server.limits.max_value_size = 2000");
    server.put_cache("c", origin.settings(json!({}))).is(201);
    let mut damaged = ZSTD.to_vec();
    damaged[15] ^= 1;
    let replies = [
        ("compress", ORDER.to_vec(), "`compress`"),
        ("gzip", ORDER.to_vec(), "not sound gzip"),
        ("zstd", damaged, "checksum"),
        ("gzip", coded!(GzEncoder, &[0; 1 << 20]), "max_value_size"),
    ];
    for (coding, body, cause) in replies {
        origin.answer_raw(&reply(&format!("Content-Encoding: {coding}"), &body));
        server.get(KEY).problem(502, &[cause]);
    }
    assert_eq!(server.stat("c", "entries"), 0);
}

#[test]
fn a_reply_without_a_length_that_ends_in_a_reset_is_not_stored() {
    let origin = Mock::serving("");
    let server = server_with(origin.settings(json!({})));
    origin.answer_raw(&reply("Server: mock", b"half"));
    assert_eq!(server.get("/v1/caches/c/entries/whole").is(200).text(), "half");
    origin.end_with_resets();
    server.get(KEY).problem(502, &["the origin", "reset"]);
    server.call("HEAD", KEY).is(404);
}
