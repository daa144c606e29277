//! Reaching NATS.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr, ServerError};

use super::records::CompileFilter;
use super::{Error, Refusal, Violations};

/// The pause before trying again whatever NATS failed to do.
pub const RETRY: Duration = Duration::from_millis(200);

/// Which NATS to use, how to log in, and how the group's data is kept there.
#[derive(Clone)]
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
    /// Gives a filter that has only the zone which an encoded one names.
    pub outline_filter: CompileFilter,
    pub violations: Arc<Violations>,
}

impl Settings {
    /// Once connected, the client reconnects by itself for good.
    pub(super) async fn connect(&self) -> Result<Client, Error> {
        self.connect_to(&self.servers).await
    }

    /// Another connection, to any node that the first one knows of.
    pub(super) async fn connect_beside(&self, first: &Client) -> Result<Client, Error> {
        let configured = self.connect().await;
        let scheme = self.servers.first().map_or("nats", ServerAddr::scheme);
        let discovered = first.server_info().connect_urls.into_iter();
        let discovered: Vec<ServerAddr> =
            discovered.filter_map(|address| format!("{scheme}://{address}").parse().ok()).collect();
        if configured.is_ok() || discovered.is_empty() {
            return configured;
        }
        self.connect_to(&discovered).await.or(configured)
    }

    /// Words an error for the log, and for the callers of writes.
    pub(super) fn describe(&self, error: &Error) -> String {
        (self.explain)(&self.violations.blame(error.clone()))
    }

    async fn connect_to(&self, servers: &[ServerAddr]) -> Result<Client, Error> {
        let violations = Arc::clone(&self.violations);
        let explain = self.explain;
        let note_event = move |event| {
            if let Event::ServerError(ServerError::Other(message)) = event
                && let Some(refusal) = violations.note(&message)
            {
                tracing::error!(error = %explain(&refusal), "NATS refused a request");
            }
            std::future::ready(())
        };
        let mut options = ConnectOptions::new()
            .name("nigh")
            .event_callback(note_event)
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
        options.connect(servers).await.map_err(|error| match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                Refusal::Login(error.to_string()).into()
            }
            ConnectErrorKind::Tls => Refusal::Tls(error.to_string()).into(),
            _ => Error::nats("reach NATS")(error),
        })
    }
}
