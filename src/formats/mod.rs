//! Reading points and zones from files, and writing them as text. It knows nothing of gRPC.

pub mod json_text;
pub mod numbers;
mod point;
pub mod read;
pub mod shape;
mod spreadsheet;
pub mod system;
pub mod write;

pub use point::{Point, describe_schema};
