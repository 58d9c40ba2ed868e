//! The certificate that both listeners present.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use arc_swap::ArcSwap;
use serde::Deserialize;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::server::TlsStream;

use crate::text;

/// `[server.tls]`. Both are PEM.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsFiles {
    pub cert: PathBuf,
    pub key: PathBuf,
}

pub struct Identity {
    files: TlsFiles,
    config: ArcSwap<ServerConfig>,
}

impl Identity {
    pub fn load(files: TlsFiles) -> Result<Arc<Self>> {
        Ok(Arc::new(Identity { config: ArcSwap::from_pointee(files.read()?), files }))
    }

    /// Gives new connections what the files hold now, unless that is unusable.
    pub fn reload(&self) {
        match self.files.read() {
            Ok(config) => {
                self.config.store(Arc::new(config));
                tracing::info!("certificate reloaded");
            }
            Err(error) => tracing::error!("the old certificate stays: {error:#}"),
        }
    }

    pub async fn accept(&self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        TlsAcceptor::from(self.config.load_full()).accept(stream).await
    }
}

impl TlsFiles {
    fn read(&self) -> Result<ServerConfig> {
        let (cert, key) = (self.cert.display(), self.key.display());
        let chain = read_certificates(&self.cert)
            .with_context(|| format!("cannot use `server.tls.cert`, {cert}"))?;
        let private =
            read_key(&self.key).with_context(|| format!("cannot use `server.tls.key`, {key}"))?;
        let builder = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
        let config = builder
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, private);
        config.with_context(|| format!("{key} must be the key of the first certificate in {cert}"))
    }
}

pub(super) fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: Vec<_> =
        CertificateDer::pem_slice_iter(&read_pem(path)?).collect::<Result<_, _>>()?;
    ensure!(!found.is_empty(), "it holds no certificate in PEM form");
    Ok(found)
}

/// The parser's own errors may quote the file.
fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_slice(&read_pem(path)?)
        .map_err(|_| anyhow!("it holds no private key in PEM form, or only one with a passphrase"))
}

fn read_pem(path: &Path) -> io::Result<Vec<u8>> {
    let mut pem = Vec::new();
    text::decoder(File::open(path)?).read_to_end(&mut pem).map(|_| pem)
}
