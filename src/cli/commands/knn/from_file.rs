//! Answering each row of a file.

use std::collections::VecDeque;

use anyhow::{Result, ensure};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use prost::Message;
use tokio::task::JoinHandle;

use crate::cli::flags::connect::explain;
use crate::cli::flags::queries::QueryFile;
use crate::cli::runtime::wait_for;
use crate::client::proto::{KnnBatchRequest, KnnRequest, Point};
use crate::client::{Client, Error};
use crate::formats::write::Printer;
use crate::kdtree::Schema;
use crate::server::MAX_BATCH_K;
use crate::support::terminal::{counted, tell};

/// A batch asks for at most about this many neighbors, and this many bytes of them.
const BATCH_NEIGHBORS: usize = 4096;
const BATCH_BYTES: usize = 512 << 10;
/// The calls that are under way at once.
const BATCHES_IN_FLIGHT: usize = 3;
const SINGLES_IN_FLIGHT: usize = 32;
/// The messages of a batch that are read before their turn to be printed. That is usually all of
/// them, so output that is held up does not stall a call.
const MESSAGES_AHEAD: usize = 8;

/// A part of the answer to some rows.
struct Page {
    /// How many neighbors each further row has. A row's may run on into later pages.
    counts: Vec<usize>,
    points: Vec<Point>,
    distances: Vec<f64>,
}

type Pages = BoxStream<'static, Result<Page, Error>>;

/// Asks `request` from each row of the file, and prints the answers in the order of the rows.
pub fn answer_file(
    file: &QueryFile,
    client: &Client,
    schema: Schema,
    request: &KnnRequest,
    mut printer: Printer,
) -> Result<()> {
    let batch_rows = wait_for(rows_per_batch(client, request, schema));
    let is_batched = batch_rows.is_some();
    let rows_per_call = batch_rows.unwrap_or(1);
    let most_in_flight = if is_batched { BATCHES_IN_FLIGHT } else { SINGLES_IN_FLIGHT };
    let start = |query| {
        let request = KnnRequest { query, ..request.clone() };
        if is_batched {
            tokio::spawn(ask_batch(client.clone(), request))
        } else {
            tokio::spawn(ask_one(client.clone(), request))
        }
    };
    let mut unanswered = 0;
    let mut finish = |(ids, pages): (Vec<String>, JoinHandle<Result<Pages, Error>>)| {
        let pages = wait_for(pages)?.map_err(explain)?;
        unanswered += (ids.len() - wait_for(print(&ids, pages, &mut printer))?) as u64;
        anyhow::Ok(())
    };

    let mut in_flight = VecDeque::new();
    let mut ids = Vec::new();
    let mut coordinates = Vec::new();
    file.read("searching", |row| {
        ids.push(row.id);
        coordinates.extend(row.coordinates);
        if ids.len() == rows_per_call {
            in_flight
                .push_back((std::mem::take(&mut ids), start(std::mem::take(&mut coordinates))));
        }
        in_flight.drain(..in_flight.len().saturating_sub(most_in_flight)).try_for_each(&mut finish)
    })?;
    if !ids.is_empty() {
        in_flight.push_back((ids, start(coordinates)));
    }
    in_flight.into_iter().try_for_each(finish)?;
    printer.finish()?;
    if unanswered > 0 {
        tell(format_args!("no point qualifies for {} of the file", counted(unanswered, "row")));
    }
    Ok(())
}

/// Goes by the size of one point. `None` if k does not suit a batch, or if the server is so old that
/// its batches give only ids.
async fn rows_per_batch(client: &Client, request: &KnnRequest, schema: Schema) -> Option<usize> {
    let k = Some(request.k).filter(|k| (1..=MAX_BATCH_K).contains(k))?;
    let trial = KnnRequest::new(&request.collection, vec![1.0; schema.dimensions()], 1);
    let page = ask_batch(client.clone(), trial).await.ok()?.try_next().await.ok()??;
    let neighbors = BATCH_BYTES / page.points.first()?.encoded_len().max(1);
    Some((neighbors.min(BATCH_NEIGHBORS) / k as usize).max(1))
}

/// `request.query` has the coordinates of all the rows.
async fn ask_batch(client: Client, request: KnnRequest) -> Result<Pages, Error> {
    let KnnRequest { collection, query: queries, k, max_distance, filter, .. } = request;
    let request = KnnBatchRequest {
        collection,
        queries,
        k,
        max_distance,
        filter,
        whole_points: true,
        ..KnnBatchRequest::default()
    };
    let pages = client.knn_batch(request).await?.map_ok(|message| Page {
        counts: message.counts.into_iter().map(|count| count as usize).collect(),
        points: message.points,
        distances: message.distances,
    });
    Ok(read_ahead(pages.boxed(), MESSAGES_AHEAD).await)
}

async fn ask_one(client: Client, request: KnnRequest) -> Result<Pages, Error> {
    let pages = client.knn(request).await?.map_ok(|message| {
        let pairs = message.neighbors.into_iter();
        let (points, distances) =
            pairs.map(|it| (it.point.unwrap_or_default(), it.distance)).unzip();
        // The one row has all that come.
        Page { counts: vec![usize::MAX], points, distances }
    });
    Ok(read_ahead(pages.boxed(), 1).await)
}

async fn read_ahead(pages: Pages, most: usize) -> Pages {
    let mut pages = pages.fuse();
    let first: Vec<_> = pages.by_ref().take(most).collect().await;
    stream::iter(first).chain(pages).boxed()
}

/// Prints the neighbors of the rows with these ids, and returns how many of the rows have any.
async fn print(ids: &[String], mut pages: Pages, printer: &mut Printer) -> Result<usize> {
    let mut counts = Vec::new();
    // The row whose neighbors are being printed, and how many of them have been.
    let (mut row, mut printed) = (0, 0);
    let mut answered = 0;
    while let Some(page) = pages.try_next().await.map_err(explain)? {
        ensure!(
            page.points.len() == page.distances.len(),
            "the server did not give the points that were asked for"
        );
        counts.extend(page.counts);
        for (point, distance) in page.points.into_iter().zip(page.distances) {
            while counts.get(row) == Some(&printed) {
                (row, printed) = (row + 1, 0);
            }
            ensure!(row < ids.len(), "the server answered more rows than it was asked");
            answered += usize::from(printed == 0);
            printed += 1;
            printer.push(vec![ids[row].as_str().into(), distance.into()], point.into())?;
        }
    }
    Ok(answered)
}
