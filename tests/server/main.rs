//! The real binary, driven through gRPC.

#[path = "../support/mod.rs"]
mod support;

mod calls;
mod crash;
mod hard_inputs;
mod lifecycle;
mod limits;
mod streams;
mod verified;
