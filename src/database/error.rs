//! Why the database refuses a read or a write.

use std::time::Duration;

use crate::collection::events::{MAX_BYTES, MAX_PAIRS, TooManyEvents};
use crate::collection::{MAX_UPDATED_BYTES, TooLarge, TooMany, UnknownZone};
use crate::support::invalid::quoted;
use crate::support::quota::Exhausted;
use crate::support::stop::Stopped;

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
    /// `reserve` is the space that is to stay free, and `event_bytes` is what the stored events take.
    #[error("the disk is too full for this write: {free} bytes are free")]
    DiskFull { free: u64, reserve: u64, event_bytes: u64 },
    #[error("other writes that are under way need the disk's free space")]
    DiskClaimed,
    #[error("the disk of the node at {address} has too little room for this write's events")]
    DiskFullElsewhere { address: String },
    #[error("this write needs more than {} s, and had no effect", .limit.as_secs_f64())]
    TooSlow { limit: Duration },
    #[error("{delay} in {} s", .timeout.as_secs_f64())]
    TimedOut { delay: Delay, timeout: Duration },
    /// A failure that came after the write could no longer be withdrawn.
    #[error("{0}; the write may still take effect")]
    Undecided(Box<Self>),
    #[error("the write took effect, but its collection was deleted before its result was known")]
    Superseded,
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

/// Why a write has waited too long.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Delay {
    #[error("the disk did not answer")]
    Disk,
    #[error("the write did not reach the front of the queue")]
    Queue,
    #[error("earlier writes to this collection did not finish")]
    EarlierWrites,
    #[error("the work of this write did not finish")]
    OwnWork,
    #[error("the write did not come back from the group's stream")]
    Stream,
}

impl Error {
    /// Whether it tells only that no answer came, and not what became of the write.
    pub fn leaves_outcome_open(&self) -> bool {
        matches!(
            self,
            Self::TimedOut { .. } | Self::Failed(_) | Self::Unreplicated(_) | Self::Stopping
        )
    }

    /// Whether it says that the collection is not as a write expects.
    pub fn is_mismatch(&self) -> bool {
        matches!(
            self,
            Self::NotFound(_) | Self::AlreadyExists(_) | Self::Recreated(_) | Self::ZoneNotFound(_)
        )
    }
}

impl From<TooLarge> for Error {
    fn from(_: TooLarge) -> Self {
        Self::EffectTooLarge { limit: MAX_UPDATED_BYTES }
    }
}

impl From<TooManyEvents> for Error {
    fn from(_: TooManyEvents) -> Self {
        Self::TooManyEvents
    }
}

/// Whoever stopped the work knows why, and replaces this.
impl From<Stopped> for Error {
    fn from(_: Stopped) -> Self {
        Self::Stopping
    }
}

impl From<UnknownZone> for Error {
    fn from(UnknownZone(id): UnknownZone) -> Self {
        Self::ZoneNotFound(id)
    }
}
