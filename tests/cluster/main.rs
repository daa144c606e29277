//! Replicas and shards on real `nats-server` processes, which must be on the PATH. Linux only.

#[path = "../support/mod.rs"]
mod support;

mod access;
mod chaos;
mod clocks;
mod conditions;
mod events;
mod failures;
mod group;
mod history;
mod mishaps;
mod ordering;
mod proxy;
mod shards;
mod slow_writes;
mod storage;
