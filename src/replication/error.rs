//! What can go wrong between a replica and NATS.

use crate::database;

/// Each message gives the cause. What to do about it is for the caller to say.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("cannot {action}: {cause}")]
    Nats { action: &'static str, cause: String },
    #[error("cannot create the stream: {0}")]
    CannotCreate(String),
    #[error("cannot change the stream's number of copies or its size: {0}")]
    CannotReconfigure(String),
    #[error("NATS is out of storage for this group ({0})")]
    OutOfStorage(String),
    #[error("other nodes may not reach this one at {address}, since {cause}")]
    DoubtfulAddress { address: String, cause: &'static str },
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Database(#[from] database::Error),
}

/// A failure that takes an operator to put right.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("NATS refused this client ({0})")]
    Login(String),
    #[error("NATS does not permit all that this client needs ({0})")]
    Forbidden(String),
    #[error("cannot use TLS with NATS ({0})")]
    Tls(String),
    #[error("this NATS account requires a limit on the size of each stream")]
    SizeLimitRequired,
    #[error("NATS has too little storage for this account ({0})")]
    TooLittleStorage(String),
    #[error("the data directory follows the stream {0:?}")]
    FollowsAnotherStream(String),
    #[error("the stream {0:?} is not nigh's")]
    ForeignStream(String),
    #[error("the stream {0:?} exists")]
    StreamExists(String),
    #[error("the stream {0:?} that this data directory follows does not exist on this NATS")]
    StreamMissing(String),
    #[error("the stream {0:?} that this data directory follows is another one on this NATS")]
    StreamReplaced(String),
    #[error("{0}")]
    Other(String),
}

impl Error {
    pub(super) fn nats<E: std::fmt::Display>(action: &'static str) -> impl Fn(E) -> Self {
        move |cause| Self::Nats { action, cause: cause.to_string() }
    }

    pub(super) fn refused(problem: impl Into<String>) -> Self {
        Refusal::Other(problem.into()).into()
    }

    /// Whether it is expected to pass by itself.
    pub(super) fn is_transient(&self) -> bool {
        matches!(self, Self::Nats { .. } | Self::CannotCreate(_) | Self::CannotReconfigure(_))
    }
}
