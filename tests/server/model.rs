//! The answers of the proved model in `tests/proof`, on the same histories.

use futures_util::{StreamExt, stream};
use serde_json::{Value, from_value, json};

use crate::support::proto::{KnnRequest, Metric, Neighbor};
use crate::support::{Server, expression, id, point, with};

/// What the replay of one history covered.
#[derive(Default)]
struct Coverage {
    neighbors: usize,
    queries_of_several_trees: usize,
}

async fn replay(server: &Server, number: usize, history: Value) -> Coverage {
    let metric = Metric::from_str_name(history["metric"].as_str().unwrap()).unwrap();
    let set = server
        .create(&format!("h{number}"), from_value(history["dimensions"].clone()).unwrap(), metric)
        .await;
    // The model's Euclidean distance is squared.
    let reported = |raw: f64| if metric == Metric::Euclidean { raw.sqrt() } else { raw };
    let mut coverage = Coverage::default();
    let mut is_large = false;
    for step in history["steps"].as_array().unwrap() {
        if let Ok(rows) = from_value::<Vec<Vec<f64>>>(step["upsert"].clone()) {
            is_large |= rows.len() > 256;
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
            coverage.neighbors += found.len();
            // Without a write, trees only merge. So the query met at least this many.
            let trees = format!("nigh_segments{{collection=\"h{number}\"}}");
            if is_large && server.metric(&trees).unwrap() > 1.0 {
                coverage.queries_of_several_trees += 1;
            }
        }
    }
    set.remove().await.unwrap();
    coverage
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
        let server = Server::start_with(&[flags, &["--metrics-listen", "127.0.0.1:0"]].concat());
        let replays = histories
            .lines()
            .enumerate()
            .map(|(number, line)| replay(&server, number, serde_json::from_str(line).unwrap()));
        let covered: Vec<_> = stream::iter(replays).buffer_unordered(8).collect().await;
        let neighbors: usize = covered.iter().map(|one| one.neighbors).sum();
        let several: usize = covered.iter().map(|one| one.queries_of_several_trees).sum();
        println!("{flags:?}: {neighbors} neighbors; {several} large queries of several trees");
        assert!(neighbors > 1000);
        assert!(several > 0 || !flags.is_empty(), "as shipped, no query met a second tree");
    }
}
