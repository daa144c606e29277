//! The real binary on a free port, and a client for it. Shared by the tests and the benchmarks.

#![allow(dead_code)]

mod bulk;
mod client;
pub mod costly;
mod credentials;
pub mod disk;
pub mod http;
pub mod nats;
mod process;
mod workload;
pub mod zones;

#[allow(unused_imports)] // Only the benchmarks use it.
pub use bulk::*;
pub use client::*;
#[allow(unused_imports)] // Only the tests of access use it.
pub use credentials::*;
pub use process::*;
#[allow(unused_imports)] // Only the tests that interrupt a server use it.
pub use workload::*;

pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/client/nigh.v1.rs"));
}
