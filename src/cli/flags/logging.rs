//! The flags of `nigh serve` that say what is logged, and how.

use std::io::IsTerminal;

use anyhow::Result;
use clap::{Args, ValueEnum};
use tracing_subscriber::EnvFilter;

/// What the server logs.
#[derive(Args)]
pub struct Logging {
    /// How logs are written to standard error
    #[arg(long, env = "NIGH_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,

    /// The least level logged, or `tracing` directives such as warn,nigh=debug
    #[arg(long, env = "NIGH_LOG_LEVEL", value_name = "LEVEL", default_value = "info", value_parser = log_level)]
    log_level: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// `tracing` would take a misspelt level for the name of a module, and log nothing.
fn log_level(directives: &str) -> Result<String> {
    for directive in directives.split(',').filter(|directive| !directive.contains('=')) {
        directive.parse::<tracing::level_filters::LevelFilter>()?;
    }
    EnvFilter::try_new(directives)?;
    Ok(directives.into())
}

impl Logging {
    pub fn start(&self) {
        let logs = tracing_subscriber::fmt()
            // h2 logs headers, and so keys, at its finer levels. The NATS client logs every retry.
            .with_env_filter(EnvFilter::new(format!("{},h2=off,async_nats=off", self.log_level)))
            .with_writer(std::io::stderr)
            .log_internal_errors(false);
        let dispatch = match self.log_format {
            LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).into(),
            LogFormat::Json => logs.json().flatten_event(true).into(),
        };
        // Not `init`, which would also set the `log` logger. The store sets that.
        let _ = tracing::dispatcher::set_global_default(dispatch);
    }
}
