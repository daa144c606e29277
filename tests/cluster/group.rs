//! What the tests do with replicas.

use crate::support::proto::Point;
use crate::support::{Handle, Server, eventually, point};

/// A replica whose stream is trimmed at a small size.
pub fn replica(urls: &str) -> Server {
    Server::start_with(&[
        "--nats",
        urls,
        "--nats-log-size",
        "200KB",
        "--metrics-listen",
        "127.0.0.1:0",
    ])
}

/// About 30 bytes each.
pub fn points(ids: std::ops::Range<u32>, version: u32) -> Vec<Point> {
    ids.map(|id| point(id, &[id.into(), version.into()])).collect()
}

/// Tries until the replica takes the write, and returns its revision.
pub async fn upsert_eventually(set: &Handle, points: Vec<Point>) -> i64 {
    let mut revision = None;
    eventually("a write was taken", async || {
        revision = set.upsert(points.clone()).await.ok();
        revision.is_some()
    })
    .await;
    revision.unwrap()
}

/// The same collections, points and revisions.
pub async fn converge(servers: &[&Server]) {
    eventually("the replicas agreed", async || {
        let first = servers[0].try_contents().await;
        for other in &servers[1..] {
            if first.is_none() || other.try_contents().await != first {
                return false;
            }
        }
        true
    })
    .await;
}
