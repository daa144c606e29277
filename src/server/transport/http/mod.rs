//! What the server's port answers besides plain gRPC: JSON, gRPC-Web, a health probe and the console.
//!
//! A call in JSON or gRPC-Web is turned into a gRPC call, and goes through the middleware as any other.

mod console;
mod front;
mod grpc_web;
mod json_answer;
mod json_call;
mod lingering;
mod origins;
mod pages;
mod responses;

pub use console::MapTiles;
pub use front::{Front, HttpSettings};
pub use origins::check_origin;
