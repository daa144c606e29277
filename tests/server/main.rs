//! The real binary, driven through gRPC.

#[path = "../support/mod.rs"]
mod support;

mod calls;
mod crash;
mod expiry;
mod filters;
mod hard_inputs;
mod lifecycle;
mod limits;
mod oracle;
mod regions;
mod streams;
mod verified;
mod watch;
