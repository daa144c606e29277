//! Random writes and reads, and the check that two servers answer them alike.

use fastrand::Rng;
use serde_json::json;
use tonic::{Response, Status};
use tonic_types::StatusExt;

use crate::support::proto::*;
use crate::support::zones::{in_zone, rectangle, zone};
use crate::support::{Handle, ball, bounds, expression, messages, point, warnings, with};

const IDS: u32 = 1500;

/// Few distinct positions, so that there are many ties to settle by id.
fn position(rng: &mut Rng) -> [f64; 2] {
    [(); 2].map(|()| f64::from(rng.u8(1..41)) / 2.0)
}

fn random_point(rng: &mut Rng) -> Point {
    let attributes = json!({"n": rng.u8(..10), "tag": rng.alphabetic().to_string()});
    with(point(rng.u32(..IDS), &position(rng)), attributes)
}

pub fn random_filter(rng: &mut Rng) -> Filter {
    let [x, y] = position(rng);
    match rng.u8(..8) {
        0 => expression(format!("n < {}", rng.u8(..10))),
        1 => ball(&[x, y], 4.0),
        2 => Filter { expression: "n != 3".into(), ..bounds(&[x - 5.0, y - 5.0], &[x, y]) },
        // The zone may not exist.
        3 => in_zone(&rng.u8(..5).to_string()),
        4 => expression(["tga = 'a'", "n = 'x'", "n <"][rng.usize(..3)]),
        _ => Filter::default(),
    }
}

#[derive(Clone, Debug)]
pub enum Write {
    Upsert(Vec<Point>),
    Update(UpdateRequest),
    Delete(Vec<String>),
    DeleteWhere(Filter),
    UpsertZones(Vec<Zone>),
    DeleteZones(String),
}

/// All that a write's response says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    pub revision: i64,
    deleted: i64,
    skipped: Vec<i32>,
}

impl Write {
    pub fn random(rng: &mut Rng) -> Self {
        let len = rng.usize(..200);
        let [x, y] = position(rng);
        match rng.u8(..12) {
            0..=2 => Self::Update(UpdateRequest {
                points: (0..len).map(|_| random_point(rng)).collect(),
                only_if: rng.bool().then(|| expression(format!("n > {}", rng.u8(..10)))),
                newer_by: if rng.bool() { "n".into() } else { String::new() },
                create_missing: rng.bool(),
                ..Default::default()
            }),
            3 | 4 => Self::Delete((0..len).map(|_| rng.u32(..IDS).to_string()).collect()),
            5 => Self::DeleteWhere(expression(format!("n = {} AND tag < 'a'", rng.u8(..10)))),
            6 if rng.bool() => {
                Self::UpsertZones(vec![rectangle(rng.u8(..5), [x - 6.0, y - 6.0, x, y])])
            }
            6 => Self::UpsertZones(vec![zone(rng.u8(..5), format!("POINT ({x} {y})"), 3.0)]),
            7 if rng.bool() => Self::DeleteZones(rng.u8(..5).to_string()),
            _ => Self::Upsert((0..len).map(|_| random_point(rng)).collect()),
        }
    }

    pub async fn make(self, set: &Handle) -> Result<Outcome, Status> {
        let (revision, deleted, skipped) = match self {
            Self::Upsert(points) => (set.upsert(points).await?, 0, vec![]),
            Self::UpsertZones(zones) => (set.upsert_zones(zones).await?, 0, vec![]),
            Self::Update(request) => {
                set.update(request).await.map(|it| (it.revision, 0, it.skipped))?
            }
            Self::Delete(ids) => {
                set.delete(ids).await.map(|it| (it.revision, it.deleted_count, vec![]))?
            }
            Self::DeleteWhere(filter) => {
                set.delete_where(filter).await.map(|it| (it.revision, it.deleted_count, vec![]))?
            }
            Self::DeleteZones(id) => {
                set.delete_zones(&[&id]).await.map(|it| (it.revision, it.deleted_count, vec![]))?
            }
        };
        Ok(Outcome { revision, deleted, skipped })
    }
}

/// An answer as text, in which two numbers are alike only if their bits are.
fn shown(answer: impl std::fmt::Debug) -> String {
    format!("{answer:?}")
}

fn unary(response: Response<impl std::fmt::Debug>) -> String {
    shown((warnings(response.metadata()), response.get_ref()))
}

/// One read that depends only on `seed`, with its revision and its warnings, or else its failure.
pub async fn random_read(set: &Handle, seed: u64, min_revision: i64) -> String {
    let failure =
        |status: Status| shown((status.code(), status.message(), status.get_error_details()));
    read(set, &mut Rng::with_seed(seed), min_revision).await.unwrap_or_else(failure)
}

