//! Grid, and the summary of a collection. The Python client's tests compare Grid with NumPy.

use fastrand::Rng;
use serde_json::json;
use tonic::Status;

use crate::support::proto::*;
use crate::support::*;

async fn grid(
    set: &Handle,
    x: &[f64],
    y: &[f64],
    filter: Option<Filter>,
) -> Result<Vec<i64>, Status> {
    let collection = set.name.clone();
    let request =
        GridRequest { collection, filter, x_edges: x.into(), y_edges: y.into(), min_revision: 0 };
    Ok(set.client.clone().grid(request).await?.into_inner().counts)
}

#[tokio::test]
async fn each_cell_has_the_points_that_a_scan_puts_in_it() {
    let server = Server::start_with(&["--miniature-for-tests"]);
    for (seed, (metric, dimensions)) in [
        (Metric::Euclidean, 2),
        (Metric::Manhattan, 5),
        (Metric::Haversine, 2),
        (Metric::Cosine, 3),
    ]
    .into_iter()
    .enumerate()
    {
        let rng = &mut Rng::with_seed(seed as u64);
        let set = server.create(&format!("c{seed}"), dimensions, metric).await;
        for _ in 0..25 {
            // On a lattice, so that many points lie on edges.
            let written = (0..rng.usize(..300)).map(|_| {
                let place: Vec<_> =
                    (0..dimensions).map(|_| f64::from(rng.i8(-20..20)) + 0.5).collect();
                with(point(rng.u32(..1500), &place), json!({"n": rng.u8(..40)}))
            });
            set.upsert(written.collect::<Vec<_>>()).await.unwrap();
            set.delete((0..40).map(|_| rng.u32(..1500))).await.unwrap();

            let [x, y] = [(); 2].map(|()| {
                let share = rng.u8(3..100);
                let inner =
                    (-25..25).filter(|_| rng.u8(..100) < share).map(|at| f64::from(at) / 2.0);
                let mut edges: Vec<_> = inner.collect();
                edges.insert(0, *rng.choice(&[-15.5, f64::NEG_INFINITY]).unwrap());
                edges.push(*rng.choice(&[15.5, f64::INFINITY]).unwrap());
                edges
            });
            let corner = bounds(&vec![-8.5; dimensions], &vec![30.0; dimensions]);
            let filter = rng
                .choice([
                    None,
                    None,
                    Some(expression("n = 7")),
                    Some(expression("n > 9")),
                    Some(corner),
                ])
                .unwrap();
            let cell = |edges: &[f64], value: f64| {
                let holds = |pair: &[f64]| pair[0] <= value && value <= pair[1];
                edges.windows(2).rposition(holds)
            };
            let mut expected = vec![0; (x.len() - 1) * (y.len() - 1)];
            for found in set
                .scan(ScanRequest { filter: filter.clone(), ..Default::default() })
                .await
                .unwrap()
            {
                if let (Some(column), Some(row)) =
                    (cell(&x, found.coordinates[0]), cell(&y, found.coordinates[1]))
                {
                    expected[row * (x.len() - 1) + column] += 1;
                }
            }
            assert_eq!(grid(&set, &x, &y, filter).await.unwrap(), expected, "seed {seed}");
        }
    }
}

#[tokio::test]
async fn bad_edges_are_refused() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    let edges = |cells: u32| (0..=cells).map(f64::from).collect::<Vec<_>>();
    assert_eq!(grid(&set, &edges(500), &edges(500), None).await.unwrap(), [0; 250_000]);
    for (x, y, message) in [
        (edges(501), edges(500), "501 by 500"),
        (edges(0), edges(1), "x_edges: got 1"),
        (edges(1), vec![], "y_edges: got 0"),
        (vec![0.0, 1.0, 1.0], edges(1), "x_edges[2]"),
        (edges(1), vec![f64::NAN, 1.0], "y_edges[1]"),
    ] {
        assert_invalid(grid(&set, &x, &y, None).await, &[message]);
    }
    let line = server.create("line", 1, Metric::Euclidean).await;
    assert_invalid(grid(&line, &edges(1), &edges(1), None).await, &["1 dimension"]);
}

#[tokio::test]
async fn a_summary_has_the_extent_and_the_keys_of_the_live_points() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Haversine).await;
    let summary = async |with_summary| {
        let request = GetCollectionRequest { name: "c".into(), with_summary };
        server.client().get_collection(request).await.unwrap().into_inner().summary
    };
    assert_eq!([summary(false).await, summary(true).await], [None, Some(Summary::default())]);
    set.upsert([
        with(
            point(1, &[-3.0, 50.0]),
            json!({"a": 1, "at": "2026-01-01T08:30:00Z", "car": {"seats": 4}}),
        ),
        with(point(2, &[7.0, 40.0]), json!({"a": [1], "at": null})),
        with(point(3, &[0.0, 45.0]), json!({"gone": true, "a": "x"})),
    ])
    .await
    .unwrap();
    set.delete([3]).await.unwrap();
    let found = summary(true).await.unwrap();
    assert_eq!(found.extent, Some(Bounds { min: vec![-3.0, 40.0], max: vec![7.0, 50.0] }));
    let keys: Vec<_> =
        found.keys.iter().map(|key| format!("{}: {}", key.name, key.types.join(" "))).collect();
    assert_eq!(keys, ["a: number list", "at: null text time", "car: object"]);

    set.upsert((0..300).map(|id| with(point(id, &[0.0; 2]), json!({id.to_string(): 1}))))
        .await
        .unwrap();
    assert_eq!(summary(true).await.unwrap().keys.len(), 200);
}
