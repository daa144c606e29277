//! What filters cost, counted in work and bytes.

use std::sync::Arc;

use prost::Message;
use prost_types::Struct;

use crate::collection::*;

/// 100,000 points along a line, each with the one attribute that `attribute` gives its number.
fn line(attribute: impl Fn(u32) -> (String, u32)) -> Arc<Snapshot> {
    let mut points = Points::new(Schema::new(1, Metric::Euclidean).unwrap());
    for at in 0..100_000 {
        let (key, value) = attribute(at);
        let blob = Struct { fields: [(key, value.into())].into() }.encode_to_vec();
        points.push(at.to_string().as_bytes(), [at.into()], &blob, Time::NEVER);
    }
    let mut editor = Editor::new(points.schema, Tuning::default());
    editor.upsert(&points);
    Arc::new(editor.snapshot())
}

#[test]
fn a_rare_or_distant_value_does_not_cost_a_walk_of_the_tree() {
    let snapshot = line(|at| ("n".into(), if at < 50_000 { at } else { 70_000 }));
    let in_strip = || Some(Region::bounds(snapshot.schema, &[9e4], &[9.1e4]).unwrap());
    for (expression, region, nearest) in [
        ("n = 40000", None, Some(40_000.0)),
        ("n = -1", None, None),
        ("n BETWEEN 30000 AND 30100 OR other = 1", None, Some(30_000.0)),
        ("n = 70000", None, Some(50_000.0)),
        ("", in_strip(), Some(90_000.0)),
    ] {
        let condition = Condition::compile(expression, &[]).unwrap();
        let view =
            View::filtered(Arc::clone(&snapshot), Some(Arc::new(Filter { condition, region })));
        let query = Query { coordinates: &[0.0], k: 10, max_distance: None, after: None };
        // The tree has 4,096 leaves.
        let found = view.knn(query, 100, |found| found.first().map(|first| first.distance));
        assert_eq!(found, Some(nearest), "{expression}");
    }
}

#[test]
fn memory_does_not_multiply_when_every_point_has_its_own_key() {
    let shared = line(|at| ("key000000".into(), at)).memory();
    let distinct = line(|at| (format!("key{at:06}"), at)).memory();
    assert!(distinct < shared * 5 / 4, "{distinct} bytes against {shared}");
}
