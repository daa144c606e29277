//! Each limit in the proto: the last value inside it works, and the first outside is named.

use prost_types::{Struct, Value};
use serde_json::json;

use crate::support::proto::*;
use crate::support::*;

#[tokio::test]
async fn of_collections() {
    let server = Server::start();
    server.create(&"n".repeat(128), 128, Metric::Euclidean).await;
    for name in ["", "a b", "a/b", "é", &"n".repeat(129), &"n".repeat(1_000_000)] {
        let set = server.collection(name);
        assert_invalid(
            set.create(2, Metric::Euclidean).await,
            &["name: got \"", "1 to 128 of A-Z"],
        );
        assert_invalid(set.describe().await, &["name: "]);
        assert_invalid(set.remove().await, &["name: "]);
        assert_invalid(set.upsert([]).await, &["collection: "]);
        assert_invalid(set.knn(set.query(&[0.0], 1)).await, &["collection: "]);
    }
    let set = server.collection("c");
    let mut client = server.client();
    assert_invalid(
        set.create(0, Metric::Euclidean).await,
        &["dimensions: got 0, expected 1 to 128"],
    );
    assert_invalid(set.create(129, Metric::Manhattan).await, &["dimensions: got 129"]);
    assert_invalid(set.create(3, Metric::Haversine).await, &["dimensions: got 3, expected 2"]);
    let unknown = CreateCollectionRequest { name: "c".into(), dimensions: 2, metric: 9 };
    assert_invalid(client.create_collection(unknown).await, &["metric: got 9"]);

    for (page_size, token, field) in
        [(1001, "", "page_size: got 1001"), (-1, "", "page_size"), (1, "?", "page_token")]
    {
        let request = ListCollectionsRequest { page_size, page_token: token.into() };
        assert_invalid(client.list_collections(request).await, &[field]);
    }
}

#[tokio::test]
async fn of_writes() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let many = |count| (0..count).map(|id| point(id, &[1e150]));
    assert_invalid(
        set.upsert(many(100_001)).await,
        &["points: got 100001, expected at most 100000"],
    );
    assert_invalid(set.delete(0..100_001).await, &["ids: got 100001"]);
    assert_invalid(set.get(0..1001).await, &["ids: got 1001, expected at most 1000"]);
    assert_invalid(set.upsert([point("", &[0.0])]).await, &["points[0].id: got 0 bytes"]);
    assert_invalid(
        set.upsert([point("x".repeat(257), &[0.0])]).await,
        &["got 257 bytes, expected 1 to 256"],
    );
    assert_invalid(set.delete(["a", ""]).await, &["ids[1]"]);
    assert_invalid(
        set.upsert([point(1, &[0.0, 0.0])]).await,
        &["points[0].coordinates: got 2", "expected 1"],
    );
    assert_invalid(set.upsert([point(1, &[1e150f64.next_up()])]).await, &["at most 1e150"]);
    assert_eq!(set.describe().await.unwrap().revision, 1);

    set.upsert(many(100_000)).await.unwrap();
    assert_eq!(set.get(0..1000).await.unwrap().len(), 1000);
    assert_eq!(set.delete(0..100_000).await.unwrap().deleted_count, 100_000);
}

#[tokio::test]
async fn of_attributes_and_request_size() {
    let server = Server::start();
    let set = server.create("c", 1, Metric::Euclidean).await;
    let sized = |id, bytes: usize| with(point(id, &[0.0]), json!({"k": "x".repeat(bytes - 15)}));
    assert_invalid(
        set.upsert([sized(0, 65_537)]).await,
        &["points[0].attributes: got 65537 bytes"],
    );
    set.upsert((0..255).map(|id| sized(id, 65_536))).await.unwrap();
    assert_invalid(
        set.upsert((0..256).map(|id| sized(id, 65_536))).await,
        &["request: ", "16 MiB"],
    );
    let oversized = set.nearest_query(&vec![0.0; 2_100_000]);
    assert_invalid(set.nearest(vec![oversized]).await, &["16 MiB"]);

    let nested = |levels| {
        with(point("deep", &[-1.0]), (0..levels).fold(json!(1), |inner, _| json!({"k": inner})))
    };
    assert_invalid(set.upsert([nested(33)]).await, &["attributes[\"k\"]", "at most 32 levels"]);
    set.upsert([nested(32)]).await.unwrap();
    assert_eq!(set.k_nearest(&[-1.0], 1).await[0].point, Some(nested(32)));

    for (value, problem) in [(Value::from(f64::NAN), "got NaN"), (Value::default(), "no kind")] {
        let attributes = Some(Struct { fields: [("k".to_owned(), value)].into() });
        assert_invalid(set.upsert([Point { attributes, ..point(1, &[0.0]) }]).await, &[problem]);
    }
}

#[tokio::test]
async fn of_queries() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    let good = || set.query(&[0.0, 0.0], 1);
    let after = |id, distance| Some(Neighbor { point: Some(point(id, &[])), distance });
    for (request, problem) in [
        (set.query(&[0.0], 1), "query: got 1 coordinates, expected 2"),
        (KnnRequest { max_distance: Some(-1.0), ..good() }, "max_distance: got -1.0"),
        (KnnRequest { max_distance: Some(f64::NAN), ..good() }, "max_distance: got NaN"),
        (KnnRequest { max_distance: Some(1.0), k: -1, ..good() }, "k: got -1"),
        (KnnRequest { min_revision: -1, ..good() }, "min_revision: got -1"),
        (KnnRequest { after: after("", 1.0), ..good() }, "after.point.id"),
        (KnnRequest { after: after("a", f64::NAN), ..good() }, "after.distance"),
    ] {
        assert_invalid(set.knn(request).await, &[problem]);
    }
    for (count, k, problem) in
        [(2, 0, "k: got 0, expected 1 to 1000"), (2, 1001, "k: got 1001"), (3, 1, "queries: got 3")]
    {
        assert_invalid(set.knn_batch(set.batch_query(vec![0.0; count], k)).await, &[problem]);
    }

    set.load([point(1, &[0.0, 0.0])]).await;
    for distance in [-0.0, f64::MAX, f64::INFINITY] {
        assert_eq!(ids(&set.within(&[0.0, 0.0], distance).await), ["1"]);
    }
    assert_eq!(
        set.knn(KnnRequest { after: after("a", f64::INFINITY), ..good() }).await.unwrap(),
        []
    );
}

#[tokio::test]
async fn a_request_of_the_wrong_shape_is_the_clients_fault() {
    let server = Server::start();
    for method in ["Upsert", "Knn", "CreateCollection"] {
        let request = tonic::Request::new(UpsertResponse { revision: 7 });
        assert_invalid(call(server.channel(), method, request).await, &["decode"]);
    }
}
