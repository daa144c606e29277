//! The `nigh` command.

mod archive;
mod client;
mod collections;
mod connect;
mod demo;
mod export;
mod health;
mod import;
mod input;
mod knn;
mod limits;
mod memory;
mod nats;
mod output;
mod points;
mod progress;
mod query;
mod serve;
mod shape;
mod spreadsheet;
mod terminal;
mod watch;

#[allow(dead_code)] // The commands use only some of the calls.
pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/client/nigh.v1.rs"));
}

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::parser::ValueSource;
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

/// A gRPC server for exact nearest-neighbor search.
#[derive(Parser)]
#[command(
    name = "nigh",
    version,
    after_help = "\
Examples:
  nigh serve
  nigh import shops shops.csv
  nigh knn shops --at 2.35,48.85 -k 5

`nigh help COMMAND` has more for each."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve(Box<serve::Serve>),
    /// Store the points of a file, in a new collection if need be
    Import(Box<import::Import>),
    /// Write all of a collection's points
    Export(export::Export),
    /// Find the nearest points
    Knn(Box<knn::Knn>),
    /// Print the nearest points, or those in a region, and then each change
    Watch(watch::Watch),
    /// Count the points, or those that qualify
    Count(points::Count),
    /// Print points by id
    Get(points::Get),
    /// Add or replace one point
    Upsert(points::Upsert),
    /// Remove points by id
    Delete(points::Delete),
    /// List, create, show or delete collections
    Collections(collections::Collections),
    /// Exit with 0 if a server is serving, and with 1 if not
    Health(health::Health),
    /// Copy all of a running server's data to a file
    Backup(archive::Backup),
    /// Make a new data directory, or a new group of replicas, from a backup
    Restore(Box<archive::Restore>),
    /// Copy what is intact in a damaged data directory to a backup
    Salvage(archive::Salvage),
    /// Print a shell's completions
    #[command(after_help = "Example:\n  source <(nigh completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
struct DataDir {
    /// Where the points are kept
    #[arg(long, env = "NIGH_DATA_DIR", value_name = "DIR", default_value = "nigh-data")]
    data_dir: PathBuf,
}

/// Waits, inside `block_in_place`, on behalf of a file's reader, which is not asynchronous.
fn wait_for<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Handle::current().block_on(work)
}

fn complete(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "nigh", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Completes at SIGTERM or Ctrl-C, from now on.
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

fn on_runtime(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    // Neither a search for a client that has gone nor a disk that hangs is worth waiting for.
    runtime.shutdown_background();
    outcome
}

/// Runs the `nigh` command with the arguments of this process.
pub fn run() -> ExitCode {
    let matches = Arguments::command().get_matches();
    let is_typed = |flag| {
        matches
            .subcommand()
            .is_some_and(|(_, its)| its.value_source(flag) == Some(ValueSource::CommandLine))
    };
    let outcome =
        match Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command {
            Command::Serve(serve) => on_runtime(serve.run()),
            Command::Import(import) => on_runtime(import.run()),
            Command::Export(export) => on_runtime(export.run()),
            Command::Knn(knn) => on_runtime(knn.run()),
            Command::Watch(watch) => on_runtime(watch.run()),
            Command::Count(count) => on_runtime(count.run()),
            Command::Get(get) => on_runtime(get.run()),
            Command::Upsert(upsert) => on_runtime(upsert.run()),
            Command::Delete(delete) => on_runtime(delete.run()),
            Command::Collections(collections) => on_runtime(collections.run()),
            Command::Completions { shell } => complete(shell),
            Command::Health(health) => on_runtime(health.run()),
            Command::Backup(backup) => on_runtime(backup.run()),
            Command::Restore(restore) => {
                on_runtime(restore.run(is_typed("data_dir"), is_typed("nats")))
            }
            Command::Salvage(salvage) => salvage.run(),
        };
    match outcome {
        Err(error) if !output::is_closed_pipe(&error) => {
            terminal::tell(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
