//! Parsing the command line, running its command, and reporting a failure.

use std::io::Write;
use std::process::ExitCode;

use clap::parser::ValueSource;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use super::commands::{
    backup, cluster, collections, count, delete, events, export, get, grid, health, import, knn,
    locate, restore, salvage, serve, update, upsert, watch, zones,
};
use super::runtime::on_runtime;
use crate::formats::write::is_closed_pipe;
use crate::server::advice;
use crate::support::terminal::tell;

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
    Count(count::Count),
    /// Count the points in each cell of a grid
    Grid(grid::Grid),
    /// Print points by id
    Get(get::Get),
    /// Add or replace one point
    Upsert(upsert::Upsert),
    /// Change parts of one point, if it meets a condition
    Update(update::Update),
    /// Remove points by id, or all that qualify
    Delete(delete::Delete),
    /// Import, list, export or delete zones
    Zones(zones::Zones),
    /// Find the zones that hold a place
    Locate(Box<locate::Locate>),
    /// Print each time that a point enters, leaves or crosses a zone
    Events(events::Events),
    /// List, create, show or delete collections
    Collections(collections::Collections),
    /// List the nodes of a group, with their ranges, points and lag
    Cluster(cluster::Cluster),
    /// Exit with 0 if a server is serving, and with 1 if not
    Health(health::Health),
    /// Copy all of a running server's data to a file
    Backup(backup::Backup),
    /// Make a new data directory, or a new group of replicas, from a backup
    Restore(Box<restore::Restore>),
    /// Copy what is intact in a damaged data directory to a backup
    Salvage(salvage::Salvage),
    /// Print a shell's completions
    #[command(after_help = "Example:\n  source <(nigh completions bash)")]
    Completions { shell: clap_complete::Shell },
}

fn complete(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "nigh", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Runs the `nigh` command with the arguments of this process.
///
/// This is all that the `nigh` binary does. It needs the feature `server`, which also sets the
/// program's global allocator.
///
/// ```no_run
/// fn main() -> std::process::ExitCode {
///     nigh::run()
/// }
/// ```
pub fn run() -> ExitCode {
    let matches = Arguments::command().get_matches();
    let is_typed = |flag| {
        matches
            .subcommand()
            .is_some_and(|(_, its)| its.value_source(flag) == Some(ValueSource::CommandLine))
    };
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let outcome = match arguments.command {
        Command::Serve(serve) => on_runtime(serve.run()),
        Command::Import(import) => on_runtime(import.run()),
        Command::Export(export) => on_runtime(export.run()),
        Command::Knn(knn) => on_runtime(knn.run()),
        Command::Watch(watch) => on_runtime(watch.run()),
        Command::Count(count) => on_runtime(count.run()),
        Command::Grid(grid) => on_runtime(grid.run()),
        Command::Get(get) => on_runtime(get.run()),
        Command::Upsert(upsert) => on_runtime(upsert.run()),
        Command::Update(update) => on_runtime(update.run()),
        Command::Delete(delete) => on_runtime(delete.run()),
        Command::Zones(zones) => on_runtime(zones.run()),
        Command::Locate(locate) => on_runtime(locate.run()),
        Command::Events(events) => on_runtime(events.run()),
        Command::Collections(collections) => on_runtime(collections.run()),
        Command::Completions { shell } => complete(shell),
        Command::Cluster(cluster) => on_runtime(cluster.run()),
        Command::Health(health) => on_runtime(health.run()),
        Command::Backup(backup) => on_runtime(backup.run()),
        Command::Restore(restore) => {
            on_runtime(restore.run(is_typed("data_dir"), is_typed("nats")))
        }
        Command::Salvage(salvage) => salvage.run(),
    };
    match outcome {
        Err(error) if !is_closed_pipe(&error) => {
            let causes: Vec<_> = error.chain().map(advice::explain).collect();
            tell(format_args!("error: {}", causes.join(": ")));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
