//! The `nigh` command.

mod archive;
mod connect;
mod demo;
mod health;
mod limits;
mod serve;

#[allow(dead_code)] // The commands use only some of the calls.
pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/client/nigh.v1.rs"));
}

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

/// A gRPC server for exact nearest-neighbor search.
#[derive(Parser)]
#[command(name = "nigh", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve(Box<serve::Serve>),
    /// Exit with 0 if a server is serving, and with 1 if not
    Health(health::Health),
    /// Copy all of a running server's data to a file
    Backup(archive::Backup),
    /// Make a new data directory from a backup
    Restore(archive::Restore),
    /// Copy what is intact in a damaged data directory to a backup
    Salvage(archive::Salvage),
}

#[derive(Args)]
struct DataDir {
    /// Where the points are kept
    #[arg(long, env = "NIGH_DATA_DIR", value_name = "DIR", default_value = "nigh-data")]
    data_dir: PathBuf,
}

/// Writes a message to standard error, even if that is closed.
fn tell(message: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{message}");
}

/// Completes at SIGTERM or Ctrl-C, from now on.
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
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
    let outcome = match Arguments::parse().command {
        Command::Serve(serve) => on_runtime(serve.run()),
        Command::Health(health) => on_runtime(health.run()),
        Command::Backup(backup) => on_runtime(backup.run()),
        Command::Restore(restore) => restore.run(),
        Command::Salvage(salvage) => salvage.run(),
    };
    outcome
        .inspect_err(|error| tell(format_args!("error: {error:#}")))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
