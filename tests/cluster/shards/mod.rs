//! Shards, against a standalone server that takes the same writes.

mod access;
mod answers;
mod chaos;
mod compare;
mod failures;
mod followers;
mod snapshots;

use crate::support::proto::{ListNodesRequest, ListNodesResponse};
use crate::support::{Server, eventually};

/// A node with small trees, whose stream is trimmed at a small size.
pub fn shard(urls: &str, range: &str) -> Server {
    Server::start_with(&[
        "--nats",
        urls,
        "--shard",
        range,
        "--nats-log-size",
        "200KB",
        "--metrics-listen",
        "127.0.0.1:0",
        "--miniature-for-tests",
    ])
}

/// A node for each of some ranges, such as `1/2 2/2`.
pub fn shards(urls: &str, ranges: &str) -> Vec<Server> {
    ranges.split(' ').map(|range| shard(urls, range)).collect()
}

pub async fn nodes(server: &Server) -> ListNodesResponse {
    server.client().list_nodes(ListNodesRequest {}).await.unwrap().into_inner()
}

/// Waits until a node lists so many others and itself.
pub async fn knows_of(server: &Server, count: usize) {
    eventually(&format!("{count} nodes were listed"), async || {
        nodes(server).await.nodes.len() == count
    })
    .await;
}
