//! The real binary, driven through gRPC.

#[path = "../support/filter_cases.rs"]
mod filter_cases;
#[path = "../support/mod.rs"]
mod support;

mod access;
mod backup;
mod batches;
mod calls;
mod client;
mod connections;
mod cosine;
mod crash;
mod damage;
mod details;
mod events;
mod expiry;
mod filters;
mod grid;
mod hard_inputs;
mod http;
mod lifecycle;
mod limits;
mod meanings;
mod model;
mod monitoring;
mod oracle;
mod quotas;
mod regions;
mod shapes;
mod slow_writes;
mod streams;
mod updates;
mod verified;
mod warnings;
mod watch;
mod zones;
