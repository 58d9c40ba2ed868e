//! Listing keys.

use serde_json::json;

use crate::support::Server;

const ENTRIES: &str = "/v1/caches/default/entries";
const KEYS: &str = "/v1/caches/default/keys";

#[test]
fn following_the_cursor_gives_each_key_with_the_prefix_once() {
    let server = Server::start();
    let wanted: Vec<_> = (10..45).map(|n| format!("a/{n}")).collect();
    for key in &wanted {
        server.put(&format!("{ENTRIES}/{key}"), "").is(201);
        server.put(&format!("{ENTRIES}/b{key}"), "").is(201);
    }
    let (mut listed, mut cursor, mut pages) = (Vec::new(), Some(0), 0);
    while let Some(at) = cursor {
        let page = server.get(&format!("{KEYS}?prefix=a%2F&limit=10&cursor={at}")).is(200).json();
        let keys = page["keys"].as_array().unwrap();
        listed.extend(keys.iter().map(|key| key["key"].as_str().unwrap().to_owned()));
        (cursor, pages) = (page["next_cursor"].as_u64(), pages + 1);
    }
    listed.sort();
    assert_eq!((listed, pages), (wanted, 4));
    assert_eq!(server.get(KEYS).json()["keys"].as_array().unwrap().len(), 70);
    assert_eq!(server.stat("default", "hits"), 0);
}

#[test]
fn binary_and_invalidated_keys_are_marked() {
    let server = Server::with_config("caches.default.action = 'invalidate'");
    server.put(&format!("{ENTRIES}/%FF%00"), "").is(201);
    server.put(&format!("{ENTRIES}/old"), "").is(201);
    server.call("PATCH", &format!("{ENTRIES}/old?ttl=now")).is(204);
    assert_eq!(
        server.get(&format!("{KEYS}?prefix=%FF")).json(),
        json!({ "keys": [{ "key_base64": "/wA=", "invalidated": false, "expires_in_ms": null }], "next_cursor": null })
    );
    assert_eq!(
        server.get(&format!("{KEYS}?prefix=o")).json()["keys"],
        json!([{ "key": "old", "invalidated": true, "expires_in_ms": null }])
    );
}

#[test]
fn bad_listing_parameters_are_refused_by_name() {
    let server = Server::start();
    for (query, name) in [("limit=0", "limit"), ("cursor=-1", "next_cursor"), ("prefx=a", "prefix")]
    {
        server.get(&format!("{KEYS}?{query}")).problem(400, &[name]);
    }
    server.get(&format!("{KEYS}?limit={0}&cursor={0}", u64::MAX)).is(200);
    server.get("/v1/caches/nope/keys").problem(404, &["no cache"]);
    server.delete(KEYS).is(405);
}
