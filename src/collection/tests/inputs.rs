//! The edges of what is valid.

use prost::Message;
use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};

use crate::collection::*;
use crate::geometry::Region;
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::{Invalid, quoted};

fn object(key: &str, value: impl Into<Value>) -> Struct {
    Struct { fields: [(key.into(), value.into())].into() }
}

#[test]
fn names_ids_and_coordinates_are_valid_up_to_their_limits() {
    let names = ["", "a b", "a-_9", &"n".repeat(128), &"n".repeat(129)]
        .map(|name| check_name(name.as_bytes()).ok() == Some(name));
    assert_eq!(names, [false, false, true, true, false]);
    let ids = [&b""[..], b"\xff", "é".as_bytes(), &[b'i'; 256], &[b'i'; 257]]
        .map(|id| check_id(id).is_ok());
    assert_eq!(ids, [false, false, true, true, false]);
    assert_eq!(
        [0, 1, 128, 129].map(|dimensions| Schema::new(dimensions, Metric::Euclidean).is_ok()),
        [false, true, true, false]
    );
    assert_eq!(
        [0, 2, 3].map(|dimensions| Schema::new(dimensions, Metric::Haversine).is_ok()),
        [true, true, false]
    );

    let [sphere, plane] =
        [Metric::Haversine, Metric::Manhattan].map(|metric| Schema::new(2, metric).unwrap());
    let points: [&[f64]; 6] =
        [&[-180.0, 90.0], &[0.0, 91.0], &[1e150, -1e150], &[0.0, -2e150], &[f64::NAN, 0.0], &[0.0]];
    assert_eq!(
        points.map(|at| sphere.check_point(at).is_ok()),
        [true, false, false, false, false, false]
    );
    assert_eq!(
        points.map(|at| plane.check_point(at).is_ok()),
        [true, true, true, false, false, false]
    );
    assert!(sphere.check_values(&[0.0, 0.0, 180.0, 0.0]).is_ok());
    assert!(
        Region::bounds(plane, &[1.0, 0.0], &[0.0, 0.0]).is_err()
            && Region::bounds(sphere, &[0.0, 1.0], &[0.0, 0.0]).is_err()
    );
    let triangle = [0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0];
    let rings = [&triangle[..6], &triangle, &triangle[..4], &[0.0, 0.0, 1.0, 0.0, 0.0, 0.0]];
    assert_eq!(
        rings.map(|ring| Region::polygon(plane, &[ring.into()]).is_ok()),
        [true, false, false, false]
    );
}

#[test]
fn a_time_is_its_seconds_and_nanoseconds() {
    assert_eq!(Time::from_parts(-2, 7), Time(-1_999_999_993));
    assert_eq!(Time(-1_999_999_993).to_parts(), (-2, 7));
    assert!(Time::now() > Time::from_parts(1_700_000_000, 0));
}

#[test]
fn attributes_are_json_up_to_their_limits() {
    let is_valid = |value: Value| attributes::check(&object("k", value).encode_to_vec()).is_ok();
    let wrap = |inner: Value, level: usize| match level % 2 {
        0 => Kind::StructValue(object("k", inner)).into(),
        _ => Kind::ListValue(ListValue { values: vec![inner] }).into(),
    };
    assert_eq!([31, 32].map(|levels| is_valid((0..levels).fold(1.into(), wrap))), [true, false]);
    assert_eq!([65_521, 65_522].map(|len| is_valid("x".repeat(len).into())), [true, false]);
    assert!(!is_valid(f64::INFINITY.into()) && !is_valid(Value::default()));
    for encoded in [
        &b"\x0a\x07\x0a\x01\xff\x12\x02\x20\x01"[..],
        b"\x0a\x08\x12\x02\x20\x01\x12\x02\x20\x01",
        b"\x0a\x08\x0a\x00\x0a\x00\x12\x02\x20\x01",
    ] {
        assert!(attributes::check(encoded).is_err());
    }
}

#[test]
fn an_error_has_the_path_of_its_field_and_little_of_the_users_text() {
    let errors = ["", "[2]", "id"].map(|field| Invalid::new(field, "bad").within("p").to_string());
    assert_eq!(errors, ["p: bad", "p[2]: bad", "p.id: bad"]);
    let long = "x".repeat(128);
    assert_eq!(quoted("a\n"), r#""a\n""#);
    assert_eq!(
        [quoted(&long), quoted(long.repeat(2))],
        ["", "..."].map(|end| format!("{long:?}{end}"))
    );
}
