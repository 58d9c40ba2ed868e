//! Reading and writing through over the Redis protocol.

use std::net::{SocketAddr, TcpStream};

use serde_json::{Value, json};

use super::mock::Mock;
use crate::support::{Client, Server, assert_mentions, eventually, read_to_close, serve};

pub fn server_with_db(origin: &Mock, mut more: Value) -> Server {
    let server = Server::run(serve().args(["--resp", "127.0.0.1:0"]));
    more["db"] = json!(1);
    server.put_cache("c", origin.settings(more)).is(201);
    server
}

pub fn send(server: &Server, commands: &str) -> TcpStream {
    let log = server.log();
    let address = log.split_once("redis://").unwrap().1.lines().next().unwrap();
    Client::new(address.parse::<SocketAddr>().unwrap())
        .connect(&format!("SELECT 1\r\n{commands}\r\n"))
}

/// The replies to inline commands in database 1, with spaces for line ends.
pub fn ask(server: &Server, commands: &[&str]) -> String {
    let sent = send(server, &format!("{}\r\nQUIT", commands.join("\r\n")));
    let replies = read_to_close(sent).replace("\r\n", " ");
    replies.strip_prefix("+OK ").unwrap().strip_suffix(" +OK ").unwrap().to_owned()
}

#[test]
fn get_and_mget_read_through_except_in_a_transaction() {
    let origin = Mock::serving("v");
    let server = server_with_db(&origin, json!({}));
    assert_eq!(ask(&server, &["GET a", "MGET a b c"]), "$1 v *3 $1 v $1 v $1 v");
    assert_eq!(
        ask(&server, &["MULTI", "GET d", "MGET a e", "EXEC", "EXISTS f"]),
        "+OK +QUEUED +QUEUED *2 $-1 *2 $1 v $-1 :0"
    );
    let mut lines = origin.lines();
    lines.sort();
    assert_eq!(lines, ["GET /items/a", "GET /items/b", "GET /items/c"]);
    origin.answer(404, "");
    assert_eq!(ask(&server, &["GET d", "MGET d a"]), "$-1 *2 $-1 $1 v");
}

#[test]
fn a_failing_origin_is_an_error_reply_or_a_stale_value() {
    let origin = Mock::serving("");
    let more = json!({ "stale_if_error": "1h", "origin": { "write_through": true } });
    let server = server_with_db(&origin, more);
    assert_eq!(ask(&server, &["SET a old PX 10", "SET b kept"]), "+OK +OK");
    eventually("the entry expires", || server.stat("c", "expired") == 1);
    origin.answer(500, "");
    for command in ["GET c", "MGET b c", "SET b new", "DEL b"] {
        let reply = ask(&server, &[command]);
        assert!(reply.starts_with("-ERR "), "{command}: {reply}");
        assert_mentions(&reply, &["answered 500"]);
    }
    assert_eq!(ask(&server, &["GET a", "MGET a b"]), "$3 old *2 $3 old $4 kept");
}