async fn read(set: &Handle, rng: &mut Rng, min_revision: i64) -> Result<String, Status> {
    let Handle { mut client, name: collection } = set.clone();
    let filter = Some(random_filter(rng));
    let ids_only = rng.bool();
    let max_distance = (rng.u8(..3) == 0).then(|| rng.f64() * 9.0);
    let k = [0, 1, 7, 100, 1000][rng.usize(..5)];
    let query = position(rng).to_vec();
    Ok(match rng.u8(..8) {
        0 | 1 => {
            let mut request = KnnRequest {
                collection,
                query,
                k,
                max_distance,
                filter,
                ids_only,
                min_revision,
                after: None,
            };
            let mut pages = String::new();
            for _ in 0..3 {
                let response = client.knn(request.clone()).await?;
                pages += &shown(warnings(response.metadata()));
                let answer = messages(Ok(response)).await?;
                let neighbors: Vec<_> = answer.iter().flat_map(|it| &it.neighbors).collect();
                pages += &shown((answer[0].revision, &neighbors));
                request.after = neighbors.last().copied().cloned();
            }
            pages
        }
        2 => {
            let requests = (0..rng.usize(1..400)).map(|_| NearestRequest {
                collection: collection.clone(),
                query: position(rng)[usize::from(rng.u16(..900) == 0)..].into(),
                filter: filter.clone().filter(|_| rng.bool()),
                max_distance,
                ids_only,
                min_revision,
            });
            let requests = futures_util::stream::iter(requests.collect::<Vec<_>>());
            let mut stream = client.nearest(requests).await?.into_inner();
            let mut answers = Vec::new();
            let ending = loop {
                match stream.message().await {
                    Ok(Some(answer)) => answers.push(answer),
                    Ok(None) => break warnings(&stream.trailers().await?.unwrap_or_default()),
                    Err(status) => break vec![status.message().into()],
                }
            };
            shown((answers, ending))
        }
        3 => {
            let queries = (0..rng.usize(..40)).flat_map(|_| position(rng)).collect();
            let [numeric_ids, whole_points] = [(); 2].map(|()| rng.u8(..3) == 0);
            let request = KnnBatchRequest {
                collection,
                queries,
                k,
                max_distance,
                filter,
                min_revision,
                numeric_ids,
                whole_points,
            };
            let mut joined = KnnBatchResponse::default();
            for message in messages(client.knn_batch(request).await).await? {
                prost::Message::merge(&mut joined, &prost::Message::encode_to_vec(&message)[..])
                    .unwrap();
            }
            shown(joined)
        }
        4 => shown(set.scan(ScanRequest { collection, filter, ids_only, min_revision }).await?),
        5 => unary(client.count(CountRequest { collection, filter, min_revision }).await?),
        6 => {
            let [x_edges, y_edges] =
                [(); 2].map(|()| (0..rng.u8(1..9)).map(|at| f64::from(at) * 2.5).collect());
            unary(
                client
                    .grid(GridRequest { collection, filter, x_edges, y_edges, min_revision })
                    .await?,
            )
        }
        _ => {
            let ids = (0..rng.usize(..30)).map(|_| rng.u32(..IDS).to_string()).collect();
            let found = unary(client.get(GetRequest { collection, ids, min_revision }).await?);
            // The node has the revision by now.
            let listed = client.list_collections(ListCollectionsRequest::default()).await?;
            let request = GetCollectionRequest { name: set.name.clone(), with_summary: true };
            let described = client.get_collection(request).await?.into_inner();
            let summary = described.summary.map(|it| (it.keys, it.zone_count));
            found + &unary(listed) + &shown((described.collection, summary))
        }
    })
}

/// The two must hold the same data, or get to it at `revision`.
pub async fn assert_alike(
    set: &Handle,
    model: &Handle,
    revision: i64,
    seeds: std::ops::Range<u64>,
) {
    for seed in seeds {
        let [found, expected] =
            [random_read(set, seed, revision).await, random_read(model, seed, revision).await];
        let same = found.bytes().zip(expected.bytes()).take_while(|(a, b)| a == b).count();
        let around =
            |text: &str| text.chars().skip(same.saturating_sub(200)).take(400).collect::<String>();
        assert!(
            found == expected,
            "read {seed}:\n{}\nexpected\n{}",
            around(&found),
            around(&expected)
        );
    }
}

/// Without what depends on the clock of the server that took their writes.
pub fn timeless(events: &[Event]) -> Vec<Event> {
    events
        .iter()
        .map(|event| Event { time: None, cursor: String::new(), ..event.clone() })
        .collect()
}
