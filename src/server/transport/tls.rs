//! TLS, for the calls that a server takes and for those that it makes to other nodes.

use std::sync::Arc;

use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::pinning::{ClientsOrNodes, IsNode, PinnedNode, fingerprint};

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

fn provider() -> Arc<CryptoProvider> {
    // Deprecated for lack of post-quantum key exchange. The client and NATS use it too.
    #[allow(deprecated)]
    Arc::new(tokio_rustls::rustls::crypto::ring::default_provider())
}

impl Tls {
    /// By which other nodes know this one's certificate.
    pub fn fingerprint(&self) -> Result<Vec<u8>, Error> {
        Ok(fingerprint(certificates(&self.certificates)?.first().ok_or("there is no certificate")?))
    }

    /// For calling the node whose certificate has this fingerprint. It offers this server's own.
    pub fn connector(&self, fingerprint: Vec<u8>) -> Result<TlsConnector, Error> {
        let provider = provider();
        let algorithms = provider.signature_verification_algorithms;
        let key = PrivateKeyDer::from_pem_slice(&self.key)?;
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(PinnedNode { fingerprint, algorithms }))
            .with_client_auth_cert(certificates(&self.certificates)?, key)?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Arc::new(config).into())
    }

    pub fn acceptor(&self, has_http1: bool, is_node: IsNode) -> Result<TlsAcceptor, Error> {
        let provider = provider();
        let clients = match &self.client_authority {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(authority) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates(authority)?);
                let clients =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
                Arc::new(ClientsOrNodes { clients: clients.build()?, is_node })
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
