//! What each call does with good input.

use std::time::Duration;

use fastrand::Rng;
use serde_json::json;
use tonic::{Code, Request};

use crate::support::proto::*;
use crate::support::*;

#[tokio::test]
async fn collections_are_created_described_listed_and_deleted() {
    let server = Server::start();
    let b = server.collection("b");
    assert_fails(b.describe().await, Code::NotFound, &["\"b\""]);
    let created = b.create(3, Metric::Unspecified).await.unwrap();
    assert_eq!(
        (created.dimensions, created.metric(), created.point_count),
        (3, Metric::Euclidean, 0)
    );
    assert_eq!(b.describe().await.unwrap(), created);
    assert_fails(b.create(2, Metric::Manhattan).await, Code::AlreadyExists, &["\"b\""]);
    for name in ["c", "a", "Z-9_"] {
        server.create(name, 0, Metric::Haversine).await;
    }

    let mut pages = Vec::new();
    let mut page_token = String::new();
    while pages.is_empty() || !page_token.is_empty() {
        let request = ListCollectionsRequest { page_size: 2, page_token };
        let page = server.client().list_collections(request).await.unwrap().into_inner();
        pages.push(page.collections.into_iter().map(|found| found.name).collect::<Vec<_>>());
        page_token = page.next_page_token;
    }
    assert_eq!(pages, [["Z-9_", "a"], ["b", "c"]]);

    let revision = b.upsert([point(1, &[1.0, 2.0, 3.0])]).await.unwrap();
    b.remove().await.unwrap();
    assert_fails(b.remove().await, Code::NotFound, &[]);
    assert_fails(b.upsert([]).await, Code::NotFound, &[]);
    assert_fails(b.delete(["1"]).await, Code::NotFound, &[]);
    assert!(b.create(1, Metric::Chebyshev).await.unwrap().revision > revision);
    assert_eq!(b.all().await, []);
}

#[tokio::test]
async fn points_come_back_exactly_as_written() {
    let mut server = Server::start();
    let nested = json!({"": null, "é": [1.5, "two", {"three": false}], "empty": {}});
    let points = [
        point("bare", &[-0.0, 5e-324]),
        with(point("empty", &[179.99999999999997, -90.0]), json!({})),
        with(point("x".repeat(256), &[0.1, 0.2]), json!({"n": 9007199254740992u64})),
        with(point("ü\n\0", &[2.35, 48.85]), nested),
    ];
    for metric in [Metric::Euclidean, Metric::Haversine] {
        server.create(metric.as_str_name(), 2, metric).await.load(points.clone()).await;
        for _ in 0..2 {
            let set = server.collection(metric.as_str_name());
            assert_eq!(set.all().await, points);
            let found = set.get(["empty", "unknown", "bare", "empty"]).await.unwrap();
            assert_eq!(found, [1, 0, 1].map(|at| points[at].clone()));
            assert!(found[1].coordinates[0].is_sign_negative());
            server.restart();
        }
    }
}

#[tokio::test]
async fn the_last_point_of_a_repeated_id_wins_and_replaces_the_attributes() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let first = set.upsert([with(point("a", &[1.0]), json!({"old": true}))]).await.unwrap();
    let second = set.upsert([point("a", &[2.0]), point("a", &[3.0])]).await.unwrap();
    assert_eq!(set.all().await, [point("a", &[3.0])]);
    let described = set.describe().await.unwrap();
    assert!(second > first && described.revision == second && described.point_count == 1);
}

#[tokio::test]
async fn ids_only_leaves_out_the_rest() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    set.load([with(point("a", &[1.0]), json!({"n": 1}))]).await;
    let expected = Neighbor { point: Some(point("a", &[])), distance: 1.0 };
    let nearest = set.nearest(vec![NearestRequest { ids_only: true, ..set.nearest_query(&[0.0]) }]);
    assert_eq!(nearest.await.unwrap(), [Some(expected.clone())]);
    let knn = set.knn(KnnRequest { ids_only: true, ..set.query(&[0.0], 1) });
    assert_eq!(knn.await.unwrap(), [expected]);
    let scan = set.scan(ScanRequest { ids_only: true, ..Default::default() });
    assert_eq!(scan.await.unwrap(), [point("a", &[])]);
}

