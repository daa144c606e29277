//! Mutated requests: each is refused or understood, and whatever is understood can be run.

use std::sync::Arc;

use prost::Message;
use prost_types::{Duration, ListValue, Struct, Timestamp, Value};

use super::decode::{BulkRequest, UPDATE, UPSERT};
use super::encode::{Detail, PointListWriter};
use super::fields::knn_response;
use super::{filter, proto, request};
use crate::client::proto as client;
use crate::collection::{
    Condition, Conditions, Editor, KnnCursor, Pending, Snapshot, Time, Tuning, View,
};
use crate::kdtree::{Metric, Schema};
use crate::testing::{fuzz, fuzz_rounds};

fn object(number: f64) -> Struct {
    let list = Value {
        kind: Some(prost_types::value::Kind::ListValue(ListValue {
            values: vec![number.into(), "x".into()],
        })),
    };
    let fields = [("a", number.into()), ("b", "x".into()), ("c", true.into()), ("list", list)];
    Struct { fields: fields.map(|(key, value)| (key.to_owned(), value)).into() }
}

fn upsert(count: u8) -> Vec<u8> {
    let point = |id: u8| client::Point {
        id: id.to_string(),
        coordinates: vec![f64::from(id % 9), f64::from(id / 9)],
        attributes: Some(object(id.into())),
        expire_time: (id == 1).then_some(Timestamp { seconds: 1 << 33, nanos: 5 }),
    };
    let ttl = Some(Duration { seconds: 60, nanos: 0 });
    client::UpsertRequest { collection: "c".into(), points: (0..count).map(point).collect(), ttl }
        .encode_to_vec()
}

fn schema() -> Schema {
    Schema::new(2, Metric::Haversine).unwrap()
}

/// Stores the points of an upsert, if it is valid.
fn stored(upsert: &[u8]) -> Option<Arc<Snapshot>> {
    let points =
        BulkRequest::read(upsert, &UPSERT).and_then(|bulk| bulk.points(schema(), Time(1))).ok()?;
    let mut editor = Editor::new(schema(), Tuning::default());
    editor.upsert(&points);
    Some(Arc::new(editor.snapshot()))
}

/// A client must be able to decode the answer, and a count must agree with it.
fn answer(view: View, knn: crate::collection::Knn) {
    let is_unbounded = knn.k >= 100 && knn.after.is_none() && knn.max_distance.is_none();
    let count = view.count();
    let mut cursor = KnnCursor::new(view, knn);
    let mut writer = PointListWriter::unlimited(Detail { ids_only: false });
    cursor.fill(usize::MAX).unwrap();
    cursor.take_while(|row, distance| writer.neighbor(knn_response::NEIGHBORS, row, distance));
    let found = client::KnnResponse::decode(writer.finish().0).unwrap().neighbors.len();
    assert!(found == count || found < count && !is_unbounded);
}

fn everything() -> crate::collection::Knn {
    crate::collection::Knn { coordinates: vec![0.0; 2], k: 100, max_distance: None, after: None }
}

#[test]
fn fuzz_upserts() {
    fuzz(&[upsert(3)], |bytes| {
        stored(bytes).map(|snapshot| answer(View::new(snapshot), everything())).is_some()
    });
}

#[test]
fn fuzz_upsert_batches() {
    let mut texts = client::UpsertBatchRequest::new("c", ["a", "b"], [1.0, 0.0, 0.0, -3.0]);
    texts.ttl = Some(Duration { seconds: 60, nanos: 0 });
    let numbers =
        client::UpsertBatchRequest { ids: vec![], numeric_ids: vec![0, 99], ..texts.clone() };
    let schema = Schema::new(2, Metric::Cosine).unwrap();
    fuzz(&[texts.encode_to_vec(), numbers.encode_to_vec()], |bytes| {
        let bulk = BulkRequest::read(bytes, &super::decode::UPSERT_BATCH);
        let Ok(points) = bulk.and_then(|it| super::columns::points(&it, schema, Time(1))) else {
            return false;
        };
        let mut editor = Editor::new(schema, Tuning::default());
        editor.upsert(&points);
        let knn = crate::collection::Knn { coordinates: vec![1.0; 2], ..everything() };
        answer(View::new(Arc::new(editor.snapshot())), knn);
        true
    });
}

#[test]
fn fuzz_updates() {
    let snapshot = stored(&upsert(2)).unwrap();
    let mut request = client::UpdateRequest::decode(&upsert(3)[..]).unwrap();
    request.points[0].coordinates.clear();
    request.newer_by = "a".into();
    request.create_missing = true;
    fuzz(&[request.with_only_if(client::Filter::sql("c")).encode_to_vec()], |bytes| {
        let read = BulkRequest::read(bytes, &UPDATE).and_then(|it| it.update(schema(), Time(1)));
        let Ok((update, _)) = read else { return false };
        let mut editor = Editor::resume(Snapshot::clone(&snapshot), Tuning::default());
        let conditions = Conditions { creates_missing: true, ..Conditions::default() };
        let pending = Pending { editor: &editor, time: Time(1) };
        let resolved =
            update.patches.resolve(conditions, pending, |_| Ok::<_, crate::database::Error>(()));
        editor.upsert(&resolved.unwrap().points);
        answer(View::new(Arc::new(editor.snapshot())), everything());
        true
    });
}

