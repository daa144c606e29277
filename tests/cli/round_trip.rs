//! Export followed by import gives back the same points.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::proto::{Metric, Point};
use crate::support::{Server, point, with};

const TEXTS: &str = "plain|01234|12|1,5|1.5|-3|true|NA|null| | padded |=1+1|+1|-a|@x|'=1|''-|'|\t=1| =1|a\"b|\"q\"|a,b;=c|two\nlines|cr\r\n|\x1b[2J|\u{9b}\x7f\0|\u{202e}é|{}|\u{feff}|\x1a";
const KEYS: &str = "name|Name|id|ID|x|z|x3|x0|lat|lon|stop_lat|distance|expire_time|coordinates|attributes|geometry|metric|type||n::text| n|=k|\"k\"|\x1b";

fn pick(rng: &mut Rng, options: &str) -> String {
    rng.choice(options.split('|').collect::<Vec<_>>()).unwrap().into()
}

fn number(rng: &mut Rng) -> f64 {
    *rng.choice(&[
        0.0,
        -0.0,
        1.234,
        -5.0,
        0.1 + 0.2,
        5e-324,
        1e21,
        9007199254740992.0,
        9007199254740994.0,
        -1e150,
    ])
    .unwrap()
}

fn value(rng: &mut Rng, kind: u8) -> Value {
    match kind {
        0 => json!(number(rng)),
        1 => json!(rng.bool()),
        2 => json!(pick(rng, "12|1.5|-3")),
        3 | 4 => json!(pick(rng, TEXTS)),
        _ => rng
            .clone()
            .choice([
                json!(null),
                json!(""),
                json!([number(rng), "x"]),
                json!({"a": {}}),
                json!(1),
                json!("1"),
            ])
            .unwrap(),
    }
}

fn random_points(rng: &mut Rng, dimensions: usize, metric: Metric) -> Vec<Point> {
    let columns: Vec<_> = (0..rng.usize(..6)).map(|_| (pick(rng, KEYS), rng.u8(..6))).collect();
    let one = |_| {
        let at: Vec<_> = (0..dimensions)
            .map(|_| number(rng))
            .map(|value| if metric == Metric::Haversine { value % 90.0 } else { value })
            .collect();
        let expire_time = (rng.u8(..9) == 0).then(|| prost_types::Timestamp {
            seconds: 4_000_000_000,
            nanos: rng.i32(0..1_000_000_000),
        });
        let bare = Point { expire_time, ..point(pick(rng, TEXTS), &at) };
        let mut members = json!({});
        for (key, kind) in &columns {
            if rng.u8(..4) > 0 {
                members[key] = value(rng, *kind);
            }
        }
        if rng.u8(..5) == 0 { bare } else { with(bare, members) }
    };
    (0..4).map(one).collect()
}

#[tokio::test]
async fn awkward_points_survive_every_format() {
    let server = Server::start();
    for seed in 0..120 {
        let rng = &mut Rng::with_seed(seed);
        let shapes = [
            (2, Metric::Haversine),
            (1, Metric::Euclidean),
            (2, Metric::Euclidean),
            (3, Metric::Manhattan),
            (5, Metric::Chebyshev),
        ];
        let (dimensions, metric) = *rng.choice(&shapes).unwrap();
        let original = server.create(&format!("c{seed}"), dimensions, metric).await;
        original.load(random_points(rng, dimensions, metric)).await;
        let expected = format!("{:?}", original.all().await);

        for format in ["csv", "jsonl", "geojson"].into_iter().take(if matches!(dimensions, 2 | 3) {
            3
        } else {
            2
        }) {
            let file = server.run(&format!("export c{seed} --format {format}")).ok();
            let flag = if format == "csv" && dimensions > 2 {
                format!(" --metric {metric:?}")
            } else {
                String::new()
            };
            let ran = server.feed(&format!("import copy{flag}"), &file);
            assert!(ran.is_ok, "{file}{}", ran.messages);
            let copy = server.collection("copy");
            assert_eq!(format!("{:?}", copy.all().await), expected, "{file}");
            assert_eq!(copy.describe().await.unwrap().metric(), metric);
            copy.remove().await.unwrap();

            let mut reader =
                csv::ReaderBuilder::new().has_headers(false).from_reader(file.as_bytes());
            for record in reader.records().take_while(|_| format == "csv") {
                let is_formula = |cell: &str| {
                    cell.trim_start().starts_with(['=', '+', '-', '@'])
                        && cell.parse::<f64>().is_err()
                };
                assert!(!record.unwrap().iter().any(is_formula), "{file}");
            }
        }
        // `run` fails the test if a control character comes out raw.
        server.run(&format!("knn c{seed} --at {}", vec!["0"; dimensions].join(","))).ok();
    }
}

#[tokio::test]
async fn a_key_for_every_point_does_not_make_a_column_for_every_point() {
    let server = Server::start();
    let original = server.create("c", 2, Metric::Euclidean).await;
    original
        .load((0..3000).map(|at| with(point(at, &[0.0, 1.0]), json!({format!("key{at}"): at}))))
        .await;
    let file = server.run("export c").ok();
    assert!(file.starts_with("id,x,y,attributes::json\n"));
    server.feed("import copy", file).ok();
    assert_eq!(server.collection("copy").all().await, original.all().await);
}
