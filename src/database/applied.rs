//! What a write did.

use super::Error;
use crate::collection::Skipped;

/// The result of a write that took effect.
#[derive(Clone, Debug, PartialEq)]
pub struct Applied {
    pub revision: u64,
    pub deleted: usize,
    pub skipped: Skipped,
}

impl Applied {
    /// Of a write that deleted and skipped nothing.
    pub fn plain(revision: u64) -> Self {
        Self { revision, deleted: 0, skipped: Skipped::default() }
    }
}

pub type Outcome = Result<Applied, Error>;
