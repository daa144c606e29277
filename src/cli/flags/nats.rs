//! The flags that say which NATS and which stream.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use async_nats::ServerAddr;
use clap::Args;

use super::{collection, read_file, units};
use crate::replication::Settings;
use crate::server::advice;
use crate::server::{compile_replicated_filter, outline_filter};

/// Which group of replicas a server or a restore belongs to.
#[derive(Args)]
#[command(next_help_heading = "Replication")]
pub struct Nats {
    /// Keep the data in step with other replicas through NATS JetStream, such as nats://127.0.0.1:4222
    #[arg(long, env = "NIGH_NATS", value_name = "URL[,URL]", hide_env_values = true)]
    nats: Option<String>,

    /// The stream; each group of replicas has its own
    #[arg(long, env = "NIGH_NATS_STREAM", value_name = "NAME", default_value = "nigh", value_parser = collection::name, requires = "nats")]
    nats_stream: String,

    /// How many NATS nodes keep the stream [default: 3 on a cluster, else 1]
    #[arg(long, env = "NIGH_NATS_REPLICAS", value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5), requires = "nats")]
    nats_replicas: Option<u8>,

    /// The stream is trimmed once it is larger than both this and the data
    #[arg(long, env = "NIGH_NATS_LOG_SIZE", value_name = "SIZE", value_parser = units::size, default_value = "256MiB", requires = "nats")]
    nats_log_size: usize,

    /// The storage that the group may take on each NATS node: a third for the stream, the rest for snapshots
    #[arg(long, env = "NIGH_NATS_MAX_BYTES", value_name = "SIZE", value_parser = storage, requires = "nats")]
    nats_max_bytes: Option<u64>,

    /// The NATS user
    #[arg(long, env = "NIGH_NATS_USER", value_name = "NAME", requires_all = ["nats", "nats_password"])]
    nats_user: Option<String>,

    /// That user's password; other users can read a command line, so prefer the variable
    #[arg(
        long,
        env = "NIGH_NATS_PASSWORD",
        value_name = "TEXT",
        hide_env_values = true,
        requires = "nats_user"
    )]
    nats_password: Option<String>,

    /// A NATS token
    #[arg(
        long,
        env = "NIGH_NATS_TOKEN",
        value_name = "TEXT",
        hide_env_values = true,
        requires = "nats"
    )]
    nats_token: Option<String>,

    /// A NATS .creds file
    #[arg(
        long,
        env = "NIGH_NATS_CREDENTIALS",
        value_name = "FILE",
        alias = "nats-creds",
        requires = "nats"
    )]
    nats_credentials: Option<PathBuf>,

    /// Use TLS, and trust this authority, as PEM; a tls:// URL trusts the system's
    #[arg(long, env = "NIGH_NATS_TLS_CA", value_name = "FILE", requires = "nats")]
    nats_tls_ca: Option<PathBuf>,

    /// This client's certificate for NATS, as PEM
    #[arg(long, env = "NIGH_NATS_TLS_CERT", value_name = "FILE", requires_all = ["nats", "nats_tls_key"])]
    nats_tls_cert: Option<PathBuf>,

    /// The private key of that certificate, as PEM
    #[arg(long, env = "NIGH_NATS_TLS_KEY", value_name = "FILE", requires = "nats_tls_cert")]
    nats_tls_key: Option<PathBuf>,
}

fn storage(text: &str) -> Result<u64> {
    let bytes = units::size(text)?;
    ensure!((16 << 20..1 << 60).contains(&bytes), "expected a size of at least 16MiB");
    Ok(bytes as u64)
}

impl Nats {
    /// `None` without `--nats`.
    pub fn settings(&self) -> Result<Option<Settings>> {
        let Some(urls) = &self.nats else { return Ok(None) };
        for path in
            [&self.nats_tls_ca, &self.nats_tls_cert, &self.nats_tls_key].into_iter().flatten()
        {
            read_file(path)?;
        }
        let mut user = self.nats_user.clone().zip(self.nats_password.clone());
        let mut token = self.nats_token.clone();
        let mut servers = Vec::new();
        for url in urls.split(',').map(str::trim) {
            // The client ignores a login in a URL, and no message should show one.
            let (scheme, rest) = url.split_once("://").unwrap_or(("nats", url));
            let (login, host) =
                rest.rsplit_once('@').map_or((None, rest), |(login, host)| (Some(login), host));
            let decoded =
                |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
            match login.map(|login| login.split_once(':').ok_or(login)) {
                Some(Ok((name, password))) => {
                    _ = user.get_or_insert((decoded(name), decoded(password)))
                }
                Some(Err(word)) => _ = token.get_or_insert(decoded(word)),
                None => {}
            }
            let server = format!("{scheme}://{host}")
                .parse::<ServerAddr>()
                .ok()
                .filter(|_| !host.is_empty());
            servers.push(
                server.context(
                    "--nats: expected URLs such as nats://HOST:4222, separated by commas",
                )?,
            );
        }
        Ok(Some(Settings {
            servers,
            stream: self.nats_stream.clone(),
            copies: self.nats_replicas.map(usize::from),
            log_bytes: self.nats_log_size as u64,
            max_bytes: self.nats_max_bytes,
            user,
            token,
            credentials: self.nats_credentials.clone(),
            authority: self.nats_tls_ca.clone(),
            identity: self.nats_tls_cert.clone().zip(self.nats_tls_key.clone()),
            explain: advice::of_replication,
            compile_filter: compile_replicated_filter,
            outline_filter,
            violations: Default::default(),
        }))
    }
}
