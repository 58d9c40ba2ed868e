//! Whom this program trusts when it is an HTTPS client.

use std::env;
use std::path::Path;

use anyhow::{Context, Result};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::identity::read_certificates;

const ROOTS_VAR: &str = "SSL_CERT_FILE";

/// Trusts the roots in `SSL_CERT_FILE` if that is set, and otherwise the bundled ones.
pub fn config_for(url: &str) -> Result<TlsConfig> {
    let file = env::var_os(ROOTS_VAR).filter(|path| !path.is_empty() && url.starts_with("https:"));
    let roots = match file.as_ref().map(Path::new) {
        Some(path) => read_roots(path)
            .with_context(|| format!("cannot use {}, which {ROOTS_VAR} names", path.display()))?,
        None => RootCerts::WebPki,
    };
    Ok(TlsConfig::builder().root_certs(roots).build())
}

fn read_roots(path: &Path) -> Result<RootCerts> {
    let certificates = read_certificates(path)?;
    let roots =
        Vec::from_iter(certificates.iter().map(|der| Certificate::from_der(der).to_owned()));
    Ok(RootCerts::new_with_certs(&roots))
}

/// Why a request failed, with the fix for the usual faults of a private certificate.
pub fn describe(error: &ureq::Error) -> String {
    let text = error.to_string();
    let text = text.trim_start_matches("io: ");
    if text.contains("UnknownIssuer") {
        return format!("{text}; to trust a private authority, set {ROOTS_VAR}");
    }
    if text.contains("CaUsedAsEndEntity") {
        return "the server's certificate is marked as an authority; \
                make it with basicConstraints=CA:FALSE"
            .to_owned();
    }
    text.to_owned()
}