/// A collection of one polygon.
fn triangle_as_wkb() -> Vec<u8> {
    let header =
        |kind: u32, count: u32| [&[1][..], &kind.to_le_bytes(), &count.to_le_bytes()].concat();
    let vertices = [0.0, 0.0, 9.0, 0.0, 4.0, 9.0, 0.0, 0.0].map(f64::to_le_bytes).concat();
    [header(7, 1), header(3, 1), 4u32.to_le_bytes().into(), vertices].concat()
}

#[test]
fn fuzz_queries() {
    use client::filter::Region;
    let ring = |coordinates: &[f64]| client::Ring { coordinates: coordinates.into() };
    let rings = vec![ring(&[0.0, 0.0, 9.0, 0.0, 4.0, 9.0]), ring(&[3.0, 1.0, 5.0, 1.0, 4.0, 3.0])];
    let seeds = [
        Region::Ball(client::Ball { center: vec![3.0, 3.0], radius: 3e5 }),
        Region::Bounds(client::Bounds { min: vec![5.0, 0.0], max: vec![2.0, 90.0] }),
        Region::Polygon(client::Polygon { rings }),
        Region::Shape(client::Shape::wkt("GEOMETRYCOLLECTION (POINT (1 2), LINESTRING Z (0 0 1, 9 5 1), MULTIPOLYGON (((0 0, 9 0, 4 9, 0 0), (3 1, 5 1, 4 3, 3 1))))").with_buffer(1e5)),
        Region::Shape(client::Shape::geojson(r#"{"type":"Feature","properties":null,"geometry":{"type":"Polygon","coordinates":[[[0,0],[9,0],[4,9],[0,0]]]}}"#)),
        Region::Shape(client::Shape::wkb(triangle_as_wkb())),
    ];
    let seeds = seeds.map(|region| {
        let expression = "a >= :a OR a IN (:list)".into();
        let filter = Some(client::Filter {
            expression,
            parameters: Some(object(20.0)),
            region: Some(region.clone()),
        });
        let after = matches!(region, Region::Ball(_)).then(|| client::Neighbor {
            point: Some(client::Point { id: "7".into(), ..Default::default() }),
            distance: 1e5,
        });
        let max_distance = after.as_ref().map(|_| 9e5);
        client::KnnRequest {
            query: vec![1.0, 2.0],
            k: 100,
            filter,
            after,
            max_distance,
            ..Default::default()
        }
        .encode_to_vec()
    });
    let snapshot = stored(&upsert(90)).unwrap();
    fuzz(&seeds, |bytes| {
        let run = || {
            let request = proto::KnnRequest::decode(bytes).ok()?;
            let filter = Some(Arc::new(
                filter::compile(
                    &request.filter,
                    schema(),
                    crate::geometry::read::ShapeLimits { vertices: 1000, memory: 1 << 20 },
                )
                .ok()?,
            ));
            answer(View::filtered(snapshot.clone(), filter), request::knn(request, schema()).ok()?);
            Some(())
        };
        run().is_some()
    });
}

#[test]
fn fuzz_expressions() {
    const WORDS: &str = "a a b c \"a\" 1 7 -2.5e3 'x' '' :a :list :none NULL TRUE = = <> < >= ( ( ) ) , AND AND OR NOT IN BETWEEN IS - ' \" : -- /* é $1 @ . 0x e ANY ALL list LIKE ILIKE ESCAPE '%_' id TIMESTAMP 9007199254740993";
    let (words, rng): (Vec<_>, _) = (WORDS.split(' ').collect(), &mut fastrand::Rng::with_seed(0));
    let snapshot = stored(&upsert(90)).unwrap();
    let parameters = object(3.0).encode_to_vec();
    let mut compiled = 0;
    let seeds = [
        "a NOT BETWEEN 1 AND :a OR NOT ( b IN ( 'x' , NULL ) AND c IS NOT NULL )",
        "a = 1",
        "c",
        "'x' = ANY ( list ) AND b ILIKE 'X%' ESCAPE '!' OR id ( ) <> ALL ( :list )",
        "a . b > TIMESTAMP '2026-01-01T00:00:00Z'",
    ];
    for _ in 0..fuzz_rounds() {
        let mut text: Vec<_> = rng.choice(seeds).unwrap().split(' ').collect();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..=text.len());
            let new: Vec<_> = (0..rng.usize(..3)).map(|_| *rng.choice(&words).unwrap()).collect();
            text.splice(at..text.len().min(at + rng.usize(..2)), new);
        }
        if let Ok(condition) =
            Condition::compile(&text.join(if rng.u8(..8) == 0 { "" } else { " " }), &parameters)
        {
            let filter = Arc::new(crate::collection::Filter::new(condition, None));
            filter.warnings(&snapshot);
            answer(View::filtered(snapshot.clone(), Some(filter)), everything());
            compiled += 1;
        }
    }
    assert!(compiled > fuzz_rounds() / 50);
}
