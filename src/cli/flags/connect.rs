//! Reaching a server, for every command that needs one.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Mutex;

use anyhow::{Result, anyhow, ensure};
use clap::Args;

use super::read_file;
use crate::client::{self, Client, Code, ConnectError};
use crate::server::read_keys;
use crate::support::mutex::lock;
use crate::support::terminal::tell;

/// Which server a command calls, and with which credentials.
#[derive(Args)]
#[command(next_help_heading = "Connection")]
pub struct Connect {
    /// The server; https:// uses TLS
    #[arg(
        long,
        global = true,
        env = "NIGH_SERVER",
        value_name = "URL",
        default_value = "http://127.0.0.1:50051"
    )]
    pub server: String,

    /// The key to send; other users can read a command line, so prefer the variable or a file
    #[arg(long, global = true, env = "NIGH_API_KEY", value_name = "KEY", hide_env_values = true)]
    api_key: Option<String>,

    /// A file whose first key is sent
    #[arg(long, global = true, env = "NIGH_API_KEY_FILE", value_name = "FILE")]
    api_key_file: Option<PathBuf>,

    /// The authority that signed the server's certificate, as PEM, if the system does not know it
    #[arg(long, global = true, env = "NIGH_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,

    /// This client's certificate, as PEM, for mutual TLS
    #[arg(
        long,
        global = true,
        env = "NIGH_TLS_CLIENT_CERT",
        value_name = "FILE",
        alias = "tls-cert",
        requires = "tls_client_key"
    )]
    tls_client_cert: Option<PathBuf>,

    /// The private key of that certificate, as PEM
    #[arg(
        long,
        global = true,
        env = "NIGH_TLS_CLIENT_KEY",
        value_name = "FILE",
        alias = "tls-key",
        requires = "tls_client_cert"
    )]
    tls_client_key: Option<PathBuf>,
}

impl Connect {
    pub async fn client(&self) -> Result<Client> {
        let url = &self.server;
        let is_tls = url.starts_with("https://");
        ensure!(
            is_tls || url.starts_with("http://"),
            "--server is {url:?}, and must start with http:// or https://"
        );
        ensure!(
            is_tls || self.tls_ca.is_none() && self.tls_client_cert.is_none(),
            "the TLS options need an https:// URL in --server"
        );
        let mut builder = Client::builder(url).on_warning(print_warning);
        if let Some(path) = &self.tls_ca {
            builder = builder.tls_authority(read_file(path)?);
        }
        if let (Some(certificate), Some(key)) = (&self.tls_client_cert, &self.tls_client_key) {
            builder = builder.tls_identity(read_file(certificate)?, read_file(key)?);
        }
        if let Some(key) = &self.api_key {
            builder = builder.api_key(key);
        } else if let Some(path) = &self.api_key_file {
            builder = builder.api_key(&read_keys(path)?[0]);
        }
        builder.connect().await.map_err(|error| match error {
            ConnectError::Url(cause) => anyhow!("--server {url:?} is not a URL: {cause}"),
            ConnectError::Unreachable { .. } => anyhow!("{error}; check that `nigh serve` runs there, and check --server and its http:// or https://"),
            _ => error.into(),
        })
    }
}

/// A command may make many calls with one filter, so each warning is printed once.
fn print_warning(warning: &str) {
    static PRINTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if lock(&PRINTED).insert(warning.into()) {
        tell(format_args!("warning: {warning}"));
    }
}

/// A failed call, with what to do about it.
pub fn explain(error: client::Error) -> anyhow::Error {
    let advice = match error.code() {
        Code::Unauthenticated => "; give a key with --api-key-file or NIGH_API_KEY",
        Code::PermissionDenied => "; give one that may write",
        Code::NotFound if error.reason().as_deref() == Some("ZONE_NOT_FOUND") => {
            "; `nigh zones list` shows those that do"
        }
        Code::Unimplemented if error.message().is_empty() => {
            "the server does not have this call; upgrade it"
        }
        Code::NotFound => "; `nigh collections list` shows those that do",
        Code::AlreadyExists => "; choose another name, or delete it first",
        Code::Unknown | Code::Cancelled | Code::Internal => {
            "; the server may have stopped, or may expect TLS or a client certificate"
        }
        _ => "",
    };
    anyhow!("{}{advice}", error.message())
}
