//! The answers of the proved model in `tests/proof`, on the same histories.

use futures_util::{StreamExt, stream};
use serde_json::{Value, from_value, json};

use crate::support::proto::{KnnRequest, Metric, Neighbor};
use crate::support::{Server, expression, id, point, with};

/// Returns how many neighbors it compared.
async fn replay(server: &Server, number: usize, history: Value) -> usize {
    let metric = Metric::from_str_name(history["metric"].as_str().unwrap()).unwrap();
    let set = server
        .create(&format!("h{number}"), from_value(history["dimensions"].clone()).unwrap(), metric)
        .await;
    // The model's Euclidean distance is squared.
    let reported = |raw: f64| if metric == Metric::Euclidean { raw.sqrt() } else { raw };
    let mut compared = 0;
    for step in history["steps"].as_array().unwrap() {
        if let Ok(rows) = from_value::<Vec<Vec<f64>>>(step["upsert"].clone()) {
            set.load(rows.iter().map(|row| with(point(row[0], &row[2..]), json!({"tag": row[1]}))))
                .await;
        } else if let Some(ids) = step["delete"].as_array() {
            set.delete(ids).await.unwrap();
        } else {
            let after: Option<(f64, u32)> = from_value(step["after"].clone()).unwrap();
            let request = KnnRequest {
                max_distance: step["most"].as_f64().map(reported),
                after: after.map(|(raw, id)| Neighbor {
                    point: Some(point(id, &[])),
                    distance: reported(raw),
                }),
                filter: step["tag"].as_i64().map(|tag| expression(format!("tag = {tag}"))),
                ..set.query(
                    &from_value::<Vec<f64>>(step["from"].clone()).unwrap(),
                    from_value(step["k"].clone()).unwrap(),
                )
            };
            let found: Vec<(f64, u32)> = set
                .knn(request)
                .await
                .unwrap()
                .iter()
                .map(|found| (found.distance, id(found).parse().unwrap()))
                .collect();
            let mut expected: Vec<(f64, u32)> = from_value(step["found"].clone()).unwrap();
            expected.iter_mut().for_each(|(raw, _)| *raw = reported(*raw));
            assert_eq!(found, expected, "history {number}: {step}");
            compared += found.len();
        }
    }
    set.remove().await.unwrap();
    compared
}

/// `NIGH_TEST_ANSWERS` names a longer file than the sample, for the server with small leaves.
#[tokio::test]
async fn the_server_gives_the_models_ids_and_distances() {
    let sample = include_str!("../data/model-answers.jsonl");
    let longer =
        std::env::var("NIGH_TEST_ANSWERS").map(|path| std::fs::read_to_string(path).unwrap());
    for (flags, histories) in
        [(&["--miniature-for-tests"][..], longer.as_deref().unwrap_or(sample)), (&[], sample)]
    {
        let server = Server::start_with(flags);
        let replays = histories
            .lines()
            .enumerate()
            .map(|(number, line)| replay(&server, number, serde_json::from_str(line).unwrap()));
        let counts: Vec<_> = stream::iter(replays).buffer_unordered(8).collect().await;
        let neighbors: usize = counts.iter().sum();
        println!("{flags:?}: {} histories, {neighbors} neighbors", counts.len());
        assert!(neighbors > 1000);
    }
}
