//! Answers that are produced only as the client reads them.

use std::pin::Pin;
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::mpsc;
use tonic::{Code, Status};

use super::codec::Encoded;
use super::encode::{Detail, PointListWriter};
use super::status;
use super::stream_limits::StreamLimits;
use crate::collection::{KnnCursor, Row, ScanCursor, StopOnDrop, View};
use crate::priority::{note_short_query, spawn_background};
use crate::protobuf::put_bytes;

pub type Responses = Pin<Box<dyn Stream<Item = Result<Encoded, Status>> + Send>>;

/// Runs long work where it holds up no other call.
pub async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    let failed = |error| status::plain(Code::Internal, format!("the work did not finish: {error}"));
    spawn_background(work).await.map_err(failed)
}

/// Does short work here, and long work off the runtime.
pub async fn inline_unless<T: Send + 'static>(
    is_long: bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    if is_long { off_runtime(work).await } else { Ok(work()) }
}

pub fn stalled(timeout: Duration) -> Status {
    status::stalled("the answer went unread for", timeout)
}

/// Streams what a slow iterator yields, one step ahead of the client and off the runtime.
///
/// A task owns the iterator, since a stream that is not read is not polled either. It drops the
/// iterator and its snapshot when the client leaves or stalls, and `stop` ends a step under way.
pub fn produce<I>(mut steps: I, stop: Option<StopOnDrop>, limits: StreamLimits) -> Responses
where
    I: Iterator<Item = Vec<Encoded>> + Send + 'static,
{
    // One place is kept for the error that may end it.
    let (sender, mut receiver) = mpsc::channel(2);
    let last_place = sender.clone().try_reserve_owned();
    let run = async move {
        let _stop = stop;
        let stall_timeout = limits.stall_timeout;
        loop {
            let place = tokio::time::timeout(stall_timeout, sender.reserve())
                .await
                .map_err(|_| stalled(stall_timeout))?;
            let step = off_runtime(move || Some((steps.next()?, steps)));
            let step = tokio::select! { step = step => step?, () = sender.closed() => None };
            let (Ok(place), Some((messages, rest))) = (place, step) else { return Ok(()) };
            let charge = |message: Encoded| limits.charge(message.0).map(Encoded);
            place.send(Ok(messages.into_iter().map(charge).collect::<Result<Vec<_>, _>>()?));
            steps = rest;
        }
    };
    tokio::spawn(async {
        if let (Err::<(), Status>(status), Ok(place)) = (run.await, last_place) {
            place.send(Err(status));
        }
    });
    Box::pin(stream::poll_fn(move |context| receiver.poll_recv(context)).flat_map(|step| {
        let (messages, ending) =
            step.map_or_else(|status| (Vec::new(), Some(Err(status))), |messages| (messages, None));
        stream::iter(messages.into_iter().map(Ok).chain(ending))
    }))
}

pub fn knn(
    mut cursor: KnnCursor,
    detail: Detail,
    inline_budget: usize,
    limits: &StreamLimits,
) -> Responses {
    let message = move |cursor: &mut KnnCursor, limits: &StreamLimits| {
        let mut writer = PointListWriter::within(limits, detail);
        cursor.take_while(|row, distance| writer.neighbor(1, row, distance));
        writer.finish(cursor.view().snapshot().revision)
    };
    let first = cursor.fill(inline_budget).map(|()| Ok(message(&mut cursor, limits)));
    if cursor.is_finished() {
        note_short_query();
        return Box::pin(stream::iter(first));
    }
    let stop = cursor.view().stop_on_drop();
    let mut is_first = first.is_none();
    let step_limits = limits.clone();
    let rest = std::iter::from_fn(move || {
        cursor.fill(usize::MAX)?;
        (std::mem::take(&mut is_first) || !cursor.is_finished())
            .then(|| vec![message(&mut cursor, &step_limits)])
    });
    Box::pin(stream::iter(first).chain(produce(rest, Some(stop), limits.clone())))
}

pub fn scan(view: View, detail: Detail, inline_budget: usize, limits: &StreamLimits) -> Responses {
    if let Some(whole) = short_scan(&view, detail, inline_budget) {
        note_short_query();
        return Box::pin(stream::iter([Ok(whole)]));
    }
    let stop = view.stop_on_drop();
    let mut cursor = ScanCursor::default();
    let mut is_first = true;
    let step_limits = limits.clone();
    let messages = std::iter::from_fn(move || {
        (std::mem::take(&mut is_first) || view.peek(&mut cursor).is_some()).then(|| {
            let mut writer = PointListWriter::within(&step_limits, detail);
            while view
                .peek(&mut cursor)
                .is_some_and(|place| writer.point(view.snapshot().row(place)))
            {
                cursor.advance();
            }
            vec![writer.finish(view.snapshot().revision)]
        })
    });
    produce(messages, Some(stop), limits.clone())
}

/// The whole answer, if it is small and soon found.
fn short_scan(view: &View, detail: Detail, budget: usize) -> Option<Encoded> {
    const MAX_BYTES: usize = 64 << 10;
    let places = view.all_within(budget)?;
    let rows = places.iter().map(|&place| view.snapshot().row(place));
    (rows.clone().map(Row::encoded_bytes).sum::<usize>() <= MAX_BYTES).then(|| {
        let mut writer = PointListWriter::unlimited(detail);
        rows.for_each(|row| _ = writer.point(row));
        writer.finish(view.snapshot().revision)
    })
}

/// Each piece is well under 1 MiB.
pub fn backup(
    pieces: impl Iterator<Item = Vec<u8>> + Send + 'static,
    limits: &StreamLimits,
) -> Responses {
    let messages = pieces.map(|piece| {
        let mut message = Vec::new();
        put_bytes(&mut message, 1, &piece);
        vec![message.into()]
    });
    produce(messages, None, limits.clone())
}
