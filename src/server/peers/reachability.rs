//! Finding out which nodes cannot be called at the addresses that they announce.
//!
//! A node is known through NATS, which says nothing of whether its own port can be reached. So each shard
//! sends the others a health check, which needs no key, and tells the group of those that fail.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::join_all;
use http_body_util::{BodyExt, Full};
use tokio::time::{sleep, timeout};
use tonic::body::Body;
use tonic::codegen::http::header::{CONTENT_TYPE, TE};
use tonic::codegen::http::{HeaderValue, Request};
use tower::ServiceExt;

use super::Peers;
use crate::replication::Member;

/// A health check with this header is answered with the node's id in it. That shows an address which
/// leads to the wrong node, as loopback does.
pub const NODE_HEADER: &str = "nigh-node";

/// A node is checked this often until it has been reached, and then only now and then.
const INTERVAL: Duration = Duration::from_millis(500);
const RECHECK: Duration = Duration::from_secs(10);
const TIMEOUT: Duration = Duration::from_secs(3);
/// One failure may only be a connection that has just closed.
const FAILURES: u32 = 2;

/// What the checks of one node have found.
#[derive(Default)]
struct Record {
    reached_at: Option<Instant>,
    /// Since then.
    failures: u32,
}

/// Never returns.
pub async fn check_nodes(peers: &Peers) {
    let mut records = HashMap::<u64, Record>::new();
    loop {
        let members = peers.replica.members();
        let others: Vec<_> =
            members.iter().filter(|it| it.is_live() && it.said.is_serving && !it.is_own).collect();
        records.retain(|&id, _| others.iter().any(|member| member.id() == id));
        let is_due = |member: &&Member| {
            let reached_at = records.get(&member.id()).and_then(|record| record.reached_at);
            reached_at.is_none_or(|at| at.elapsed() >= RECHECK)
        };
        let checks = others.into_iter().filter(is_due).map(async |it| (it, check(peers, it).await));
        for (member, outcome) in join_all(checks).await {
            let record = records.entry(member.id()).or_default();
            let Err(cause) = outcome else {
                *record = Record { reached_at: Some(Instant::now()), failures: 0 };
                continue;
            };
            record.failures += 1;
            if record.failures == FAILURES {
                tracing::warn!(
                    address = member.said.address,
                    range = member.said.range,
                    cause,
                    "a node cannot be reached at the address that it announces; check its --advertise"
                );
            }
        }
        let failing = records.iter().filter(|(_, record)| record.failures >= FAILURES);
        peers.replica.set_unreachable(failing.map(|(&id, _)| id).collect());
        sleep(INTERVAL).await;
    }
}

async fn check(peers: &Peers, member: &Member) -> Result<(), String> {
    /// A gRPC message with no fields.
    const EMPTY: Bytes = Bytes::from_static(&[0; 5]);
    let id = HeaderValue::from(member.id());
    let request = Request::post("/grpc.health.v1.Health/Check")
        .header(CONTENT_TYPE, "application/grpc")
        .header(TE, "trailers")
        .header(NODE_HEADER, id.clone())
        .body(Body::new(Full::new(EMPTY)));
    let request = request.map_err(|error| error.to_string())?;
    let calling = async {
        let (head, body) = peers.peer(member).link.clone().oneshot(request).await?.into_parts();
        body.collect().await?;
        Ok::<_, tonic::Status>(head.headers)
    };
    let answer = timeout(TIMEOUT, calling).await.map_err(|_| "it does not answer")?;
    // An earlier release sends no id.
    match answer.map_err(|status| status.message().to_owned())?.get(NODE_HEADER) {
        Some(answering) if *answering != id => Err("another server answers there".into()),
        _ => Ok(()),
    }
}
