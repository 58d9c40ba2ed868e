//! Hashes and sets, where Wane does more than Redis.

use std::collections::BTreeSet;

use super::{connect, start};
use crate::support::assert_mentions;

#[test]
fn a_policy_expires_a_session_by_its_fields() {
    let server = start(
        r#"[caches.default]
        client_ttl = "shorten"
        policy = { plugin = "cel", config = "has(value.role) && value.role == 'admin' ? duration('1h') : default" }"#,
    );
    let mut client = connect(&server);
    let session = || server.get("/v1/caches/default/entries/s");
    client.check("HSET s user ada", "1").check("EXPIRE s 36000", "1");
    session().expires_in_hours(10);
    client.check("HSET s role admin", "1");
    session().expires_in_hours(1);
    client.check("EXPIRE s 36000", "1");
    session().expires_in_hours(1);
    client.check("HDEL s role", "1");
    session().expires_in_hours(10);
}

#[test]
fn http_reads_them_as_json_and_replaces_them_with_a_string() {
    let server = start("");
    let mut client = connect(&server);
    client.check("HSET h b 1 a \"", "2").check("SADD s x y", "2");
    let hash = server.get("/v1/caches/default/entries/h").is(200);
    assert_eq!(hash.text(), r#"{"b":"1","a":"\""}"#);
    assert_eq!(hash.header("content-type"), Some("application/json"));
    assert_eq!(server.get("/v1/caches/default/entries/s").text(), r#"["x","y"]"#);

    let if_unchanged = server.with_header("If-Match", hash.header("etag").unwrap());
    if_unchanged.put("/v1/caches/default/entries/s", "{}").is(412);
    if_unchanged.put("/v1/caches/default/entries/h", "{}").is(204);
    client.check("TYPE h", "string").check("TYPE s", "set");
}

#[test]
fn one_that_would_grow_too_large_is_left_as_it_was() {
    let server = start("server.limits.max_value_size = \"1KiB\"");
    let (mut client, half) = (connect(&server), "x".repeat(600));
    client.check(&format!("SADD s a{half}"), "1").check(&format!("SADD t b{half}"), "1");
    for command in
        [format!("SADD s small c{half}"), format!("SMOVE t s b{half}"), "SUNIONSTORE s s t".into()]
    {
        assert_mentions(&client.ask(&command), &["-ERR", "max_value_size"]);
        client.check("SCARD s", "1").check("SCARD t", "1");
    }
}

#[test]
fn a_large_one_is_scanned_and_drawn_from_in_parts() {
    let server = start("");
    let mut client = connect(&server);
    let members = BTreeSet::from_iter((0..3000).map(|number| format!("m{number}")));
    client.check(&format!("SADD s {}", Vec::from_iter(members.clone()).join(" ")), "3000");
    let (mut scanned, mut cursor, mut pages) = (BTreeSet::new(), "0".to_owned(), 0);
    while cursor != "0" || pages == 0 {
        let page = client.call(&["SSCAN", "s", &cursor, "COUNT", "100"]);
        scanned.extend(page.items()[1].items().iter().map(ToString::to_string));
        (cursor, pages) = (page.items()[0].to_string(), pages + 1);
    }
    assert!(scanned == members && pages > 20, "{pages} pages");

    let mut popped = BTreeSet::from([client.ask("SPOP s")]);
    for _ in 0..3 {
        popped.extend(client.call(&["SPOP", "s", "1000"]).items().iter().map(ToString::to_string));
    }
    assert_eq!(popped, members);
    client.check("EXISTS s", "0").check("SADD s x", "1");
    assert_mentions(&client.ask("SRANDMEMBER s -1000000000000"), &["-ERR", "max_resp_buffer"]);
}
