//! Reaching NATS.

use std::path::PathBuf;
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, ServerAddr};

use super::records::CompileFilter;
use super::{Error, Refusal};

/// The pause before trying again whatever NATS failed to do.
pub const RETRY: Duration = Duration::from_millis(200);

/// Which NATS to use, how to log in, and how the group's data is kept there.
pub struct Settings {
    pub servers: Vec<ServerAddr>,
    pub stream: String,
    /// `None` keeps what a stream has, and gives a new one three on a cluster.
    pub copies: Option<usize>,
    pub log_bytes: u64,
    /// What the log and the snapshots may take together on each NATS node.
    pub max_bytes: Option<u64>,
    pub user: Option<(String, String)>,
    pub token: Option<String>,
    pub credentials: Option<PathBuf>,
    pub authority: Option<PathBuf>,
    /// A certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// Words an error for the log, and for the callers of writes.
    pub explain: fn(&Error) -> String,
    pub compile_filter: CompileFilter,
}

impl Settings {
    /// Once connected, the client reconnects by itself for good.
    pub(super) async fn connect(&self) -> Result<Client, Error> {
        let mut options = ConnectOptions::new()
            .name("nigh")
            .connection_timeout(Duration::from_secs(2))
            .ping_interval(Duration::from_secs(2))
            .reconnect_delay_callback(|attempts| RETRY * attempts.saturating_sub(1).min(5) as u32)
            .require_tls(self.authority.is_some() || self.identity.is_some());
        if let Some((user, password)) = self.user.clone() {
            options = options.user_and_password(user, password);
        }
        if let Some(token) = self.token.clone() {
            options = options.token(token);
        }
        if let Some(path) = &self.credentials {
            let unusable =
                |error| Error::refused(format!("cannot use {}: {error}", path.display()));
            options = options.credentials_file(path).await.map_err(unusable)?;
        }
        if let Some(path) = self.authority.clone() {
            options = options.add_root_certificates(path);
        }
        if let Some((certificate, key)) = self.identity.clone() {
            options = options.add_client_certificate(certificate, key);
        }
        options.connect(&self.servers).await.map_err(|error| match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                Refusal::Login(error.to_string()).into()
            }
            ConnectErrorKind::Tls => Refusal::Tls(error.to_string()).into(),
            _ => Error::nats("reach NATS")(error),
        })
    }
}
