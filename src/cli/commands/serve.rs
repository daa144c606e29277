//! `nigh serve`.

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use clap::Args;
use clap::builder::BoolishValueParser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use crate::cli::demo;
use crate::cli::flags::access::Access;
use crate::cli::flags::http::{Http, console_url};
use crate::cli::flags::limits::Limits;
use crate::cli::flags::logging::Logging;
use crate::cli::flags::memory::{Budget, Memory};
use crate::cli::flags::nats::Nats;
use crate::cli::flags::shard::Sharding;
use crate::cli::flags::{DataDir, units};
use crate::cli::runtime::stop_signal;
use crate::database::{self, Database, Role, Tuning};
use crate::kdtree::InstructionSet;
use crate::replication::{self, Node, Replica};
use crate::server::{Server, Settings, advice};
use crate::support::priority::{self, Work, spawn_background};
use crate::support::spare;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh serve --demo
  nigh serve --data-dir /var/lib/nigh --listen 0.0.0.0:50051 --api-key-file keys
  nigh serve --nats nats://10.0.0.1,nats://10.0.0.2,nats://10.0.0.3
  nigh serve --nats nats://10.0.0.1 --shard 2/3")]
pub struct Serve {
    #[command(flatten)]
    data: DataDir,

    /// The address to listen on; port 0 picks a free one
    #[arg(long, env = "NIGH_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:50051")]
    listen: String,

    /// Add the collection `cities`: 6,204 places from GeoNames (CC BY 4.0)
    #[arg(long, env = "NIGH_DEMO", value_parser = BoolishValueParser::new())]
    demo: bool,

    #[command(flatten)]
    logging: Logging,

    /// Calls that take this long are logged as slow
    #[arg(long, env = "NIGH_SLOW_CALL", value_name = "TIME", value_parser = units::time, default_value = "1s")]
    slow_call: Duration,

    /// Serve Prometheus metrics at http://ADDR/metrics, without a key
    #[arg(long, env = "NIGH_METRICS_LISTEN", value_name = "ADDR")]
    metrics_listen: Option<String>,

    /// Tiny leaves and eager merges, for nigh's own tests. Not part of the interface
    #[arg(long, hide = true)]
    miniature_for_tests: bool,

    #[command(flatten)]
    access: Access,

    #[command(flatten)]
    http: Http,

    #[command(flatten)]
    nats: Nats,

    #[command(flatten)]
    sharding: Sharding,

    #[command(flatten)]
    limits: Limits,

    #[command(flatten)]
    memory: Memory,
}

