//! Where errors become gRPC statuses.
//!
//! Every status has an `ErrorInfo` that names its cause. It has a `RetryInfo` exactly if the same
//! call can succeed later, and a `BadRequest` if a field is to blame. `docs/api.md` lists them.

use std::time::Duration;

use tonic::codegen::http;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::database;
use crate::server::advice;
use crate::support::invalid::Invalid;
use crate::support::quota::{Exhausted, Resource};

const DOMAIN: &str = "nigh";
const REVISION_NOT_REACHED: &str = "REVISION_NOT_REACHED";

/// The least waits before a retry: for what passes as other calls end, for what takes a start or an
/// election, and for what takes an operator.
pub const SOON: Option<Duration> = Some(Duration::from_millis(100));
pub const SHORTLY: Option<Duration> = Some(Duration::from_secs(1));
const LATER: Option<Duration> = Some(Duration::from_secs(30));
pub const NEVER: Option<Duration> = None;

/// Details repeat the message, and proxies refuse headers of more than a few kilobytes.
const DESCRIPTION_CHARS: usize = 200;

/// As the gRPC specification spells it.
pub fn name(code: Code) -> &'static str {
    const NAMES: &str = "OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS \
        PERMISSION_DENIED RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED \
        INTERNAL UNAVAILABLE DATA_LOSS UNAUTHENTICATED";
    NAMES.split(' ').nth(code as usize).unwrap_or("UNKNOWN")
}

fn details(reason: &str, retry: Option<Duration>) -> ErrorDetails {
    let mut details = ErrorDetails::with_error_info(reason, DOMAIN, []);
    if retry.is_some() {
        details.set_retry_info(retry);
    }
    details
}

pub fn failure(
    code: Code,
    reason: &str,
    retry: Option<Duration>,
    message: impl Into<String>,
) -> Status {
    Status::with_error_details(code, message, details(reason, retry))
}

/// A failure whose code says all that there is to say of its cause.
pub fn plain(code: Code, message: impl Into<String>) -> Status {
    let retry = if code == Code::DeadlineExceeded { SOON } else { NEVER };
    failure(code, name(code), retry, message)
}

pub fn deadline_passed() -> Status {
    plain(Code::DeadlineExceeded, "the deadline passed")
}

/// A revision was not reached in time.
pub fn behind(code: Code, message: impl Into<String>) -> Status {
    failure(code, REVISION_NOT_REACHED, SOON, message)
}

pub fn is_behind(status: &Status) -> bool {
    status.get_details_error_info().is_some_and(|info| info.reason == REVISION_NOT_REACHED)
}

/// `what` did not happen within `--stall-timeout`.
pub fn stalled(what: &str, timeout: Duration) -> Status {
    let message = format!("{what} {} s (--stall-timeout)", timeout.as_secs_f64());
    failure(Code::ResourceExhausted, "STALL_TIMEOUT", NEVER, message)
}

impl From<Exhausted> for Status {
    fn from(exhausted: Exhausted) -> Self {
        let reason = match exhausted.resource {
            Resource::Connections | Resource::HealthWatches => "MAX_CONNECTIONS",
            Resource::Calls | Resource::HealthChecks => "MAX_STREAMS",
            Resource::Watchers => "MAX_WATCHERS",
            Resource::Zones => "MAX_ZONES",
            Resource::Collections => "MAX_COLLECTIONS",
            Resource::QueuedWrites => "MAX_QUEUED_WRITES",
            Resource::QueuedBytes | Resource::MessageMemory => "MAX_MESSAGE_MEMORY",
            Resource::StreamMemory | Resource::FilterMemory => "MAX_STREAM_MEMORY",
            Resource::PointMemory => "MAX_POINT_MEMORY",
            Resource::TreeMemory => "MAX_MEMORY",
        };
        let retry = if exhausted.can_retry { SOON } else { NEVER };
        failure(Code::ResourceExhausted, reason, retry, advice::of_limit(exhausted))
    }
}

