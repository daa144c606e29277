//! What other threads send to the writer.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

use tokio::sync::{oneshot, watch};

use super::job::Done;
use super::published::Collection;
use super::{Command, Error, Frozen, Place, Preparation, Reply};
use crate::collection::Merged;
use crate::support::quota::Reservation;

/// The writer takes these in the order in which they were sent.
pub enum Message {
    Write(Command, Reply),
    Follow(Step),
    Freeze(watch::Sender<Option<Frozen>>),
    Merged(FinishedMerge),
    Worked(FinishedJob),
    Stop,
}

/// A command that a replica's group has agreed on.
pub struct Agreed {
    pub place: Place,
    pub command: Command,
    /// Set if `command` is only an outline. That has the real one's ids and size, but can never be applied.
    pub preparation: Option<Preparation>,
    /// `None` unless this replica took the write.
    pub reply: Option<Reply>,
}

/// Some messages of a replica's stream, and the position that they lead to.
pub struct Step {
    pub content: Content,
    pub position: Vec<u8>,
    /// Of the last of those messages.
    pub sequence: u64,
    pub reply: oneshot::Sender<Result<(), Error>>,
}

/// What a [`Step`] brings.
pub enum Content {
    Commands(VecDeque<Agreed>),
    /// A verified backup, which stands for all the commands up to the position.
    Backup(File),
}

/// A merge's result, and the collection that it was started for.
pub struct FinishedMerge {
    pub name: String,
    pub collection: Weak<Collection>,
    pub merged: Merged,
    /// Covers the new tree until that is counted as one.
    pub reservation: Reservation,
}

/// A job's result, or the message of its panic.
pub struct FinishedJob {
    pub name: String,
    /// The job's own flag, by which the writer knows it.
    pub is_abandoned: Arc<AtomicBool>,
    pub done: Result<Box<Done>, String>,
}
