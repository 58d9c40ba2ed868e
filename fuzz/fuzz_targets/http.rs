//! Query strings, headers, and an origin's URL and compressed reply.
//!
//! The input is a line of text, and then a key.

#![no_main]
#![expect(dead_code, reason = "the server uses the rest")]

#[path = "../../host/server/src/http/accept.rs"]
mod accept;
#[path = "../../host/server/src/origin/coding.rs"]
mod coding;
#[path = "../../host/server/src/http/conditions.rs"]
mod conditions;
#[path = "../../host/server/src/http/query.rs"]
mod query;
#[path = "../../host/server/src/origin/template.rs"]
mod template;

use hyper::header::{ACCEPT, CONTENT_ENCODING, HeaderMap, HeaderValue, IF_MATCH, IF_NONE_MATCH};
use hyper::{StatusCode, Uri};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use conditions::{Conditions, ETag, Unmet};
use template::Template;

/// In place of the server's, which needs the cache.
#[derive(Debug)]
struct Problem;

impl Problem {
    fn new(_status: StatusCode, _detail: &str) -> Self {
        Problem
    }

    fn bad_request(_detail: String) -> Self {
        Problem
    }
}

type Result<T> = std::result::Result<T, Problem>;

/// In place of the server's, which needs tokio. It lets more URLs through.
mod net {
    pub fn has_sound_authority(url: &super::Uri) -> bool {
        url.authority().is_some()
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut parts = data.splitn(2, |&byte| byte == b'\n');
    let [line, key] = [(); 2].map(|()| parts.next().unwrap_or_default());
    tag_added_to_a_list_is_found(line, key);
    if let Ok(header) = HeaderValue::from_bytes(line) {
        let headers = HeaderMap::from_iter([(ACCEPT, header.clone()), (CONTENT_ENCODING, header)]);
        assert!(accept::quality(&headers, "text/plain").is_none_or(|it| (0.0..=1.0).contains(&it)));
        let body = coding::decode(&headers, key.to_vec(), 4096).ok().flatten();
        assert!(body.is_none_or(|body| body.len() <= 4096 || body == key));
    }
    if let Ok(line) = str::from_utf8(line) {
        key_added_to_a_query_is_found(line, key);
        key_chooses_neither_host_nor_directory(line, key);
    }
});

fn tag_added_to_a_list_is_found(list: &[u8], value: &[u8]) {
    let Ok(header) = HeaderValue::from_bytes(list) else { return };
    let alone = HeaderMap::from_iter([(IF_MATCH, header)]);
    if Conditions::parse(&alone).is_err() || list == b"*" {
        return;
    }
    let longer = [list, b",", ETag::of(value).to_header().as_bytes()].concat();
    let longer = HeaderValue::from_bytes(&longer).unwrap();
    let both = HeaderMap::from_iter([(IF_MATCH, longer.clone()), (IF_NONE_MATCH, longer)]);
    assert!(Conditions::parse(&both).unwrap().unmet_by(Some(value)) == Some(Unmet::Unchanged));
}

fn key_added_to_a_query_is_found(text: &str, key: &[u8]) {
    let has_room = matches!(query::parse(Some(text), ["key", "ttl"]), Ok([None, _]));
    let longer = format!("{text}&key={}", percent_encode(key, NON_ALPHANUMERIC));
    let found = query::parse(Some(&longer), ["key", "ttl"]).ok().and_then(|[key, _]| key);
    assert_eq!(found.as_deref(), has_room.then_some(key));
}

fn key_chooses_neither_host_nor_directory(text: &str, key: &[u8]) {
    let Ok(template) = Template::parse(text) else { return };
    let (plain, Ok(url)) = (template.url(b"key").unwrap(), template.url(key)) else { return };
    let shape = |url: &Uri| {
        let path: Vec<u8> = percent_decode_str(url.path()).collect();
        let ups = path.split(|byte| b"/\\".contains(byte)).filter(|name| name == b"..").count();
        let separators = url.to_string().matches(['/', '?', '&', '#']).count();
        (url.authority().cloned(), ups, separators)
    };
    assert_eq!(shape(&url), shape(&plain));
}
