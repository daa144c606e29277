//! The cosine metric. The Python client's tests compare its distances with scikit-learn's.

use std::f64::consts::FRAC_1_SQRT_2;

use crate::support::proto::*;
use crate::support::*;

fn vectors() -> [Point; 7] {
    [
        point("a", &[3.0, 0.0, 3.0]),
        point("b", &[5e-324, 0.0, 5e-324]),
        point("c", &[1e150, -0.0, 1e150]),
        point("d", &[1.0, 1e-9, 1.0]),
        point("e", &[0.0, 0.0, 7.0]),
        point("f", &[0.0, -2.0, 0.0]),
        point("g", &[-0.1, 0.0, -0.1]),
    ]
}

#[tokio::test]
async fn only_directions_count_and_vectors_come_back_as_written() {
    let server = Server::start();
    let words = server.create("words", 3, Metric::Cosine).await;
    words.upsert(vectors()).await.unwrap();
    let query = [0.7, 0.0, 0.7];
    let found = words.k_nearest(&query, 10).await;
    assert!(found.iter().map(|it| it.point.clone().unwrap()).eq(vectors()));
    let expected = [0.0, 0.0, 0.0, 2.5e-19, 1.0 - FRAC_1_SQRT_2, 1.0, 2.0];
    for (neighbor, distance) in found.iter().zip(expected) {
        assert!((neighbor.distance - distance).abs() <= 1e-14 * distance, "{neighbor:?}");
    }
    let batch = words.knn_batch(words.batch_query(query.into(), 10)).await.unwrap();
    assert!(batch[0].iter().map(|it| it.1).eq(found.iter().map(|it| it.distance)));

    assert_eq!(words.passing(ball(&query, 0.5)).await.unwrap(), ["a", "b", "c", "d", "e"]);
    // A box goes by the coordinates as they were written, and may have a corner of zeros.
    assert_eq!(words.passing(bounds(&[0.0; 3], &[2.0; 3])).await.unwrap(), ["b", "d"]);
}

#[tokio::test]
async fn a_vector_of_zeros_is_refused_everywhere() {
    let server = Server::start();
    let words = server.create("words", 2, Metric::Cosine).await;
    let zeros = [0.0, -0.0];
    let second = vec![0.0, 1.0, 0.0, 0.0];
    let columns = UpsertBatchRequest {
        numeric_ids: vec![1, 2],
        coordinates: second.clone(),
        ..Default::default()
    };
    let watch = WatchRequest { query: zeros.into(), k: 1, ..Default::default() };
    for (outcome, field) in [
        (words.upsert([point("a", &zeros)]).await.map(drop), "points[0].coordinates"),
        (words.update(patches([point("a", &zeros)])).await.map(drop), "points[0].coordinates"),
        (words.upsert_batch(columns).await.map(drop), "coordinates[2]"),
        (words.knn(words.query(&zeros, 1)).await.map(drop), "query"),
        (words.nearest(vec![words.nearest_query(&zeros)]).await.map(drop), "query"),
        (words.knn_batch(words.batch_query(second, 1)).await.map(drop), "queries[2]"),
        (words.count(ball(&zeros, 1.0)).await.map(drop), "center"),
        (words.watch(watch).await.map(drop), "query"),
    ] {
        assert_invalid(outcome, &[field, "vector of zeros"]);
    }
}

#[tokio::test]
async fn a_store_and_a_backup_that_have_it_are_of_a_format_that_the_first_release_refuses() {
    let mut server = Server::start();
    let format = |dir: &std::path::Path| std::fs::read_to_string(dir.join("FORMAT")).unwrap();
    server.create("plain", 3, Metric::Euclidean).await;
    assert_eq!(format(&server.data_dir()), "nigh data directory, format 1\n");
    server.create("words", 3, Metric::Cosine).await.upsert(vectors()).await.unwrap();
    assert_eq!(format(&server.data_dir()), "nigh data directory, format 3\n");
    server.restart();
    assert_eq!(server.collection("words").all().await, vectors());

    let dir = tempfile::tempdir().unwrap();
    let [backup, restored] = ["backup", "restored"].map(|name| dir.path().join(name));
    run(&[&"backup", &backup, &"--server", &server.url()]).unwrap();
    assert_eq!(std::fs::read(&backup).unwrap()[12], 3);
    run(&[&"restore", &backup, &"--data-dir", &restored]).unwrap();
    assert_eq!(format(&restored), "nigh data directory, format 3\n");
    assert_eq!(Server::spawn(&mut serve(&restored)).contents().await, server.contents().await);
}

#[tokio::test]
async fn its_backup_of_format_3_still_opens() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("backup");
    std::fs::write(&file, include_bytes!("../data/format-3/cosine-backup")).unwrap();
    let server = crate::backup::serve_backup(&file);
    let nearest = server.collection("words").k_nearest(&[0.0, 2.0, 0.0], 2).await;
    let found: Vec<_> =
        nearest.iter().map(|it| (id(it), (it.distance * 1e9).round() / 1e9)).collect();
    assert_eq!(found, [("1", 0.0), ("0", 1.0)]);
}
