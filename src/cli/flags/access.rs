//! The flags of `nigh serve` that say who may call.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use tokio::net::TcpListener;

use super::read_file;
use crate::server::{Keys, Tls};

/// Keys, TLS, and whether the server may go without them.
#[derive(Args)]
#[command(next_help_heading = "Access")]
pub struct Access {
    /// Keys that may make every call, one a line; read again on SIGHUP
    #[arg(long, env = "NIGH_API_KEY_FILE", value_name = "FILE")]
    api_key_file: Option<PathBuf>,

    /// Keys that may only read, one a line; read again on SIGHUP
    #[arg(long, env = "NIGH_READ_ONLY_API_KEY_FILE", value_name = "FILE")]
    read_only_api_key_file: Option<PathBuf>,

    /// Serve TLS with this certificate chain, as PEM
    #[arg(long, env = "NIGH_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// The certificate's private key, as PEM
    #[arg(long, env = "NIGH_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Accept only clients with a certificate from this authority, as PEM
    #[arg(long, env = "NIGH_TLS_CLIENT_CA", value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,

    /// Listen beyond loopback with neither keys nor client certificates
    #[arg(long, env = "NIGH_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    allow_anonymous: bool,
}

impl Access {
    pub fn keys(&self) -> Result<Keys> {
        Ok(Keys::load(self.api_key_file.clone(), self.read_only_api_key_file.clone())?)
    }

    pub fn tls(&self) -> Result<Option<Tls>> {
        let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) else {
            return Ok(None);
        };
        Ok(Some(Tls {
            certificates: read_file(certificate)?,
            key: read_file(key)?,
            client_authority: self.tls_client_ca.as_deref().map(read_file).transpose()?,
        }))
    }

    /// Checks who could call before anything listens.
    pub async fn listen(&self, address: &str, keys: &Keys) -> Result<TcpListener> {
        let failed = || format!("cannot listen on {address}; give --listen a free HOST:PORT");
        let resolved: Vec<_> =
            tokio::net::lookup_host(address).await.with_context(failed)?.collect();
        if !resolved.iter().all(|address| address.ip().to_canonical().is_loopback()) {
            ensure!(
                keys.are_required() || self.tls_client_ca.is_some() || self.allow_anonymous,
                "anyone who can reach {address} could read and delete everything; give --api-key-file, --tls-client-ca or --allow-anonymous"
            );
            if keys.are_required() && self.tls_cert.is_none() {
                tracing::warn!("keys will cross the network unencrypted; consider --tls-cert");
            }
        }
        TcpListener::bind(&resolved[..]).await.with_context(failed)
    }
}
