//! Whom this program trusts when it is an HTTPS client.

use std::env;
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::identity::read_certificates;

const ROOTS_VAR: &str = "SSL_CERT_FILE";

/// For the commands.
pub fn config_for(url: &str) -> Result<TlsConfig> {
    let roots = own_roots(url)?.map_or(RootCerts::WebPki, |roots| {
        RootCerts::new_with_certs(&Vec::from_iter(
            roots.iter().map(|der| Certificate::from_der(der).to_owned()),
        ))
    });
    Ok(TlsConfig::builder().root_certs(roots).build())
}

/// For origins.
pub fn rustls_config_for(url: &str) -> Result<ClientConfig> {
    let mut store = RootCertStore::empty();
    match own_roots(url)? {
        Some(roots) => _ = store.add_parsable_certificates(roots),
        None => store.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned()),
    }
    let builder = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
    Ok(builder
        .with_safe_default_protocol_versions()?
        .with_root_certificates(store)
        .with_no_client_auth())
}

/// The roots in `SSL_CERT_FILE`, which if it is set take the place of the bundled ones.
fn own_roots(url: &str) -> Result<Option<Vec<CertificateDer<'static>>>> {
    let file = env::var_os(ROOTS_VAR).filter(|path| !path.is_empty() && url.starts_with("https:"));
    let read = |path: &Path| {
        read_certificates(path)
            .with_context(|| format!("cannot use {}, which {ROOTS_VAR} names", path.display()))
    };
    file.as_ref().map(Path::new).map(read).transpose()
}

/// Why a request failed, with the fix for the usual faults of a private certificate.
pub fn describe(error: &impl Display) -> String {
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
    if text.contains("close_notify") {
        return "the connection was closed without TLS's closing message".to_owned();
    }
    text.to_owned()
}
