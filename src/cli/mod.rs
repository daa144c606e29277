//! The `nigh` command.

mod commands;
mod demo;
mod flags;
mod points;
mod run;
mod runtime;

pub use run::run;
