//! What to do about each of the engine's errors.
//!
//! The engine says only what went wrong. The flags and commands that put it right are named here, for
//! both a call's status and the command line's messages.

use std::error::Error;

use crate::database::{self, StoreError};
use crate::replication::{self, Refusal};
use crate::support::quota::{Exhausted, Resource};

/// One error's message, with its advice if it has any. Its sources are left out.
pub fn explain(error: &(dyn Error + 'static)) -> String {
    if let Some(error) = error.downcast_ref() {
        of_store(error)
    } else if let Some(error) = error.downcast_ref() {
        of_database(error)
    } else if let Some(error) = error.downcast_ref() {
        of_replication(error)
    } else {
        error.to_string()
    }
}

pub fn of_store(error: &StoreError) -> String {
    let advice = match error {
        StoreError::InUse(_) => "stop it or choose another --data-dir",
        StoreError::Foreign(_) => "choose an empty or new --data-dir",
        StoreError::Standalone(_) => {
            "give a replica a new --data-dir, and bring this data along with `nigh backup` and `nigh restore --nats`"
        }
        StoreError::Replica(_) => {
            "give --nats, or to leave the group, `nigh restore` a backup of it into a new --data-dir"
        }
        StoreError::OtherRange { .. } => {
            "give the --shard that it was started with, or a new --data-dir, which the group then fills"
        }
        StoreError::Occupied(_) => "restore into an empty or new --data-dir",
        StoreError::Damaged(_) => "restore a backup, or save what is intact with `nigh salvage`",
        StoreError::Version { .. } | StoreError::Backup(_) | StoreError::Io { .. } => {
            return error.to_string();
        }
    };
    format!("{error}; {advice}")
}

pub(super) fn of_database(error: &database::Error) -> String {
    use database::Error;
    let advice = match error {
        Error::Exhausted(exhausted) => return of_limit(*exhausted),
        Error::DiskFull { reserve, event_bytes, .. } => {
            let mut text = format!(
                "{error}, and --min-free-disk is {reserve}; free some space or delete a collection"
            );
            if *event_bytes > 0 {
                text += &format!(
                    "; stored events take {event_bytes} bytes, so lowering --max-event-size or --event-retention frees space too"
                );
            }
            return text;
        }
        Error::DiskClaimed => "retry later",
        Error::DiskFullElsewhere { .. } => {
            "free some space there, or change fewer points or zones at a time"
        }
        Error::TooSlow { .. } => {
            "change less at a time, simplify its filter, or raise --max-write-time"
        }
        Error::TimedOut { .. } => {
            return format!("{error} (--write-timeout); the write had no effect");
        }
        Error::Undecided(cause) if matches!(**cause, Error::TimedOut { .. }) => {
            return format!("{cause} (--write-timeout); the write may still take effect");
        }
        Error::StreamNearlyFull => {
            "retry, or if the data no longer fits, delete some or raise --nats-max-bytes"
        }
        Error::TooLargeForStream => "send less at a time, or raise --nats-max-bytes",
        Error::CursorTooOld => {
            "start again from a Scan, and see --event-retention and --max-event-size"
        }
        Error::CursorUnknown => "start again from a Scan",
        Error::TooManyEvents => "change fewer points or zones at a time",
        Error::EffectTooLarge { .. } => "change fewer points at a time",
        Error::TooManyWatched => "narrow its filter",
        _ => return error.to_string(),
    };
    format!("{error}; {advice}")
}

pub fn of_replication(error: &replication::Error) -> String {
    use replication::Error;
    let advice = match error {
        Error::Database(error) => return of_database(error),
        Error::Nats { .. } | Error::Refused(Refusal::Other(_)) => return error.to_string(),
        Error::CannotCreate(_) => "does NATS have --nats-replicas nodes?",
        Error::CannotReconfigure(_) => "check --nats-replicas and --nats-max-bytes",
        Error::OutOfStorage(_) => "add to it, or raise --nats-max-bytes",
        Error::Refused(Refusal::Login(_)) => {
            "check --nats-user, --nats-token or --nats-credentials"
        }
        Error::DoubtfulAddress { .. } => "give --advertise HOST:PORT",
        Error::Refused(Refusal::Forbidden(_)) => {
            "let its user publish to nigh.>, $JS.API.>, $JS.FC.> and $O.>, and subscribe to nigh.> and _INBOX.>"
        }
        Error::Refused(Refusal::Tls(_)) => "check the --nats-tls flags",
        Error::Refused(Refusal::SizeLimitRequired) => "give --nats-max-bytes",
        Error::Refused(Refusal::TooLittleStorage(_)) => "lower --nats-max-bytes, or add storage",
        Error::Refused(Refusal::FollowsAnotherStream(_)) => {
            "give that as --nats-stream, or use a new --data-dir"
        }
        Error::Refused(Refusal::ForeignStream(_)) => "choose another --nats-stream",
        Error::Refused(Refusal::StreamExists(_)) => "choose a new --nats-stream",
        Error::Refused(Refusal::StreamMissing(_) | Refusal::StreamReplaced(_)) => {
            "check --nats, or if the stream is lost, start a new group from a backup or from `nigh salvage`"
        }
    };
    format!("{error}; {advice}")
}

pub(super) fn of_limit(Exhausted { resource, limit, can_retry }: Exhausted) -> String {
    const SEND_LESS: &str = "send less at a time, or raise --max-message-memory";
    let (what, advice) = match resource {
        Resource::Connections => ("connections", "share one, or raise --max-connections"),
        Resource::Calls => ("open calls", "raise --max-streams"),
        Resource::HealthChecks => ("open health checks", "send each request whole"),
        Resource::HealthWatches => ("open health watches", "raise --max-connections"),
        Resource::Watchers => ("watchers", "raise --max-watchers"),
        Resource::Collections => ("collections", "delete one, or raise --max-collections"),
        Resource::Zones => ("zones in a collection", "delete some, or raise --max-zones"),
        Resource::QueuedWrites => ("queued writes", "raise --max-queued-writes"),
        Resource::QueuedBytes => ("bytes of queued writes", SEND_LESS),
        Resource::MessageMemory => ("bytes of messages in flight", SEND_LESS),
        Resource::StreamMemory => {
            ("bytes of unread answers and watched ids", "raise --max-stream-memory")
        }
        Resource::FilterMemory => ("bytes of large filters in use", "raise --max-stream-memory"),
        Resource::PointMemory => {
            ("bytes of memory for points", "delete points, or raise --max-point-memory")
        }
        Resource::TreeMemory => {
            ("bytes of memory for points and their merges", "delete points, or raise --max-memory")
        }
    };
    let retry = if can_retry { "retry, or " } else { "" };
    format!("the limit of {limit} on {what} is reached; {retry}{advice}")
}
