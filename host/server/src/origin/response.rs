//! A whole response as one value, in the form that `http-freshness` reads.

use hyper::header::{CONNECTION, CONTENT_ENCODING, CONTENT_LENGTH};
use hyper::http::response::Parts;

/// Fields that describe one connection, which a cache does not store (RFC 9111, 3.1).
pub const HOP_BY_HOP: [&str; 10] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authentication-info",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// The status line, the end-to-end fields, a true `content-length`, a blank line and `body`, which is decoded.
pub fn whole(head: &Parts, body: &[u8]) -> Vec<u8> {
    let listed = head.headers.get_all(CONNECTION).iter();
    let listed = listed.flat_map(|names| names.as_bytes().split(|&byte| byte == b','));
    let dropped: Vec<_> =
        listed.map(<[u8]>::trim_ascii).chain(HOP_BY_HOP.map(str::as_bytes)).collect();

    let mut value = format!("HTTP/1.1 {}\r\n", head.status).into_bytes();
    for (name, field) in
        head.headers.iter().filter(|(name, _)| ![CONTENT_LENGTH, CONTENT_ENCODING].contains(name))
    {
        let name = name.as_str().as_bytes();
        if !dropped.iter().any(|dropped| dropped.eq_ignore_ascii_case(name)) {
            value.extend([name, b": ", field.as_bytes(), b"\r\n"].concat());
        }
    }
    value.extend(format!("content-length: {}\r\n\r\n", body.len()).bytes());
    value.extend_from_slice(body);
    value
}
