//! A tonic server that does no work: the most that any tonic service could reach.

use std::convert::Infallible;
use std::task::{Context, Poll};

use bytes::Bytes;
use prost::Message;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service, http};
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

use crate::support::point;
use crate::support::proto::{KnnRequest, Neighbor};

/// A `KnnResponse` whose neighbors are already encoded.
#[derive(Clone, Message)]
struct Answer {
    #[prost(bytes = "bytes", repeated, tag = "1")]
    neighbors: Vec<Bytes>,
    #[prost(int64, tag = "2")]
    revision: i64,
}

#[derive(Clone)]
struct Constant(&'static Answer);

impl tonic::server::NamedService for Constant {
    const NAME: &str = "nigh.v1.SpatialIndexService";
}

impl Service<http::Request<Body>> for Constant {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let answer = self.0;
        let knn = tower::service_fn(move |_: Request<KnnRequest>| async move {
            Ok(Response::new(futures_util::stream::iter([Ok::<_, Status>(answer.clone())])))
        });
        Box::pin(async move {
            Ok(tonic::server::Grpc::new(ProstCodec::default()).server_streaming(knn, request).await)
        })
    }
}

#[tokio::main]
pub async fn serve(port: u16) {
    let neighbor = Neighbor { point: Some(point(1_234_567, &[])), distance: 1.0 }.encode_to_vec();
    let answer = Answer { neighbors: vec![Bytes::from_static(neighbor.leak()); 10], revision: 9 };
    let incoming =
        TcpIncoming::bind(([127, 0, 0, 1], port).into()).unwrap().with_nodelay(Some(true));
    let mut server = tonic::transport::Server::builder().initial_connection_window_size(1 << 30);
    server
        .add_service(Constant(Box::leak(Box::new(answer))))
        .serve_with_incoming(incoming)
        .await
        .unwrap();
}
