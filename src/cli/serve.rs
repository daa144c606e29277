//! `nigh serve`.

use std::io::{IsTerminal, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use super::demo;
use crate::collection::InstructionSet;
use crate::database::{Database, Tuning};
use crate::server::Server;

#[derive(Args)]
pub struct Serve {
    /// Where the points are kept; created if it does not exist
    #[arg(long, env = "NIGH_DATA_DIR", value_name = "DIR", default_value = "nigh-data")]
    data_dir: PathBuf,

    /// The address to listen on; port 0 picks a free one
    #[arg(long, env = "NIGH_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:50051")]
    listen: String,

    /// Add the collection `cities`: 6,204 places from GeoNames (CC BY 4.0)
    #[arg(long, env = "NIGH_DEMO", value_parser = BoolishValueParser::new())]
    demo: bool,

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

impl Serve {
    pub async fn run(self) -> Result<()> {
        self.start_logging();
        // Batches and large writes run on these threads.
        let pool = rayon::ThreadPoolBuilder::new().thread_name(|_| "nigh-compute".into());
        pool.start_handler(|_| crate::priority::yield_to_queries()).build_global()?;
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let stop = async move {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        };
        let listener = TcpListener::bind(&self.listen).await.with_context(|| {
            format!("cannot listen on {}; give --listen a free HOST:PORT", self.listen)
        })?;
        let address = listener.local_addr()?;

        let server = Server::new().await;
        let mut serving = tokio::spawn(server.clone().serve(listener, stop));
        // Loading is safe to abandon, as a crash would.
        let database = tokio::select! {
            database = self.load() => database?,
            served = &mut serving => return Ok(served??),
        };
        server.open(Arc::clone(&database)).await;
        self.announce(address);

        let served = serving.await;
        tokio::task::spawn_blocking(move || database.close()).await?;
        tracing::info!("stopped");
        Ok(served??)
    }

    fn start_logging(&self) {
        let logs = tracing_subscriber::fmt()
            .with_env_filter(EnvFilter::new(&self.log_level))
            .with_writer(std::io::stderr)
            .log_internal_errors(false);
        match self.log_format {
            LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
            LogFormat::Json => logs.json().flatten_event(true).init(),
        }
    }

    async fn load(&self) -> Result<Arc<Database>> {
        let (path, started) = (self.data_dir.clone(), Instant::now());
        let opened = tokio::task::spawn_blocking(move || Database::open(&path, Tuning::default()));
        let database =
            opened.await?.with_context(|| format!("cannot open {}", self.data_dir.display()))?;
        let collections = database.list("", usize::MAX);
        tracing::info!(
            data_dir = %self.data_dir.display(),
            collections = collections.len(),
            points = collections.iter().map(|(_, snapshot)| snapshot.len()).sum::<usize>(),
            milliseconds = started.elapsed().as_millis() as u64,
            instructions = InstructionSet::best().name(),
            "opened the store"
        );
        if self.demo {
            demo::load(&database).await?;
        }
        Ok(Arc::new(database))
    }

    /// The first line of standard output tells a script that the server is ready, and where.
    fn announce(&self, address: SocketAddr) {
        tracing::info!(%address, "serving");
        let invitation = if self.demo { demo::invitation(address) } else { String::new() };
        let _ = write!(std::io::stdout(), "nigh is listening on {address}\n{invitation}");
    }
}
