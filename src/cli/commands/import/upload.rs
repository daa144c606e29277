//! Sending points in batches, in order, and knowing how many of them arrived.

use std::pin::Pin;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use prost::Message;
use tokio::task::JoinHandle;

use crate::cli::flags::connect::explain;
use crate::cli::runtime::{stop_signal, wait_for};
use crate::client::proto::{Point, UpsertBatchRequest, UpsertRequest};
use crate::client::{self, Client, Code};
use crate::collection::Time;
use crate::support::terminal::counted;

const BATCH_POINTS: usize = 20_000;
const BATCH_BYTES: usize = 1 << 20;

/// How long a batch is tried again while the server says that it will soon have room.
const RETRY_TIME: Duration = Duration::from_secs(120);

/// The rows from the start of the file up to some line.
#[derive(Clone, Copy, Default)]
struct Mark {
    rows: u64,
    line: u64,
}

/// One batch is under way while the next is read.
pub struct Upload {
    client: Client,
    request: UpsertRequest,
    bytes: usize,
    in_flight: Option<JoinHandle<Result<(), client::Error>>>,
    /// The points whose `expire_time` had passed.
    pub expired: u64,
    read: Mark,
    /// Ahead of `stored` only by a batch whose fate is not known.
    sent: Mark,
    stored: Mark,
    stop: Pin<Box<dyn Future<Output = ()>>>,
}

impl Upload {
    pub fn new(client: Client, collection: &str, ttl: Option<Duration>) -> Result<Self> {
        let ttl = ttl.map(TryInto::try_into).transpose()?;
        let request = UpsertRequest { collection: collection.into(), points: Vec::new(), ttl };
        Ok(Self {
            client,
            request,
            bytes: 0,
            in_flight: None,
            expired: 0,
            read: Mark::default(),
            sent: Mark::default(),
            stored: Mark::default(),
            stop: Box::pin(stop_signal()?),
        })
    }

    pub fn push(&mut self, point: Point, line: u64) -> Result<()> {
        self.bytes += point.encoded_len();
        self.expired += u64::from(
            point
                .expire_time
                .is_some_and(|time| Time::from_parts(time.seconds, time.nanos) <= Time::now()),
        );
        self.read = Mark { rows: self.read.rows + 1, line };
        self.request.points.push(point);
        if self.request.points.len() >= BATCH_POINTS || self.bytes >= BATCH_BYTES {
            self.send()
        } else {
            Ok(())
        }
    }

    pub fn finish(&mut self) -> Result<()> {
        if !self.request.points.is_empty() {
            self.send()?;
        }
        wait_for(self.settle())
    }

    fn send(&mut self) -> Result<()> {
        wait_for(self.settle())?;
        let points = std::mem::take(&mut self.request.points);
        let client = self.client.clone();
        let request = UpsertRequest { points, ..self.request.clone() };
        self.in_flight = Some(tokio::spawn(upsert(client, request)));
        self.sent = self.read;
        self.bytes = 0;
        Ok(())
    }

    async fn settle(&mut self) -> Result<()> {
        let Some(batch) = self.in_flight.take() else { return Ok(()) };
        let outcome = tokio::select! {
            biased;
            () = &mut self.stop => bail!("interrupted"),
            outcome = batch => outcome?,
        };
        match outcome.as_ref().map_err(client::Error::code) {
            Ok(()) => self.stored = self.sent,
            Err(
                Code::Unavailable
                | Code::Unknown
                | Code::Cancelled
                | Code::Internal
                | Code::DeadlineExceeded,
            ) => {}
            Err(_) => self.sent = self.stored,
        }
        outcome.map_err(explain)
    }

    /// What is on the server after a failure.
    pub async fn account(&mut self, unit: &str) -> String {
        let _ = self.settle().await;
        let Self { stored, sent, .. } = self;
        let mut account = match stored.rows {
            0 => "Stored: nothing".to_owned(),
            rows => {
                format!("Stored: the first {}, up to {unit} {}", counted(rows, "row"), stored.line)
            }
        };
        if sent.rows > stored.rows {
            account += &format!(
                ", and perhaps all of the next {}, up to {unit} {}",
                counted(sent.rows - stored.rows, "row"),
                sent.line
            );
        }
        account
    }
}

/// A write that is refused for a limit has had no effect, so it is safe to send again.
async fn upsert(client: Client, request: UpsertRequest) -> Result<(), client::Error> {
    let started = Instant::now();
    loop {
        let Err(error) = send(&client, &request).await else { return Ok(()) };
        match error.retry_after() {
            Some(delay)
                if error.code() == Code::ResourceExhausted && started.elapsed() < RETRY_TIME =>
            {
                tokio::time::sleep(delay).await;
            }
            _ => return Err(error),
        }
    }
}

/// Sends columns if the points have only ids and coordinates, and the server is new enough.
async fn send(client: &Client, request: &UpsertRequest) -> Result<(), client::Error> {
    let UpsertRequest { collection, points, ttl } = request;
    if points.iter().all(|point| point.attributes.is_none() && point.expire_time.is_none()) {
        let ids = points.iter().map(|point| &point.id);
        let coordinates: Vec<_> =
            points.iter().flat_map(|point| &point.coordinates).copied().collect();
        let columns = UpsertBatchRequest {
            ttl: *ttl,
            ..UpsertBatchRequest::new(collection, ids, coordinates)
        };
        match client.upsert_batch(columns).await {
            Err(error) if error.code() == Code::Unimplemented => {}
            outcome => return outcome.map(drop),
        }
    }
    client.upsert(request.clone()).await.map(drop)
}