#[tokio::test]
async fn a_batch_answers_as_single_queries_do() {
    let server = Server::start();
    let rng = &mut Rng::with_seed(0);
    let set = server.create("c", 3, Metric::Euclidean).await;
    let mut random = |count| (0..count).map(|_| f64::from(rng.u8(..40))).collect::<Vec<_>>();
    assert_eq!(set.knn_batch(set.batch_query(random(6), 3)).await.unwrap(), [[], []]);
    for (ids, width) in [(0..20_000, 1), (0..900, 256), (0..9, 1)] {
        set.load(ids.map(|id| point(format!("{id:0width$}"), &random(3)))).await;
    }
    assert!(set.knn_batch(set.batch_query(vec![], 3)).await.unwrap().is_empty());

    for (count, k, max_distance) in [(30_000, 10, None), (300, 1000, None), (3000, 5, Some(1.0))] {
        let queries = random(3 * count);
        let request = KnnBatchRequest { max_distance, ..set.batch_query(queries.clone(), k) };
        let answers = set.knn_batch(request).await.unwrap();
        assert_eq!(answers.len(), count);
        for (at, answer) in queries.chunks(3).zip(answers).step_by(count / 100) {
            let single = set.knn(KnnRequest { max_distance, ..set.query(at, k) }).await.unwrap();
            assert!(single.iter().map(|found| (id(found).to_owned(), found.distance)).eq(answer));
        }
    }
}

#[tokio::test]
async fn a_batch_of_whole_points_answers_as_single_queries_do_in_bounded_messages() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let text = |number: u32| "x".repeat(if number < 60 { 60_000 } else { 3 });
    let labelled =
        |number| with(point(number, &[f64::from(number)]), json!({"text": text(number)}));
    let revision = set.upsert((0..3000).map(labelled)).await.unwrap();

    // The first query's neighbors take several messages, and the last queries have none.
    for (count, k, max_distance) in [(0, 1, None), (3, 100, None), (1000, 3, Some(1.0))] {
        let queries: Vec<_> = (0..count).map(|at| f64::from(at) * 4.3).collect();
        let request = KnnBatchRequest {
            max_distance,
            whole_points: true,
            ..set.batch_query(queries.clone(), k)
        };
        let parts = messages(set.client.clone().knn_batch(request).await).await.unwrap();
        assert!(parts.iter().all(|part| part.ids.is_empty() && part.revision == revision));
        let counts: Vec<_> = parts.iter().flat_map(|part| part.counts.clone()).collect();
        let mut neighbors = parts.into_iter().flat_map(|part| {
            let pairs = part.points.into_iter().zip(part.distances);
            pairs.map(|(point, distance)| Neighbor { point: Some(point), distance })
        });
        assert_eq!(counts.len(), queries.len());
        for (at, count) in queries.into_iter().zip(counts) {
            let single = set.knn(KnnRequest { max_distance, ..set.query(&[at], k) }).await.unwrap();
            assert!(neighbors.by_ref().take(count as usize).eq(single), "at {at}");
        }
        assert_eq!(neighbors.count(), 0);
    }
}

#[tokio::test]
async fn min_revision_waits_for_the_write_and_not_forever() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let next = set.describe().await.unwrap().revision + 1;
    let read_at = |min_revision| KnnRequest { min_revision, ..set.query(&[0.0], 1) };
    let (found, ()) = tokio::join!(set.knn(read_at(next)), async {
        tokio::time::sleep(Duration::from_millis(100)).await;
        set.load([point("late", &[1.0])]).await;
    });
    assert_eq!(ids(&found.unwrap()), ["late"]);

    let min_revision = 99;
    let mut client = set.client.clone();
    let (knn, nearest, batch, scan, get) = tokio::join!(
        set.knn(read_at(min_revision)),
        set.nearest(vec![NearestRequest { min_revision, ..set.nearest_query(&[0.0]) }]),
        set.knn_batch(KnnBatchRequest { min_revision, ..set.batch_query(vec![0.0], 1) }),
        set.scan(ScanRequest { min_revision, ..Default::default() }),
        client.get(GetRequest { collection: "c".into(), ids: vec![], min_revision }),
    );
    for outcome in
        [knn.map(drop), nearest.map(drop), batch.map(drop), scan.map(drop), get.map(drop)]
    {
        assert_fails(outcome, Code::Unavailable, &["min_revision: 99"]);
    }

    let mut hurried = Request::new(read_at(min_revision));
    hurried.set_timeout(Duration::from_millis(50));
    // tonic's client reports its own timer as CANCELLED, and may be the first to notice.
    let code = client.knn(hurried).await.unwrap_err().code();
    assert!(matches!(code, Code::DeadlineExceeded | Code::Cancelled), "{code:?}");
}
