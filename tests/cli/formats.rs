//! Each format. `tests/data/formats/make.py` wrote the binary files with pyarrow and NumPy.

use serde_json::{Value, json};

use crate::gzip;
use crate::support::Server;

fn column(points: &Value, name: &str) -> Value {
    points.as_array().unwrap().iter().map(|point| point[name].clone()).collect()
}

#[test]
fn json_in_every_shape_gives_the_same_points() {
    let server = Server::start();
    let attributes = json!({"big": "9007199254740993", "tags": ["a", {"b": null}], "zip": "01234"});
    let expected = json!([{"id": "9007199254740993", "coordinates": [2.35, 48.85], "attributes": attributes, "metric": "haversine"}]);
    let members = r#""big": 9007199254740993, "tags": ["a", {"b": null}], "zip": "01234""#;
    let geometry =
        r#""type": "Feature", "geometry": {"type": "Point", "coordinates": [2.35, 48.85]}"#;
    let feature = format!(r#"{{"id": 9007199254740993, {geometry}, "properties": {{{members}}}}}"#);
    let flat = format!(r#"{{"ID": 9007199254740993, "Lat": "48.85", "lng": 2.35, {members}}}"#);
    for file in [
        format!(r#"{{"features": [{feature}], "type": "FeatureCollection"}}"#),
        format!(r#"{{{geometry}, "properties": {{"id": "9007199254740993", {members}}}}}"#)
            .replace(", ", ",\r\n"),
        format!("\x1e{feature}\n"),
        format!("\u{feff}{flat}\r\n\r\n{flat}"),
        format!("[\n{flat}\n]\n"),
    ] {
        assert_eq!(server.imported("", &file), expected, "{file}");
        assert_eq!(server.imported("", gzip(file)), expected);
    }
    let high = r#"{"type": "Point", "coordinates": [1, 2, 30]}"#;
    assert_eq!(server.imported("", high)[0]["attributes"], json!({"geometry_z": 30}));
    assert_eq!(server.imported("--metric euclidean", high)[0]["coordinates"], json!([1, 2, 30]));
    assert_eq!(
        column(&server.imported("", "[1,2,3,4]\n[5,6,7,8]"), "coordinates"),
        json!([[1, 2, 3, 4], [5, 6, 7, 8]])
    );
}

#[test]
fn xyz_from_scanners_and_chemists() {
    let server = Server::start();
    for (file, attributes) in [
        ("1 2 3.5\n", Value::Null),
        ("# a scan\r\n1\r\n  1.0,\t2.0,  3.5e0  255\r\n", json!({"column_4": 255})),
        ("//X Y Z Intensity\n1 2 3,5 7\n", json!({"Intensity": 7})),
        ("1\nwater\n8 1 2 3.5\n", json!({"element": 8})),
        ("1\nwater at 300 K\nO 1 2 3.5\n", json!({"element": "O"})),
    ] {
        let points = server.imported("--format xyz", file);
        assert_eq!(
            [&points[0]["coordinates"], &points[0]["attributes"]],
            [&json!([1, 2, 3.5]), &attributes]
        );
    }
    server.feed("import c", "1 2 3\n4 5\n").fails(&["line 2, column 3"]);
}

#[test]
fn numpy_arrays_in_either_order_keep_their_indexes() {
    let server = Server::start();
    for file in ["matrix.npy", "fortran.npy", "integers.npy.gz"] {
        let points = server.imported(file, "");
        assert_eq!(column(&points, "id"), json!(["0", "1"]));
        assert_eq!(column(&points, "coordinates"), json!([[1, -2, 3, 4], [5, 6, 7, 8]]), "{file}");
    }
    let record = json!({"id": "Zürich", "coordinates": [8.5, 47.25], "attributes": {"open": true}, "metric": "haversine"});
    assert_eq!(server.imported("records.npy", ""), json!([record]));
}

#[test]
fn parquet_keeps_its_types() {
    let server = Server::start();
    let points = server.imported("places.parquet", "");
    assert_eq!(column(&points, "id"), json!(["1", "9007199254740993"]));
    assert_eq!(column(&points, "coordinates"), json!([[2.35, 48.85], [-58.38, -34.6]]));
    let first = json!({
        "zip": "01234", "rate": 1.5, "price": 12.3, "open": true, "day": "2024-02-29", "seen": "2024-02-29T12:00:00.000000001Z",
        "tags": ["a", "b"], "owner": {"name": "Zoë"}, "photo": "AAE=",
    });
    assert_eq!(column(&points, "attributes"), json!([first, {"zip": "NA"}]));

    for (file, metric) in [
        ("wkb.parquet", "haversine"),
        ("geoarrow.parquet", "haversine"),
        ("projected.parquet", "euclidean"),
    ] {
        let expected = json!([{"id": "1", "coordinates": [2.35, 48.85], "attributes": {"name": "Paris"}, "metric": metric}]);
        assert_eq!(server.imported(file, ""), expected);
    }
    let piped = gzip(include_bytes!("../data/formats/places.parquet"));
    assert_eq!(server.imported("", piped), points);
}
