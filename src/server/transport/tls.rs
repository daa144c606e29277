//! The server's side of TLS.

use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

/// The contents of the PEM files.
pub struct Tls {
    pub certificates: Vec<u8>,
    pub key: Vec<u8>,
    /// If it is set, every client needs a certificate from it.
    pub client_authority: Option<Vec<u8>>,
}

type Error = Box<dyn std::error::Error + Send + Sync>;

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Error> {
    Ok(CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>()?)
}

impl Tls {
    pub fn acceptor(&self, has_http1: bool) -> Result<TlsAcceptor, Error> {
        // Deprecated for lack of post-quantum key exchange. The client and NATS use it too.
        #[allow(deprecated)]
        let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
        let clients = match &self.client_authority {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(authority) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates(authority)?);
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                    .build()?
            }
        };
        let key = PrivateKeyDer::from_pem_slice(&self.key)?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(clients)
            .with_single_cert(certificates(&self.certificates)?, key)?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        config.alpn_protocols.extend(has_http1.then(|| b"http/1.1".to_vec()));
        Ok(Arc::new(config).into())
    }
}
