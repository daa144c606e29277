//! Loading points without the client's time to encode them.

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use prost::Message;

use super::proto::Point;
use super::{Server, call};

/// An `UpsertRequest` whose points are already encoded.
#[derive(Clone, Message)]
pub struct Prepared {
    #[prost(string, tag = "1")]
    collection: String,
    #[prost(bytes = "bytes", repeated, tag = "2")]
    points: Vec<Bytes>,
}

pub fn prepare(collection: &str, points: impl Iterator<Item = Point>) -> Vec<Prepared> {
    let encoded: Vec<Bytes> = points.map(|point| point.encode_to_vec().leak()[..].into()).collect();
    let batch = |some: &[Bytes]| Prepared { collection: collection.into(), points: some.into() };
    encoded.chunks(50_000).map(batch).collect()
}

pub async fn send(server: &Server, method: &str, request: impl Message + 'static) {
    call(server.channel(), method, tonic::Request::new(request)).await.unwrap();
}

/// Four at a time.
pub async fn send_all(server: &Server, batches: &[Prepared]) {
    stream::iter(batches)
        .for_each_concurrent(4, |batch| send(server, "Upsert", batch.clone()))
        .await;
}
