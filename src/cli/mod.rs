//! The `nigh` command.

mod bad_rows;
mod commands;
mod demo;
mod flags;
mod points;
mod retry;
mod run;
mod runtime;
mod space;

pub use run::run;
