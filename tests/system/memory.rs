//! Requests that are small, or cheap to make, against a server with a cap on its memory.

use futures_util::{StreamExt, future::join_all, stream};
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use serde_json::json;
use tempfile::tempdir;
use tonic::codec::CompressionEncoding;
use tonic::codegen::{Bytes, http};
use tonic::{Code, Request};
use tower::ServiceExt;

use crate::serve_under;
use crate::support::proto::*;
use crate::support::*;

/// A request for the collection "c" whose other fields are given as bytes.
#[derive(Clone, Debug, Default)]
struct Raw(Vec<u8>);

impl Message for Raw {
    fn encode_raw(&self, out: &mut impl bytes::BufMut) {
        out.put_slice(b"\x0a\x01c");
        out.put_slice(&self.0);
    }

    fn encoded_len(&self) -> usize {
        3 + self.0.len()
    }

    fn merge_field(
        &mut self,
        _: u32,
        _: WireType,
        _: &mut impl bytes::Buf,
        _: prost::encoding::DecodeContext,
    ) -> Result<(), prost::DecodeError> {
        unreachable!("it is only sent")
    }

    fn clear(&mut self) {}
}

/// `bytes` inside fields with these numbers, outermost first.
fn nested(numbers: &[u32], bytes: Vec<u8>) -> Vec<u8> {
    let mut headers = Vec::new();
    for &number in numbers.iter().rev() {
        let mut header = Vec::new();
        encode_key(number, WireType::LengthDelimited, &mut header);
        encode_varint((headers.len() + bytes.len()) as u64, &mut header);
        headers.splice(..0, header);
    }
    [headers, bytes].concat()
}

/// Nearly 16 MiB of empty fields.
fn empties(number: u32) -> Vec<u8> {
    nested(&[number], Vec::new()).repeat(8_300_000)
}

#[tokio::test(flavor = "multi_thread")]
async fn no_small_request_causes_a_large_allocation() {
    let dir = tempdir().unwrap();
    // mimalloc reserves address space in steps, by default of 1 GiB, and the cap counts that.
    let mut command = serve_under(&["prlimit", "--data=805306368"], dir.path());
    command
        .args(["--max-message-memory", "64MiB", "--stall-timeout", "3s"])
        .env("MIMALLOC_ARENA_RESERVE", "64MiB");
    let server =
        Server::spawn(command.envs([("TOKIO_WORKER_THREADS", "2"), ("RAYON_NUM_THREADS", "2")]));
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.load([with(point(1, &[0.0, 0.0]), json!({"text": "x".repeat(65_000)}))]).await;

    let point_one = point(1, &[0.0, 0.0]).encode_to_vec();
    let deep = nested(&[&[3][..], &[1, 2, 5].repeat(4000)].concat(), Vec::new());
    let parameters = nested(
        &[2, 1],
        [nested(&[1], b"p".into()), nested(&[2, 6], nested(&[1], vec![8, 0]).repeat(4_000_000))]
            .concat(),
    );
    for (method, fields) in [
        ("Upsert", empties(2)),
        ("Upsert", nested(&[2], [point_one.clone(), deep].concat())),
        ("Upsert", nested(&[2], [point_one, nested(&[3], empties(1))].concat())),
        ("Delete", empties(2)),
        ("Get", empties(2)),
        ("Count", nested(&[2, 5], empties(1))),
        ("Count", nested(&[2], [nested(&[1], b"a IN (:p)".into()), parameters].concat())),
        ("Count", nested(&[2, 1], format!("a IN ({}", "1,".repeat(99_000)).into())),
        ("Knn", nested(&[8, 1, 3], empties(1))),
    ] {
        let calls =
            (0..3).map(|_| call(server.channel(), method, Request::new(Raw(fields.clone()))));
        for outcome in join_all(calls).await {
            assert!(
                matches!(
                    outcome.unwrap_err().code(),
                    Code::InvalidArgument | Code::ResourceExhausted
                ),
                "{method}"
            );
        }
    }

    for encoding in [CompressionEncoding::Gzip, CompressionEncoding::Zstd] {
        let set = Handle { client: server.client().send_compressed(encoding), ..set.clone() };
        assert_fails(
            set.upsert([point("x".repeat(900 << 20), &[])]).await,
            Code::ResourceExhausted,
            &["size limit"],
        );
    }
    for outcome in join_all((0..50).map(|_| set.get([1; 1000]))).await {
        assert_fails(outcome, Code::ResourceExhausted, &["--max-message-memory"]);
    }

    // Each declares a message of 15 MiB, and sends nothing more.
    let channel = server.channel();
    let promises = (0..500).map(async |_| {
        let prefix = http_body::Frame::data(Bytes::from_static(&[0, 0, 0xf0, 0, 0]));
        let body = stream::iter([Ok::<_, tonic::Status>(prefix)]).chain(stream::pending());
        let request =
            http::Request::post(format!("{}/nigh.v1.SpatialIndexService/Upsert", server.url()));
        let request = request
            .header("content-type", "application/grpc")
            .body(tonic::body::Body::new(http_body_util::StreamBody::new(body)));
        let response = channel.clone().oneshot(request.unwrap()).await.unwrap();
        tonic::Status::from_header_map(response.headers()).unwrap()
    });
    let refusals = join_all(promises).await;
    assert!(refusals.iter().all(|status| status.code() == Code::ResourceExhausted), "{refusals:?}");
    assert!(refusals.iter().any(|status| status.message().contains("--stall-timeout")));

    assert_eq!(set.all().await.len(), 1);
    println!("the peak was {} MB", memory(server.pid(), "VmHWM") as u64 / 1_000_000);
}
