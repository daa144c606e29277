//! Where errors become gRPC statuses.

use tonic::codegen::http;
use tonic::{Code, Status};

use crate::collection::Invalid;
use crate::database;
use crate::quota::Exhausted;

/// As the gRPC specification spells it.
pub fn name(code: Code) -> &'static str {
    const NAMES: &str = "OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS \
        PERMISSION_DENIED RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED \
        INTERNAL UNAVAILABLE DATA_LOSS UNAUTHENTICATED";
    NAMES.split(' ').nth(code as usize).unwrap_or("UNKNOWN")
}

impl From<Exhausted> for Status {
    fn from(exhausted: Exhausted) -> Self {
        Self::resource_exhausted(exhausted.to_string())
    }
}

impl From<Invalid> for Status {
    fn from(invalid: Invalid) -> Self {
        Self::invalid_argument(invalid.to_string())
    }
}

impl From<database::Error> for Status {
    fn from(error: database::Error) -> Self {
        let code = match error {
            database::Error::NotFound(_) => Code::NotFound,
            database::Error::AlreadyExists(_) => Code::AlreadyExists,
            database::Error::Recreated(_) => Code::Aborted,
            database::Error::Exhausted(_) => Code::ResourceExhausted,
            database::Error::Failed(_)
            | database::Error::Unreplicated(_)
            | database::Error::Stopping => Code::Unavailable,
        };
        Self::new(code, error.to_string())
    }
}

/// tonic refuses an oversized request with OUT_OF_RANGE, which nigh never uses. Its message gives
/// both sizes.
pub fn correct(status: Status) -> Status {
    if status.code() != Code::OutOfRange {
        return status;
    }
    let sizes = status.message().rsplit("too large: ").next().unwrap_or_default();
    Invalid::new("request", format!("{sizes} (16 MiB); split it into smaller ones")).into()
}

/// [`correct`], for a request that never reached its handler.
pub fn correct_response<B: Default>(response: http::Response<B>) -> http::Response<B> {
    match Status::from_header_map(response.headers()) {
        Some(status) if status.code() == Code::OutOfRange => correct(status).into_http(),
        _ => response,
    }
}
