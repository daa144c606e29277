//! A status as JSON, in the form of Google's HTTP APIs.

use serde_json::{Value, json};
use tonic::codegen::http::StatusCode;
use tonic::{Code, Status};
use tonic_types::{ErrorDetail, StatusExt};

use crate::server::wire::status;

/// As `google/rpc/code.proto` maps them.
pub fn http_code(code: Code) -> StatusCode {
    let number = match code {
        Code::Ok => 200,
        Code::InvalidArgument | Code::FailedPrecondition | Code::OutOfRange => 400,
        Code::Unauthenticated => 401,
        Code::PermissionDenied => 403,
        Code::NotFound => 404,
        Code::AlreadyExists | Code::Aborted => 409,
        Code::ResourceExhausted => 429,
        Code::Cancelled => 499,
        Code::Unknown | Code::Internal | Code::DataLoss => 500,
        Code::Unimplemented => 501,
        Code::Unavailable => 503,
        Code::DeadlineExceeded => 504,
    };
    StatusCode::from_u16(number).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
}

/// One line, with its line feed.
pub fn error_json(failure: &Status, http_code: StatusCode) -> String {
    let details: Vec<_> = failure.get_error_details_vec().into_iter().filter_map(detail).collect();
    let error = json!({
        "code": http_code.as_u16(),
        "status": status::name(failure.code()),
        "message": failure.message(),
        "details": details,
    });
    format!("{}\n", json!({"error": error}))
}

fn detail(detail: ErrorDetail) -> Option<Value> {
    let url = |name| format!("type.googleapis.com/google.rpc.{name}");
    Some(match detail {
        ErrorDetail::ErrorInfo(info) => {
            json!({"@type": url("ErrorInfo"), "reason": info.reason, "domain": info.domain})
        }
        ErrorDetail::RetryInfo(info) => {
            let delay = prost_types::Duration::try_from(info.retry_delay?).ok()?;
            json!({"@type": url("RetryInfo"), "retryDelay": delay.to_string()})
        }
        ErrorDetail::BadRequest(bad) => {
            let each = bad.field_violations.iter();
            let violations: Vec<_> =
                each.map(|it| json!({"field": it.field, "description": it.description})).collect();
            json!({"@type": url("BadRequest"), "fieldViolations": violations})
        }
        _ => return None,
    })
}
