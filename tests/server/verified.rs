//! The distances that the paper's verified program computed.

use serde_json::{Value, from_value};

use crate::support::{Server, point, proto::Metric};

#[tokio::test]
async fn knn_nearest_and_batch_give_the_verified_distances() {
    let server = Server::start();
    let mut checked = 0;
    for (line, case) in include_str!("../data/verified-knn.jsonl").lines().enumerate() {
        let case: Value = serde_json::from_str(case).unwrap();
        let points: Vec<Vec<f64>> = from_value(case["points"].clone()).unwrap();
        let set = server.create(&format!("set{line}"), points[0].len(), Metric::Manhattan).await;
        set.load(points.iter().enumerate().map(|(id, at)| point(id, at))).await;

        for query in case["queries"].as_array().unwrap() {
            let at: Vec<f64> = from_value(query["query"].clone()).unwrap();
            let expected: Vec<f64> = from_value(query["distances"].clone()).unwrap();
            let k = query["k"].as_i64().unwrap() as i32;

            let found = set.k_nearest(&at, k).await;
            assert!(found.iter().map(|n| &n.distance).eq(&expected), "{}: {query}", case["name"]);
            let nearest = set.nearest(vec![set.nearest_query(&at)]).await.unwrap();
            assert_eq!(nearest, [Some(found[0].clone())]);
            let batch = set.knn_batch(set.batch_query(at, k)).await.unwrap();
            assert!(batch[0].iter().map(|pair| &pair.1).eq(&expected));
            checked += 1;
        }
    }
    assert_eq!(checked, 166);
}
