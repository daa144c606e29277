//! Bad input is an error that names its field, and changes nothing.

use nigh::{Error, Filter, Index, Metric, Point};
use serde_json::{Value, json};

#[track_caller]
fn assert_refused<T>(outcome: Result<T, Error>, field: &str, problem: &str) {
    let error = outcome.err().expect("it was accepted");
    assert_eq!(error.field(), field, "{error}");
    assert!(error.to_string().contains(problem), "{error}");
}

fn nested(levels: usize) -> Value {
    (0..levels).fold(json!(1), |inner, _| Value::Array(vec![inner]))
}

#[test]
fn dimensions_are_checked() {
    for dimensions in [0, 129, usize::MAX] {
        assert_refused(Index::new(dimensions, Metric::Euclidean), "dimensions", "1 to 128");
    }
    for dimensions in [0, 3] {
        assert_refused(Index::new(dimensions, Metric::Haversine), "dimensions", "expected 2");
    }
}

#[test]
fn one_bad_point_keeps_the_whole_upsert_out() {
    let mut index = Index::new(2, Metric::Euclidean).unwrap();
    let good = || Point::new("good", [0.0, 0.0]);
    for (bad, field, problem) in [
        (Point::new("", [0.0, 0.0]), "id", "1 to 256"),
        (Point::new("x".repeat(257), [0.0, 0.0]), "id", "1 to 256"),
        (Point::new("a", [0.0]), "coordinates", "expected 2"),
        (Point::new("a", [0.0, f64::NAN]), "coordinates[1]", "finite"),
        (Point::new("a", [1e151, 0.0]), "coordinates[0]", "1e150"),
        (good().with_attribute("a", "x".repeat(70_000)), "attributes", "at most 65536"),
        (good().with_attribute("a", nested(32)), "attributes[\"a\"]", "32 levels"),
        (good().with_attribute("a", nested(1000)), "attributes[\"a\"]", "32 levels"),
        (good().with_attribute("a", (1u64 << 53) + 1), "attributes[\"a\"]", "exactly"),
        (good().with_attribute("a", u64::MAX), "attributes[\"a\"]", "exactly"),
    ] {
        assert_refused(index.upsert([good(), bad]), &format!("points[1].{field}"), problem);
        assert_eq!(index.delete(["good", ""]), 0);
    }
}

#[test]
fn a_point_comes_back_as_it_was_given() {
    let attributes = json!({
        "": null, "whole": -4, "part": 0.1, "large": 1u64 << 63, "huge": 1e300, "text": "é\0",
        "deep": nested(31), "object": {"list": [true, {}, []]},
    });
    let mut point = Point::new("ü", [-180.0, 0.1 + 0.2]);
    point.attributes = serde_json::from_value(attributes).unwrap();
    let mut index = Index::new(2, Metric::Haversine).unwrap();
    index.upsert([point.clone()]).unwrap();
    assert_eq!(index.nearest(&[0.0, 0.0]).unwrap().unwrap().to_point(), point);
}

#[test]
fn queries_and_filters_are_checked() {
    let mut index = Index::new(2, Metric::Haversine).unwrap();
    assert!(index.nearest(&[0.0, 0.0]).unwrap().is_none());
    index.upsert([Point::new("a", [0.0, 0.0])]).unwrap();
    assert_eq!(index.k_nearest_batch(&[], 1).unwrap().iter().count(), 0);

    assert_refused(index.nearest(&[]), "query", "expected 2");
    assert_refused(index.nearest(&[1.0, 0.0, 0.0]), "query", "expected 2");
    assert_refused(index.k_nearest(&[0.0, 91.0], 0), "query[1]", "latitude");
    assert_refused(index.k_nearest_batch(&[0.0; 3], 1), "queries", "a multiple of");
    assert_refused(index.k_nearest_batch(&[0.0, 0.0, f64::NAN, 0.0], 1), "queries[2]", "longitude");

    let all = Filter::default;
    for (filter, field, problem) in [
        (all().in_ball([0.0], 1.0), "ball.center", "expected 2"),
        (all().in_ball([0.0, 0.0], f64::NAN), "ball.radius", "0 or more"),
        (all().in_bounds([0.0, 1.0], [0.0, 0.0]), "bounds.min[1]", "at most max[1]"),
        (all().in_polygon([[[0.0, 0.0]]]), "polygon.rings[0].coordinates", "3 or more"),
        (all().in_polygon([[[f64::NAN, 0.0]; 4]]), "polygon.rings[0].coordinates[0]", "longitude"),
    ] {
        assert_refused(index.filtered(&filter), field, problem);
    }
    assert_refused(Filter::sql_with("a", &json!([])), "parameters", "a JSON object");
    assert_refused(Filter::sql(&"(".repeat(50_000)), "expression", "32 levels");
    let once = index.filtered(&Filter::sql("a").unwrap()).unwrap();
    assert_refused(once.filtered(&all()), "filter", "already has one");
}

/// A small stack stands for the large frames of a user's unoptimized build.
#[test]
fn the_deepest_expressions_need_little_of_the_callers_stack() {
    let nested = format!("{}n{}", "n OR n AND NOT (".repeat(32), ")".repeat(32));
    let chained = vec!["n"; 10_001].join(" OR ");
    let thread = std::thread::Builder::new().stack_size(128 << 10).spawn(move || {
        let mut index = Index::new(1, Metric::Euclidean).unwrap();
        index.upsert([Point::new("a", [0.0]).with_attribute("n", true)]).unwrap();
        [nested, chained].map(|text| index.filtered(&Filter::sql(&text).unwrap()).unwrap().len())
    });
    assert_eq!(thread.unwrap().join().unwrap(), [1, 1]);
}
