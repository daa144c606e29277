//! Printing answers: as a table for people, or as JSON, CSV or GeoJSON for programs.

mod grid;
pub mod json;
mod points;

use std::io::{BufWriter, StdoutLock};

use clap::{Args, ValueEnum};
pub use grid::Grid;
pub use points::{Extra, Printer};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Table,
    Json,
    Jsonl,
    Csv,
    Geojson,
}

#[derive(Args)]
pub struct Output {
    /// How the answer is printed
    #[arg(
        long,
        env = "NIGH_FORMAT",
        value_name = "FORMAT",
        default_value = "table",
        ignore_case = true
    )]
    pub format: Format,
}

pub type Out = BufWriter<StdoutLock<'static>>;

pub fn stdout() -> Out {
    BufWriter::with_capacity(64 << 10, std::io::stdout().lock())
}

/// Whether it only says that the reader of standard output has seen enough.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let cause = error.root_cause().downcast_ref::<std::io::Error>();
    cause.is_some_and(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe)
}
