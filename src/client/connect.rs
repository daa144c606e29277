//! Making a connection.

use std::sync::Arc;
use std::time::Duration;

use tonic::metadata::MetadataValue;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use super::channel::{Bearer, Channel};
use super::warnings::Listener;
use super::{Client, ConnectError};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Pings notice a server that has gone, also during a silent watch.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// Each answer that is not being read can hold 2 MiB of this. With the default of 5 MiB, three such
/// answers would stop all the others.
const CONNECTION_WINDOW: u32 = 256 << 20;

/// The options of a connection.
///
/// ```no_run
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let client = nigh::client::Client::builder("https://nigh.internal:50051")
///     .api_key(std::env::var("NIGH_API_KEY")?)
///     .tls_authority(std::fs::read("authority.pem")?)
///     .connect()
///     .await?;
/// # Ok(())
/// # }
/// ```
#[must_use]
pub struct Builder {
    url: String,
    key: Option<String>,
    authority: Option<Certificate>,
    identity: Option<Identity>,
    listener: Listener,
}

impl Client {
    /// Connects with no key, to a URL such as `http://127.0.0.1:50051`. `https://` uses TLS.
    pub async fn connect(url: impl Into<String>) -> Result<Self, ConnectError> {
        Self::builder(url).connect().await
    }

    /// Starts a connection that needs a key or certificates.
    pub fn builder(url: impl Into<String>) -> Builder {
        Builder {
            url: url.into(),
            key: None,
            authority: None,
            identity: None,
            listener: Listener::default(),
        }
    }
}

impl Builder {
    /// Sends this key with every call.
    pub fn api_key(self, key: impl Into<String>) -> Self {
        Self { key: Some(key.into()), ..self }
    }

    /// Trusts this authority, given as PEM, in place of the system's.
    pub fn tls_authority(self, pem: impl AsRef<[u8]>) -> Self {
        Self { authority: Some(Certificate::from_pem(pem)), ..self }
    }

    /// Presents this certificate for mutual TLS. It and its private key are PEM.
    pub fn tls_identity(self, certificate: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        Self { identity: Some(Identity::from_pem(certificate, key)), ..self }
    }

    /// Calls `callback` with each warning of the server's, such as that a filter names a key which no
    /// point has. Without this, they are dropped.
    pub fn on_warning(self, callback: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { listener: Listener(Some(Arc::new(callback))), ..self }
    }

    /// Makes the connection. If that breaks later, the next call makes a new one.
    pub async fn connect(self) -> Result<Client, ConnectError> {
        let endpoint = self.endpoint()?;
        let bearer = self.bearer()?;
        let unreachable =
            |error| ConnectError::Unreachable { url: self.url, cause: root_cause(&error) };
        let channel = endpoint.connect().await.map_err(unreachable)?;
        Ok(Client::over(Channel::new(channel, bearer), self.listener))
    }

    fn endpoint(&self) -> Result<Endpoint, ConnectError> {
        let endpoint = Endpoint::from_shared(self.url.clone())
            .map_err(|error| ConnectError::Url(root_cause(&error)))?;
        let endpoint = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .initial_connection_window_size(CONNECTION_WINDOW);
        let has_certificates = self.authority.is_some() || self.identity.is_some();
        match endpoint.uri().scheme_str() {
            Some("https") => endpoint
                .tls_config(self.tls())
                .map_err(|error| ConnectError::Tls(root_cause(&error))),
            Some("http") if has_certificates => {
                Err(ConnectError::Url("the TLS options need https://".into()))
            }
            Some("http") => Ok(endpoint),
            _ => Err(ConnectError::Url("it must start with http:// or https://".into())),
        }
    }

    fn tls(&self) -> ClientTlsConfig {
        let tls = match self.authority.clone() {
            Some(authority) => ClientTlsConfig::new().ca_certificate(authority),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        match self.identity.clone() {
            Some(identity) => tls.identity(identity),
            None => tls,
        }
    }

    fn bearer(&self) -> Result<Bearer, ConnectError> {
        let Some(key) = &self.key else { return Ok(Bearer(None)) };
        let mut value =
            MetadataValue::try_from(format!("Bearer {key}")).map_err(|_| ConnectError::Key)?;
        value.set_sensitive(true);
        Ok(Bearer(Some(value)))
    }
}

/// tonic's own message is only "transport error".
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
