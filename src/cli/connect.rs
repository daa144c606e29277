//! Reaching a server, for every command that needs one.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Request, Status};

use super::proto::spatial_index_service_client::SpatialIndexServiceClient;
use crate::server::read_keys;

pub type Client = SpatialIndexServiceClient<InterceptedService<Channel, Bearer>>;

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

#[derive(Clone)]
pub struct Bearer(Option<MetadataValue<Ascii>>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

impl Connect {
    pub async fn client(&self) -> Result<Client> {
        // `Get` answers in one message of any size.
        Ok(Client::new(self.open().await?).max_decoding_message_size(usize::MAX))
    }

    pub async fn open(&self) -> Result<InterceptedService<Channel, Bearer>> {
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
        let mut endpoint = Endpoint::from_shared(url.clone())
            .with_context(|| format!("--server {url:?} is not a URL"))?;
        if is_tls {
            endpoint = endpoint.tls_config(self.tls()?).context("cannot use the TLS options")?;
        }
        let bearer = self.bearer()?;
        let timeout = Duration::from_secs(10);
        let endpoint = endpoint.connect_timeout(timeout).http2_keep_alive_interval(timeout);
        let channel = endpoint.connect().await.map_err(|error| {
            let cause = anyhow::Error::from(error).root_cause().to_string();
            anyhow!("cannot reach {url}: {cause}; check that `nigh serve` runs there, and check --server and its http:// or https://")
        })?;
        Ok(InterceptedService::new(channel, bearer))
    }

    fn tls(&self) -> Result<ClientTlsConfig> {
        let mut tls = match &self.tls_ca {
            Some(path) => {
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_file(path)?))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let (Some(certificate), Some(key)) = (&self.tls_client_cert, &self.tls_client_key) {
            tls = tls.identity(Identity::from_pem(read_file(certificate)?, read_file(key)?));
        }
        Ok(tls)
    }

    fn bearer(&self) -> Result<Bearer> {
        let key = match (&self.api_key, &self.api_key_file) {
            (Some(key), _) => key.clone(),
            (None, Some(path)) => read_keys(path)?.remove(0),
            (None, None) => return Ok(Bearer(None)),
        };
        let mut value = MetadataValue::try_from(format!("Bearer {key}"))
            .context("the key is not printable ASCII")?;
        value.set_sensitive(true);
        Ok(Bearer(Some(value)))
    }
}

/// A failed call, with what to do about it.
pub fn explain(status: Status) -> anyhow::Error {
    let advice = match status.code() {
        Code::Unauthenticated => "; give a key with --api-key-file or NIGH_API_KEY",
        Code::PermissionDenied => "; give one that may write",
        Code::NotFound => "; `nigh collections list` shows those that do",
        Code::AlreadyExists => "; choose another name, or delete it first",
        Code::Unknown | Code::Cancelled | Code::Internal => {
            "; the server may have stopped, or may expect TLS or a client certificate"
        }
        _ => "",
    };
    anyhow!("{}{advice}", status.message())
}