impl From<Invalid> for Status {
    fn from(invalid: Invalid) -> Self {
        let code = Code::InvalidArgument;
        let description: String = invalid.problem().chars().take(DESCRIPTION_CHARS).collect();
        let mut details = details(name(code), NEVER);
        details.add_bad_request_violation(invalid.field(), description);
        Self::with_error_details(code, invalid.to_string(), details)
    }
}

impl From<database::Error> for Status {
    fn from(error: database::Error) -> Self {
        use database::Error;
        let cause = if let Error::Undecided(cause) = &error { &**cause } else { &error };
        let (code, reason, retry) = match *cause {
            Error::Exhausted(exhausted) => return exhausted.into(),
            Error::TooSlow { .. } => (Code::ResourceExhausted, "MAX_WRITE_TIME", NEVER),
            Error::TimedOut { .. } => (Code::Unavailable, "WRITE_TIMEOUT", SHORTLY),
            Error::Superseded | Error::Undecided(_) => {
                (Code::Unavailable, "OUTCOME_UNKNOWN", SHORTLY)
            }
            Error::DiskFull { .. }
            | Error::DiskFullElsewhere { .. }
            | Error::DiskTooFullToFollow { .. } => (Code::ResourceExhausted, "DISK_FULL", NEVER),
            Error::DiskClaimed => (Code::ResourceExhausted, "DISK_FULL", SOON),
            Error::StreamNearlyFull => (Code::ResourceExhausted, "NATS_MAX_BYTES", SOON),
            Error::TooLargeForStream => (Code::ResourceExhausted, "NATS_MAX_BYTES", NEVER),
            Error::ZoneNotFound(_) => (Code::NotFound, "ZONE_NOT_FOUND", NEVER),
            Error::CursorTooOld => (Code::OutOfRange, "CURSOR_TOO_OLD", NEVER),
            Error::CursorUnknown => (Code::OutOfRange, "CURSOR_UNKNOWN", NEVER),
            Error::EffectTooLarge { .. } | Error::TooManyEvents => {
                (Code::ResourceExhausted, "WRITE_TOO_LARGE", NEVER)
            }
            Error::TooManyWatched => (Code::ResourceExhausted, "MAX_WATCHED_POINTS", NEVER),
            Error::OutOfThreads(_) => (Code::ResourceExhausted, "OUT_OF_THREADS", SOON),
            Error::NotFound(_) => (Code::NotFound, "COLLECTION_NOT_FOUND", NEVER),
            Error::AlreadyExists(_) => (Code::AlreadyExists, "COLLECTION_EXISTS", NEVER),
            Error::Recreated(_) => (Code::Aborted, "COLLECTION_RECREATED", SOON),
            Error::Failed(_) => (Code::Unavailable, "STORE_FAILED", LATER),
            Error::Unreplicated(_) => (Code::Unavailable, "REPLICATION_UNAVAILABLE", SHORTLY),
            Error::Stopping => (Code::Unavailable, "STOPPING", SHORTLY),
            Error::Internal(_) => return plain(Code::Internal, error.to_string()),
        };
        failure(code, reason, retry, advice::of_database(&error))
    }
}

/// Gives a status that tonic made the form of nigh's own.
pub fn correct(status: Status) -> Status {
    match status.code() {
        // That is how tonic refuses an oversized request. Its message gives both sizes.
        Code::OutOfRange if status.details().is_empty() => {
            let sizes = status.message().rsplit("too large: ").next().unwrap_or_default();
            Invalid::new("request", format!("{sizes} (16 MiB); split it into smaller ones")).into()
        }
        code if status.details().is_empty() => plain(code, status.message()),
        _ => status,
    }
}

/// [`correct`], for a request that never reached its handler. Its other headers stay.
pub fn correct_response<B>(mut response: http::Response<B>) -> http::Response<B> {
    if let Some(status) = Status::from_header_map(response.headers())
        && status.code() != Code::Ok
        && status.details().is_empty()
    {
        let _ = correct(status).add_header(response.headers_mut());
    }
    response
}
