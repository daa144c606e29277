//! What a status tells a program. `assert_fails` checks the details of every other failure too.

use tonic::{Code, Request, Status};
use tonic_types::StatusExt;

use crate::support::proto::*;
use crate::support::*;

/// The reason, and whether to retry.
fn verdict<T>(outcome: Result<T, Status>) -> (String, bool) {
    let details = outcome.err().unwrap().get_error_details();
    let info = details.error_info().unwrap();
    assert_eq!(info.domain, "nigh");
    (info.reason.clone(), details.retry_info().is_some_and(|info| info.retry_delay.is_some()))
}

#[tokio::test]
async fn a_status_names_its_cause_and_says_whether_to_retry() {
    let flags = ["--max-watchers=1", "--max-collections=1", "--max-message-memory=100KB"];
    let server = Server::start_with(&flags);
    let set = server.create("c", 2, Metric::Euclidean).await;
    let other = server.collection("d");
    let _watch = set.watch(WatchRequest::default()).await.unwrap();
    let early = KnnRequest { min_revision: 99, ..set.query(&[0.0, 0.0], 1) };
    let large = (0..20_000).map(|id| point(id, &[0.0, 0.0]));
    for (found, reason, can_retry) in [
        (verdict(other.describe().await), "COLLECTION_NOT_FOUND", false),
        (verdict(set.create(2, Metric::Euclidean).await), "COLLECTION_EXISTS", false),
        (verdict(other.create(2, Metric::Euclidean).await), "MAX_COLLECTIONS", false),
        (verdict(set.watch(WatchRequest::default()).await), "MAX_WATCHERS", true),
        // It would not fit even on an idle server.
        (verdict(set.upsert(large).await), "MAX_MESSAGE_MEMORY", false),
        (verdict(set.knn(early).await), "REVISION_NOT_REACHED", true),
        (verdict(call(server.channel(), "Guess", Request::new(())).await), "UNIMPLEMENTED", false),
    ] {
        assert_eq!(found, (reason.into(), can_retry));
    }

    let refusal =
        set.upsert([point(1, &[0.0, 0.0]), point(2, &[0.0, f64::NAN])]).await.unwrap_err();
    assert_eq!(refusal.code(), Code::InvalidArgument);
    let violation = refusal.get_details_bad_request().unwrap().field_violations.remove(0);
    assert_eq!(violation.field, "points[1].coordinates[1]");
    assert!(violation.description.starts_with("got NaN"));
}
