//! Printing answers: as a table for people, or as JSON, CSV or GeoJSON for programs.

mod grid;
mod output;
mod points;
mod rows;

pub use grid::Grid;
use output::Out;
pub use output::{Format, is_closed_pipe, stdout};
pub use points::{Extra, Printer};
pub use rows::RowPrinter;
