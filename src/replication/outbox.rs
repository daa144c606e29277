//! This replica's writes, from their callers until they come back from the stream.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::database::{self, Command, Reply};
use crate::support::mutex::lock;

/// A write that has not been sent yet.
pub struct Proposal {
    pub command: Command,
    pub reply: Reply,
}

/// A batch that has been sent. Its commands are kept, to spare the follower decoding them.
#[derive(Default)]
pub struct SentBatch {
    pub commands: Vec<Command>,
    pub replies: Vec<Reply>,
}

impl SentBatch {
    pub fn fail(self, cause: impl ToString) {
        for reply in self.replies {
            reply.send(Err(database::Error::Unreplicated(cause.to_string())));
        }
    }
}

/// This replica's batches that it has not read back yet, by number.
#[derive(Default)]
pub struct Outbox(Mutex<BTreeMap<u64, SentBatch>>);

impl Outbox {
    pub fn insert(&self, number: u64, batch: SentBatch) {
        lock(&self.0).insert(number, batch);
    }

    pub fn take(&self, number: u64) -> Option<SentBatch> {
        lock(&self.0).remove(&number)
    }

    pub fn clear(&self) {
        lock(&self.0).clear();
    }
}
