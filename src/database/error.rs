//! Why the database refuses a read or a write.

use crate::collection::events::{MAX_BYTES, MAX_PAIRS};
use crate::collection::{TooMany, UnknownZone};
use crate::support::invalid::quoted;
use crate::support::quota::Exhausted;

/// Each message gives the cause. What to do about it is for the caller to say.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("collection {} does not exist", quoted(.0))]
    NotFound(String),
    #[error("zone {} does not exist", quoted(.0))]
    ZoneNotFound(String),
    #[error("some events after this cursor are no longer kept")]
    CursorTooOld,
    #[error(
        "this collection's events never had this cursor, as after an older backup was restored"
    )]
    CursorUnknown,
    #[error(
        "this write concerns more than {MAX_PAIRS} pairs of a point and a zone, or causes over {MAX_BYTES} bytes of events"
    )]
    TooManyEvents,
    #[error("collection {} already exists", quoted(.0))]
    AlreadyExists(String),
    #[error("collection {} was recreated with other dimensions or another metric", quoted(.0))]
    Recreated(String),
    #[error("writes are refused until the server restarts, because the store failed: {0}")]
    Failed(String),
    #[error(transparent)]
    Exhausted(#[from] Exhausted),
    /// `reserve` is the space that is to stay free.
    #[error("the disk is too full for this write: {free} bytes are free")]
    DiskFull { free: u64, reserve: u64 },
    /// A replica cannot apply what its group has already agreed on.
    #[error("its disk has only {free} bytes free, too few to follow the stream")]
    DiskTooFullToFollow { free: u64 },
    #[error("the stream in NATS is nearly full until a snapshot trims it")]
    StreamNearlyFull,
    #[error("this write is too large for the stream in NATS")]
    TooLargeForStream,
    #[error("this write would store more than {limit} bytes at once")]
    EffectTooLarge { limit: usize },
    #[error("{}", TooMany::Points)]
    TooManyWatched,
    #[error("cannot start a thread for the watch: {0}")]
    OutOfThreads(String),
    #[error("this replica cannot write just now: {0}")]
    Unreplicated(String),
    #[error("the server is stopping")]
    Stopping,
    #[error("an internal check failed: {0}")]
    Internal(String),
}

impl From<UnknownZone> for Error {
    fn from(UnknownZone(id): UnknownZone) -> Self {
        Self::ZoneNotFound(id)
    }
}
