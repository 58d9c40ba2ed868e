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
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ServerConfig};
use tokio_rustls::server::TlsStream;

use crate::text;

const KEY_KINDS: &str =
    "it must be RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519";
/// The algorithm 1.2.840.113549.1.1.10 in DER, which a PKCS #8 key names in its first bytes.
const RSA_PSS: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0a";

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
        config.map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                anyhow!(error).context(format!("{key} must be the key of the first certificate in {cert}"))
            }
            // The variant is of a crate that rustls does not export.
            _ if format!("{error:?}").contains("UnsupportedCertVersion") => anyhow!(
                "cannot use `server.tls.cert`, {cert}: it is an X.509 version 1 certificate, and only version 3 \
                 is supported; issue it again with an extension such as subjectAltName"
            ),
            rustls::Error::InvalidCertificate(_) => {
                anyhow!(error).context(format!("cannot use `server.tls.cert`, {cert}"))
            }
            _ => anyhow!(error).context(format!("cannot use `server.tls.key`, {key}: {KEY_KINDS}")),
        })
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
    let key = PrivateKeyDer::from_pem_slice(&read_pem(path)?).map_err(|_| {
        anyhow!("it holds no private key in PEM form, or only one with a passphrase")
    })?;
    let is_rsa_pss = key.secret_der().windows(RSA_PSS.len()).take(16).any(|it| it == RSA_PSS);
    ensure!(!is_rsa_pss, "it is an RSA-PSS key, which is not supported; {KEY_KINDS}");
    Ok(key)
}

fn read_pem(path: &Path) -> io::Result<Vec<u8>> {
    let mut pem = Vec::new();
    text::decoder(File::open(path)?).read_to_end(&mut pem).map(|_| pem)
}