/// Reads the keys again at each SIGHUP, and now and then returns spare memory.
async fn run_housekeeping(server: Server, mut hangups: tokio::signal::unix::Signal) {
    loop {
        match tokio::time::timeout(Duration::from_secs(2), hangups.recv())
            .await
            .map(|_| server.keys().reload())
        {
            Ok(Ok(())) => tracing::info!("read the key files again"),
            Ok(Err(error)) => tracing::error!(%error, "keeping the keys as they were"),
            Err(_) => _ = spawn_background(spare::release).await,
        }
    }
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        self.logging.start();
        crate::support::panics::log_them();
        priority::supervise()?;
        // These threads build large trees, and sort the queries of a batch.
        let pool = rayon::ThreadPoolBuilder::new().thread_name(|_| "nigh-compute".into());
        pool.start_handler(|_| priority::set(Work::Background)).build_global()?;
        let stop = stop_signal()?;
        let hangups = signal(SignalKind::hangup())?;
        // Each connection is a file.
        let files = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: files, maximum: files });

        let memory = self.memory.budget();
        spare::allow(memory.spare);
        let nats = self.nats.settings()?;
        let keys = self.access.keys()?;
        let tls = self.access.tls()?;
        let listener = self.access.listen(&self.listen, &keys).await?;
        let address = listener.local_addr()?;
        let http = self.http.settings(address, tls.is_some());
        let console = http.as_ref().map(|http| console_url(address, http));
        let mut metrics = None;
        if let Some(address) = &self.metrics_listen {
            let failed =
                || format!("cannot listen on {address}; give --metrics-listen a free HOST:PORT");
            let address = metrics
                .insert(TcpListener::bind(address).await.with_context(failed)?)
                .local_addr()?;
            tracing::info!(metrics_address = %address, "serving metrics");
        }
        let server = Server::new(Settings {
            limits: self.limits.of_server(memory, self.slow_call),
            address: self.sharding.advertise.clone().unwrap_or(address.to_string()),
            is_shard: !self.sharding.shard().is_whole(),
            keys,
            tls,
            http,
            metrics,
        })
        .await?;
        tokio::spawn(run_housekeeping(server.clone(), hangups));
        let mut serving = tokio::spawn(server.clone().serve(listener, stop));
        // Loading is safe to abandon, as a crash would.
        let node = tokio::select! {
            node = self.start(&server, memory, nats) => node?,
            served = &mut serving => return Ok(served??),
        };
        server.declare_ready().await;
        self.announce(address, console);

        let served = tokio::select! {
            served = serving => served,
            // It would go on serving old answers. A start takes up the stream where it left off.
            cause = node.failure() => bail!("replication failed on an internal check ({cause}); start the server again"),
        };
        if let Some(replica) = &node.replica {
            replica.leave().await;
        }
        let closing = tokio::task::spawn_blocking(move || node.database.close());
        let closed = tokio::time::timeout(Duration::from_secs(10), closing).await;
        closed.context("the disk does not answer; all acknowledged writes were synced")??;
        tracing::info!("stopped");
        Ok(served??)
    }

    /// Returns once the server has all the data.
    async fn start(
        &self,
        server: &Server,
        memory: Budget,
        nats: Option<replication::Settings>,
    ) -> Result<Node> {
        let role =
            if nats.is_some() { Role::Replica(self.sharding.shard()) } else { Role::Standalone };
        let database = self.load(server, role, memory).await?;
        let mut node = Node { database: Arc::clone(&database), replica: None };
        if let Some(settings) = nats {
            let has_data = !database.is_empty();
            let (replica, caught_up) =
                Replica::start(settings, server.contact()?, Arc::clone(&database))?;
            server.join(Arc::clone(&replica))?;
            node.replica = Some(replica);
            // What it has can be read, and backed up, even if NATS never comes back.
            if has_data {
                server.open(node.clone());
            }
            caught_up.await.context("cannot join the group")?;
        }
        if self.demo {
            demo::load(&node).await?;
        }
        server.open(node.clone());
        Ok(node)
    }

    async fn load(&self, server: &Server, role: Role, memory: Budget) -> Result<Arc<Database>> {
        let limits = self.limits.of_database(memory, self.slow_call);
        let tuning = if self.miniature_for_tests { Tuning::miniature() } else { Tuning::default() };
        let path = self.data.data_dir.clone();
        let started = Instant::now();
        let settings = database::Settings {
            role,
            tuning,
            limits,
            observer: server.observer(),
            explain: advice::of_store,
        };
        let opened = spawn_background(move || Database::open(&path, settings));
        let database = opened
            .await?
            .with_context(|| format!("cannot open {}", self.data.data_dir.display()))?;
        let collections = database.list("", usize::MAX).await?;
        tracing::info!(
            data_dir = %self.data.data_dir.display(),
            collections = collections.len(),
            points = collections.iter().map(|(_, snapshot)| snapshot.len()).sum::<usize>(),
            milliseconds = started.elapsed().as_millis() as u64,
            max_memory = memory.total,
            instructions = InstructionSet::best().name(),
            "opened the store"
        );
        Ok(Arc::new(database))
    }

    /// The first line of standard output tells a script that the server is ready, and where.
    fn announce(&self, address: SocketAddr, console: Option<String>) {
        tracing::info!(%address, "serving");
        let invitation = if self.demo { demo::invitation(address) } else { String::new() };
        let console = console.map(|url| format!("The console is at {url}\n")).unwrap_or_default();
        let _ = write!(std::io::stdout(), "nigh is listening on {address}\n{console}{invitation}");
    }
}
