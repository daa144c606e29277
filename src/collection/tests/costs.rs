//! What filters and points cost, counted in work and bytes.

use super::*;
use crate::collection::attributes::Value;

fn labelled(attributes: impl Fn(u32) -> Vec<u8>) -> Arc<Snapshot> {
    snapshot_of(&line(0..100_000, attributes))
}

#[test]
fn a_rare_or_distant_value_does_not_cost_a_walk_of_the_tree() {
    let snapshot = labelled(|at| attribute("n", if at < 50_000 { at } else { 70_000 }));
    let in_strip = || Some(Region::bounds(snapshot.schema, &[9e4], &[9.1e4]).unwrap());
    for (expression, region, nearest) in [
        ("n = 40000", None, Some(40_000.0)),
        ("n = -1", None, None),
        ("n BETWEEN 30000 AND 30100 OR other = 1", None, Some(30_000.0)),
        ("n = 70000", None, Some(50_000.0)),
        ("", in_strip(), Some(90_000.0)),
    ] {
        let view = filtered(&snapshot, expression, region);
        // The tree has 4,096 leaves.
        let found = view.knn(knn(&[0.0], 10), 60, |all| all.first().map(|first| first.distance));
        assert_eq!(found, Some(nearest), "{expression}");
    }
}

#[test]
fn a_rare_tag_nested_value_prefix_time_or_id_costs_no_more_than_a_rare_equality() {
    use prost_types::value::Kind;
    let snapshot = labelled(|at| {
        let seats = Struct { fields: [("seats".into(), at.into())].into() };
        let time = format!("2026-01-01T00:00:{:02}.{:04}+01:00", at / 10_000, at % 10_000);
        [
            attribute(
                "tags",
                vec!["common".into(), format!("t{at}").into()] as Vec<prost_types::Value>,
            ),
            attribute("car", Kind::StructValue(seats)),
            attribute("name", format!("n{at:06}")),
            attribute("seen", time),
        ]
        .concat()
    });
    for expression in [
        "name = 'n040000'",
        "'t40000' = ANY(tags)",
        "'common' = ANY(tags) AND ANY(tags) IN ('t40000', 't90000')",
        "car.seats = 40000",
        "name LIKE 'n0400%'",
        "name ILIKE 'N0400_0%'",
        "seen BETWEEN TIMESTAMP '2025-12-31T23:00:04Z' AND TIMESTAMP '2025-12-31T23:00:04.01Z'",
        "id() IN ('40000', '90000')",
    ] {
        let view = filtered(&snapshot, expression, None);
        let found = view.knn(knn(&[0.0], 10), 60, |all| all[0].distance);
        assert_eq!(found, Some(40_000.0), "{expression}");
    }
}

#[test]
fn a_shape_prunes_the_tree_and_takes_subtrees_whole() {
    let schema = Schema::new(2, Metric::Euclidean).unwrap();
    let mut points = Points::new(schema);
    for at in 0..90_000u32 {
        points.push(
            at.to_string().as_bytes(),
            [at / 300, at % 300].map(f64::from),
            &[],
            Time::NEVER,
        );
    }
    let snapshot = snapshot_of(&points);
    let triangle = Region::polygon(schema, &[vec![280.0, 280.0, 299.0, 280.0, 299.0, 299.0]]);
    let view = filtered(&snapshot, "", Some(triangle.unwrap()));
    assert_eq!(view.knn(knn(&[0.0, 0.0], 1), 100, |all| all.len()), Some(1));

    // A view that is stopped reads no point, so it counts only what it takes whole.
    let around = Region::polygon(schema, &[vec![-9.0, -9.0, 999.0, -9.0, -9.0, 999.0]]);
    let view = filtered(&snapshot, "", Some(around.unwrap()));
    drop(view.stop_on_drop());
    assert_eq!(view.count(), 90_000);
}

#[test]
fn no_pattern_takes_exponential_time() {
    let snapshot = snapshot_of(&line(0..1, |_| attribute("text", "a".repeat(5000))));
    let pattern = format!("text LIKE '{}b'", "%a".repeat(400));
    assert_eq!(filtered(&snapshot, &pattern, None).count(), 0);
}

