//! Why a store cannot be opened, read or written.

use std::path::PathBuf;

use crate::support::shard::Shard;

/// Each message gives the cause. What to do about it is for the caller to say.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} is in use by another nigh process", .0.display())]
    InUse(PathBuf),
    #[error("{} holds files but is not a nigh data directory", .0.display())]
    Foreign(PathBuf),
    #[error("{} has format version {found}, and this nigh reads only versions 1 to 7; run a newer nigh", path.display())]
    Version { path: PathBuf, found: u64 },
    #[error("{} belongs to a standalone server", .0.display())]
    Standalone(PathBuf),
    #[error("{} belongs to a replica", .0.display())]
    Replica(PathBuf),
    #[error("{} holds the range {found}, and not {wanted}", path.display())]
    OtherRange { path: PathBuf, found: Shard, wanted: Shard },
    #[error("{} holds data", .0.display())]
    Occupied(PathBuf),
    #[error("{0}")]
    Backup(String),
    #[error("the store is damaged: {0}")]
    Damaged(String),
    #[error("cannot {action}: {cause}")]
    Io { action: String, cause: std::io::Error },
}

impl Error {
    pub(super) fn io(action: impl std::fmt::Display) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { action: action.to_string(), cause }
    }
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(source) => Self::io("use the store")(source),
            sled::Error::Corruption { .. } => {
                Self::Damaged("part of sled's files fails its checksum".into())
            }
            other => Self::Damaged(format!("sled reports: {other}")),
        }
    }
}

pub type Result<T> = std::result::Result<T, Error>;
