//! The answers of Knn and Scan, produced only as the client reads them.

use std::pin::Pin;

use futures_util::{Stream, StreamExt, stream};
use tonic::Status;

use super::codec::Encoded;
use super::encode::{Detail, Listing};
use crate::collection::{Cursor, Pages, View};

pub type Responses = Pin<Box<dyn Stream<Item = Result<Encoded, Status>> + Send>>;

/// Runs long work where it holds up no other call.
pub async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    let failed = |error| Status::internal(format!("the work did not finish: {error}"));
    let lowered = || {
        crate::priority::yield_to_queries();
        work()
    };
    tokio::task::spawn_blocking(lowered).await.map_err(failed)
}

/// Does short work here, and long work off the runtime.
pub async fn inline_unless<T: Send + 'static>(
    is_long: bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    if is_long { off_runtime(work).await } else { Ok(work()) }
}

pub fn knn(mut pages: Pages, detail: Detail, inline_fuel: usize) -> Responses {
    let message = move |pages: &mut Pages| {
        let mut listing = Listing::new(detail);
        pages.take_while(|row, distance| listing.neighbor(1, row, distance));
        listing.finish(pages.view().snapshot().revision)
    };
    let first = pages.fill(inline_fuel).map(|()| Ok(message(&mut pages)));
    if pages.is_finished() {
        return Box::pin(stream::iter(first));
    }
    let rest = stream::try_unfold((pages, first.is_none()), move |(mut pages, owes_one)| {
        off_runtime(move || {
            pages.fill(usize::MAX);
            (owes_one || !pages.is_finished()).then(|| (message(&mut pages), (pages, false)))
        })
    });
    Box::pin(stream::iter(first).chain(rest))
}

pub fn scan(view: View, detail: Detail) -> Responses {
    Box::pin(stream::try_unfold(Some((view, Cursor::default())), move |state| async move {
        let Some((view, mut cursor)) = state else { return Ok(None) };
        let step = off_runtime(move || {
            let mut listing = Listing::new(detail);
            while view
                .peek(&mut cursor)
                .is_some_and(|place| listing.point(view.snapshot().row(place)))
            {
                cursor.advance();
            }
            let message = listing.finish(view.snapshot().revision);
            Some((message, view.peek(&mut cursor).is_some().then_some((view, cursor))))
        });
        step.await
    }))
}
