//! What other threads send to the writer.

use std::fs::File;
use std::sync::Weak;

use tokio::sync::oneshot;

use super::published::Collection;
use super::{Command, Error, Outcome, Reply};
use crate::collection::Merged;
use crate::support::quota::Reservation;

/// The writer handles these in the order in which they were sent.
pub enum Message {
    Write(Command, Reply),
    Follow(ReplicatedCommit),
    Merged(FinishedMerge),
    Stop,
}

/// What a replica's group has agreed on.
pub enum Step {
    Commands(Vec<Command>),
    /// A verified backup of a later revision.
    Backup(File),
}

/// One commit of a replica: a step, and the position in the stream that it leads to.
pub struct ReplicatedCommit {
    pub step: Step,
    pub encoded_bytes: usize,
    pub position: Vec<u8>,
    pub reply: oneshot::Sender<Result<Vec<Outcome>, Error>>,
}

/// A merge's result, and the collection that it was started for.
pub struct FinishedMerge {
    pub name: String,
    pub collection: Weak<Collection>,
    pub merged: Merged,
    /// Covers the new tree until that is counted as one.
    pub reservation: Reservation,
}