#[test]
fn a_watch_is_indexed_by_its_most_telling_values() {
    let [one, two] = [1.0, 2.0].map(Value::Number);
    for (expression, expected) in [
        ("a = 1 OR b IN (1, 2)", Some(vec![("a", one), ("b", one), ("b", two)])),
        ("free AND a IN (1, 2) AND b > 1", Some(vec![("a", one), ("a", two)])),
        ("a = 1 OR b > 1", None),
    ] {
        assert_eq!(Condition::compile(expression, &[]).unwrap().unwrap().anchors(), expected);
    }
    assert!(
        one.hash_with(b"a") != two.hash_with(b"a") && one.hash_with(b"a") != one.hash_with(b"b")
    );
}

#[test]
fn memory_does_not_multiply_when_every_point_has_its_own_key() {
    let shared = labelled(|at| attribute("key000000", at)).memory();
    let distinct = labelled(|at| attribute(&format!("key{at:06}"), at)).memory();
    assert!(distinct < shared * 5 / 4, "{distinct} bytes against {shared}");
}

#[test]
fn encoded_bytes_and_memory_follow_the_live_points() {
    let mut points = Points::new(Schema::new(2, Metric::Haversine).unwrap());
    let blob = attribute("n", 1);
    for at in 1000..2024 {
        points.push(at.to_string().as_bytes(), [f64::from(at) / 100.0, 0.0], &blob, Time(1));
    }
    let mut editor = editor_of(&points);
    // An id, attributes, two lengths, an expiry and coordinates.
    let whole = editor.snapshot();
    let encoded_bytes = 4 + blob.len() + 2 + 16 + 16;
    assert_eq!(whole.encoded_bytes(), 1024 * encoded_bytes);
    // Without the lengths, but with a position, four row numbers, a slot by id and a share of boxes.
    let memory = encoded_bytes - 2 + 24 + 4 * 4 + 10 + 5;
    assert_eq!(whole.memory() / 1024, memory);

    editor.delete(&ids(1000..1256));
    let rest = editor.snapshot();
    assert_eq!(
        [rest.encoded_bytes(), rest.memory()],
        [768 * encoded_bytes, whole.memory() * 3 / 4]
    );
}

#[test]
fn indexing_attributes_whose_text_equals_their_key_is_not_quadratic() {
    let same = |at| attribute(&format!("tag{at}"), format!("tag{at}"));
    let before = crate::collection::terms::COMPARISONS.get();
    snapshot_of(&line(0..5000, same));
    let comparisons = crate::collection::terms::COMPARISONS.get() - before;
    assert!(comparisons < 5000, "{comparisons} comparisons for 5,000 terms");
}

#[test]
fn subtrees_of_dead_rows_are_not_searched() {
    let mut editor = editor_of(&line(0..100_000, |at| attribute("n", at % 2)));
    editor.delete(&ids(0..20_000));
    let snapshot = Arc::new(editor.snapshot());
    for view in [View::new(Arc::clone(&snapshot)), filtered(&snapshot, "n = 0", None)] {
        // The dead rows fill 819 leaves.
        let found = view.knn(knn(&[0.0], 10), 60, |all| all[0].distance);
        assert_eq!(found, Some(20_000.0));
    }
}

#[test]
fn a_merge_that_does_not_fit_waits_and_a_smaller_one_goes_ahead() {
    let mut editor = editor_of(&bare_line(0..100_000));
    for ids in [100_000..110_000, 110_000..120_000] {
        editor.upsert(&bare_line(ids));
        editor.snapshot();
    }
    let idle = std::time::Duration::MAX;
    let full = editor.footprint().rebuild;
    assert!(editor.plan_merge(idle, 1000).is_none());
    let small = editor.plan_merge(idle, full - 1).unwrap();
    assert_eq!(small.len(), 20_000);
    editor.install(small.run());
    let full = editor.footprint().rebuild;
    assert_eq!(editor.plan_merge(idle, full).unwrap().memory(), full);
}

#[test]
fn a_scan_on_a_budget_gives_all_its_points_or_nothing() {
    let snapshot = labelled(|at| attribute("n", at));
    for (expression, count) in [("n < 0", 0), ("n BETWEEN 500 AND 509", 10), ("n < 3000", 3000)] {
        let view = filtered(&snapshot, expression, None);
        assert_eq!(view.count_within(usize::MAX), Some(count));
        assert_eq!(view.count_within(2000), (count <= 10).then_some(count));
        assert!(
            (0..500).all(|budget| view.count_within(budget).is_none_or(|found| found == count))
        );
    }
}
