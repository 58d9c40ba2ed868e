//! The origin's URL, with a place for the key.

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hyper::Uri;
use hyper::header::HeaderValue;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use crate::net;

const KEY: &str = "{key}";
const EXAMPLE: &str = "https://example.com/orders/{key}";
/// All but RFC 3986's unreserved characters.
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Debug, thiserror::Error)]
pub enum UnfitKey {
    #[error(
        "the key would lead to another path of the origin, as it is empty or has `.` or `..` as a segment; use another key"
    )]
    LeavesPath,
    #[error("the key is too long for the origin's URL; shorten it")]
    TooLong,
}

pub struct Template {
    site: String,
    /// The path and query, on either side of the key.
    before: String,
    after: String,
    authorization: Option<HeaderValue>,
}

impl Template {
    /// No error quotes `url`, which may hold a secret.
    pub fn parse(url: &str) -> Result<Self> {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        ensure!(
            scheme == "http" || scheme == "https",
            "origin.url must start with http:// or https://, as in {EXAMPLE}"
        );
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        ensure!(
            !authority.contains(KEY),
            "origin.url has {KEY} before its path, where a key could choose the host; move it, as in {EXAMPLE}"
        );
        let Some((before, after)) = target.split_once(KEY).filter(|(_, rest)| !rest.contains(KEY))
        else {
            bail!("origin.url must have {KEY} exactly once, as in {EXAMPLE}");
        };
        let (user, host) =
            authority.rsplit_once('@').map_or((None, authority), |(user, host)| (Some(user), host));
        let template = Template {
            site: format!("{scheme}://{host}"),
            before: if before.starts_with('/') { before.to_owned() } else { format!("/{before}") },
            after: after.to_owned(),
            authorization: user.map(basic).transpose()?,
        };
        let is_sound = !rest.contains('#')
            && [before, after].into_iter().all(is_encoded)
            && template.url(b"key").is_ok_and(|url| net::has_sound_authority(&url));
        ensure!(
            is_sound,
            "origin.url is not a valid URL; check the host and port, and percent-encode spaces, `#`, `%` and the like"
        );
        Ok(template)
    }

    /// The scheme, host and port, which are safe to show.
    pub fn site(&self) -> &str {
        &self.site
    }

    pub fn authorization(&self) -> Option<&HeaderValue> {
        self.authorization.as_ref()
    }

    pub fn url(&self, key: &[u8]) -> Result<Uri, UnfitKey> {
        if !self.before.contains('?') && self.leaves_path(key) {
            return Err(UnfitKey::LeavesPath);
        }
        let Template { site, before, after, .. } = self;
        let url = format!("{site}{before}{}{after}", percent_encode(key, ENCODED));
        url.try_into().map_err(|_| UnfitKey::TooLong)
    }

    /// Encoding is not enough: many servers decode a path first, and then resolve its dot segments.
    /// Some also take `\` for `/`, or drop what follows `;` in a segment.
    fn leaves_path(&self, key: &[u8]) -> bool {
        let start = self.before.rsplit('/').next().unwrap_or_default();
        let end = self.after.split(['/', '?']).next().unwrap_or_default();
        let segment: Vec<u8> = percent_decode_str(start)
            .chain(key.iter().copied())
            .chain(percent_decode_str(end))
            .collect();
        let mut names = segment
            .split(|byte| matches!(byte, b'/' | b'\\'))
            .map(|part| part.split(|&byte| byte == b';').next().unwrap_or_default());
        names.clone().all(<[u8]>::is_empty) || names.any(|name| matches!(name, b"." | b".."))
    }
}

/// `url` with `***` for its password, or for its user if that stands alone, as a token does.
pub fn mask_password(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
    let authority = &rest[..rest.find(['/', '?']).unwrap_or(rest.len())];
    let Some((credentials, _)) = authority.rsplit_once('@') else { return url.to_owned() };
    let user = credentials.split_once(':').filter(|(_, password)| !password.is_empty());
    let shown = user.map_or(String::new(), |(user, _)| format!("{user}:"));
    format!("{scheme}://{shown}***{}", &rest[credentials.len()..])
}

/// Whether `text` needs no more encoding, and has no escape that a key could complete.
fn is_encoded(text: &str) -> bool {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    text.bytes().all(|byte| byte.is_ascii_graphic() && !b"{}".contains(&byte))
        && text.split('%').skip(1).all(is_escape)
}

fn basic(user: &str) -> Result<HeaderValue> {
    let mut pair: Vec<u8> = percent_decode_str(user).collect();
    pair.extend((!user.contains(':')).then_some(b':'));
    let header = HeaderValue::try_from(format!("Basic {}", STANDARD.encode(pair)));
    let mut header = header.context("origin.url has a user or password that cannot be sent")?;
    header.set_sensitive(true);
    Ok(header)
}
