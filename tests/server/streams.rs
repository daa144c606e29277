//! Flow control, pipelining and the ends of streams.

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use tonic::Code;

use crate::support::proto::*;
use crate::support::*;

async fn line(server: &Server, count: i32) -> Handle {
    let set = server.create("line", 1, Metric::Euclidean).await;
    set.load((0..count).map(|id| point(id, &[id.into()]))).await;
    set
}

#[tokio::test]
async fn a_long_knn_starts_small_and_keeps_its_revision() {
    let server = Server::start();
    let set = line(&server, 300_000).await;
    let mut answer =
        set.client.clone().knn(set.query(&[0.0], i32::MAX)).await.unwrap().into_inner();
    let first = answer.message().await.unwrap().unwrap();
    assert!((1..1000).contains(&first.neighbors.len()));

    set.delete(200_000..300_000).await.unwrap();
    let rest: Vec<_> = answer.try_collect().await.unwrap();
    assert!(rest.iter().all(|message| message.revision == first.revision));
    let all = first.neighbors.iter().chain(rest.iter().flat_map(|message| &message.neighbors));
    assert!(all.map(|found| found.distance).eq((0..300_000).map(f64::from)));
}

/// Each request goes in a frame of its own, which is the worst case for both ends.
#[tokio::test]
async fn a_client_may_pipeline_nearest_and_read_late() {
    let server = Server::start();
    let set = line(&server, 1000).await;
    let (sender, mut receiver) = mpsc::channel(1);
    let requests = stream::poll_fn(move |context| receiver.poll_recv(context));
    let answers = set.client.clone().nearest(requests).await.unwrap().into_inner();
    for at in 0..100_000 {
        sender.send(set.nearest_query(&[f64::from(at % 1000)])).await.unwrap();
        tokio::task::yield_now().await;
    }
    drop(sender);
    let answers: Vec<_> = answers.try_collect().await.unwrap();
    let found =
        answers.iter().map(|answer| id(answer.neighbor.as_ref().unwrap()).parse::<i32>().unwrap());
    assert!(found.eq((0..100_000).map(|at| at % 1000)));
}

#[tokio::test]
async fn nearest_answers_each_request_before_the_next_and_sees_writes() {
    let server = Server::start();
    let set = line(&server, 1).await;
    let (sender, mut receiver) = mpsc::channel(1);
    let requests = stream::poll_fn(move |context| receiver.poll_recv(context));
    let mut answers = set.client.clone().nearest(requests).await.unwrap().into_inner();
    for turn in 0..2000 {
        if turn == 1000 {
            set.load([point("closer", &[5.0])]).await;
        }
        sender
            .send(NearestRequest { max_distance: Some(1.0), ..set.nearest_query(&[5.0]) })
            .await
            .unwrap();
        let answer = answers.message().await.unwrap().unwrap();
        assert_eq!(answer.neighbor.as_ref().map(id), (turn >= 1000).then_some("closer"));
    }
}

#[tokio::test]
async fn a_bad_nearest_request_ends_the_stream_after_the_answers_before_it() {
    let server = Server::start();
    let set = line(&server, 10).await;
    let elsewhere = server.collection("unknown").nearest_query(&[0.0]);
    for (bad, code) in
        [(set.nearest_query(&[]), Code::InvalidArgument), (elsewhere, Code::NotFound)]
    {
        let requests =
            [set.nearest_query(&[1.0]), set.nearest_query(&[2.0]), bad, set.nearest_query(&[3.0])];
        let answers =
            set.client.clone().nearest(stream::iter(requests)).await.unwrap().into_inner();
        let answers = answers
            .map_ok(|answer| answer.neighbor.unwrap().point.unwrap().id)
            .map_err(|s| s.code());
        assert_eq!(answers.collect::<Vec<_>>().await, [Ok("1".into()), Ok("2".into()), Err(code)]);
    }
}
