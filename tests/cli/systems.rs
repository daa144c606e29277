//! Coordinate systems. `tests/oracles` checks the reprojections against pyproj.

use serde_json::{Value, json};

use crate::support::Server;

/// Notre-Dame in Lambert-93, and a box around Paris in both systems.
const PARIS: [f64; 2] = [652_296.0, 6_861_636.0];
const IN_METERS: &str =
    "POLYGON((640000·6850000,660000·6850000,660000·6870000,640000·6870000,640000·6850000))";
const IN_DEGREES: &str = "POLYGON((2·48,3·48,3·49,2·49,2·48))";

fn features(code: u32, places: &[[f64; 2]]) -> String {
    let feature = |at| json!({"type": "Feature", "geometry": {"type": "Point", "coordinates": at}});
    let crs =
        json!({"type": "name", "properties": {"name": format!("urn:ogc:def:crs:EPSG::{code}")}});
    let features: Vec<_> = places.iter().map(feature).collect();
    json!({"type": "FeatureCollection", "crs": crs, "features": features}).to_string()
}

#[track_caller]
fn assert_is_paris(points: &Value) {
    let [x, y] = [0, 1].map(|axis| points[0]["coordinates"][axis].as_f64().unwrap());
    assert!((x - 2.35).abs() < 1e-3 && (y - 48.853).abs() < 1e-3, "{points}");
}

#[test]
fn geographic_is_told_from_projected_by_the_definition_of_a_code() {
    let server = Server::start();
    server.feed("import c", features(7844, &[[147.0, -42.0], [148.2, -43.0]])).ok();
    let nearest = server.run("knn c --at 147,-43 -k 1 --format json").json();
    assert_eq!(nearest[0]["coordinates"], json!([148.2, -43]));
    assert_eq!((nearest[0]["distance"].as_f64().unwrap() / 100.0).round(), 976.0);
    // A projection whose code is among those of geographic systems.
    assert_eq!(server.imported("", features(4087, &[[5e5, 5e6]]))[0]["metric"], "euclidean");
    server.feed("import u", features(999_999, &[[1.0, 2.0]])).says(&["warning", "EPSG:999999"]);
    server.feed("import u", features(999_999, &[PARIS])).fails(&["EPSG:999999", "ogr2ogr"]);
    server.feed("import t", features(4301, &[[139.7, 35.7]])).says(&["Tokyo", "m from WGS 84"]);
}

#[test]
fn a_projected_file_is_reprojected_for_the_sphere_wherever_it_names_its_system() {
    let server = Server::start();
    let [x, y] = PARIS;
    let crs = r#""crs": {"type": "name", "properties": {"name": "EPSG:2154"}}"#;
    let point = format!(r#""type": "Point", "coordinates": [{x}, {y}]"#);
    for file in [
        features(2154, &[PARIS]),
        format!(r#"{{"features": [{{"type": "Feature", "geometry": {{{point}}}}}], {crs}}}"#),
        format!(r#"{{"type": "Feature", "geometry": {{{point}, {crs}}}}}"#),
        format!(
            r#"{{"features": [{{"geometry": {{"x": {x}, "y": {y}}}}}], "spatialReference": {{"wkid": 102110, "latestWkid": 2154}}}}"#
        ),
        format!("n,geom\na,SRID=2154;POINT({x} {y} 35)\n"),
    ] {
        assert_is_paris(&server.imported("--metric haversine", &file));
        assert_eq!(server.imported("", &file)[0]["coordinates"][0], json!(652_296), "{file}");
    }

    server.run("collections create c --metric haversine").ok();
    server.feed("import c", features(2154, &[PARIS])).says(&["reprojected from EPSG:2154"]);
    assert_is_paris(&server.run("export c --format json").json());
    assert_eq!(server.run(&format!("count c --shape SRID=2154;{IN_METERS}")).ok(), "1\n");
    let near = server.feed("knn c --queries - --format json", features(2154, &[PARIS])).json();
    assert_eq!(near[0]["distance"], 0);
}

#[test]
fn what_cannot_be_reprojected_is_refused() {
    let server = Server::start();
    let import = "import c --metric haversine";
    server.feed(import, features(32631, &[PARIS, [9e9, 9e9]])).fails(&["no place on the map"]);
    let mixed = "geom\nSRID=2154;POINT(652296 6861636)\nSRID=32631;POINT(452296 5411636)\n";
    server.feed(import, mixed).fails(&["line 3", "EPSG:32631", "EPSG:2154"]);
    server.feed(import, mixed.replace("SRID=32631;", "")).fails(&["line 3", "no system"]);
    // The file is probably labelled wrongly, and only the user can say.
    let mislabelled = features(2154, &[[2.35, 48.853]]);
    server.feed(import, &mislabelled).says(&["warning", "look like degrees"]);
    assert_is_paris(&server.run("export c --format json").json());
    server.feed("import c --overwrite", &mislabelled).fails(&["EPSG:2154", "look like degrees"]);
}

#[test]
fn degrees_that_meet_projected_data_are_refused_or_warned_of() {
    let server = Server::start();
    server.feed("import c", features(2154, &[PARIS])).ok();
    let table = format!("n,wkt\na,\"{}\"\n", IN_DEGREES.replace('·', " "));
    let both = ["WGS 84", "projected"];
    server.feed("zones import c -", &table).fails(&both);
    server.run(&format!("count c --shape {IN_DEGREES}")).fails(&both);
    server.feed("import c", features(4326, &[[2.35, 48.85]])).fails(&["haversine", "euclidean"]);
    for line in
        ["knn c --lon 2.35 --lat 48.85", "locate c --at 2.35,48.85", "count c --bounds 2,48,3,49"]
    {
        server.run(line).says(&["warning", "degrees", "projected"]);
    }
    server.feed("knn c --queries -", "x,y\n2.35,48.85\n").says(&["warning", "degrees"]);

    server.run(&format!("count c --shape SRID=0;{IN_DEGREES}")).ok();
    server.feed("zones import c - --metric euclidean", &table).says(&["warning", "imported 1"]);
}

#[test]
fn projected_data_that_meets_degrees_in_a_plane_is_refused_or_warned_of() {
    let server = Server::start();
    server.feed("import c", "x,y\n2.35,48.85\n").ok();
    let both = ["EPSG:2154", "degrees"];
    server.feed("zones import c -", features(2154, &[PARIS])).fails(&both);
    server.run(&format!("count c --shape SRID=2154;{IN_METERS}")).fails(&both);
    server.feed("import c --id-prefix p", features(2154, &[PARIS])).says(&both);
}

#[test]
fn a_plane_that_reaches_its_origin_gets_no_warning() {
    let server = Server::start();
    server.feed("import c", "x,y\n0,0\n5000,5000\n").ok();
    let ran = server.run(&format!("knn c --at 2.5,3.5 --shape {IN_DEGREES}"));
    assert!(ran.is_ok && !ran.messages.contains("warning"), "{}", ran.messages);
}

#[test]
fn a_plan_far_from_its_origin_only_gets_a_warning() {
    let server = Server::start();
    server.feed("import c", "x,y\n20000,30000\n60000,90000\n").ok();
    assert_eq!(server.run(&format!("count c --shape {IN_DEGREES}")).says(&["warning"]), "0\n");
}

#[test]
fn a_shape_keeps_the_buffer_and_the_edges_of_an_export() {
    let server = Server::start();
    server.feed("import c", "lon,lat\n0,90\n0,79.99\n").ok();
    let cap = "polygon_id,wkt\ncap,\"POLYGON ((0 80, 120 80, -120 80, 0 80))\"\n";
    let file = tempfile::NamedTempFile::new().unwrap();
    let count = format!("count c --shape {}", file.path().display());
    std::fs::write(&file, cap).unwrap();
    assert_eq!(server.run(&format!("{count} --great-circles")).ok(), "1\n");
    server.feed("zones import c - --great-circles --buffer 5km", cap).ok();
    for format in ["geojson", "jsonl", "csv"] {
        std::fs::write(&file, server.run(&format!("zones export c --format {format}")).ok())
            .unwrap();
        assert_eq!(server.run(&count).ok(), "2\n", "{format}");
    }
}

#[test]
fn a_shape_is_read_from_any_file_of_zones() {
    let server = Server::start();
    server.feed("import c", "lon,lat\n10.47211,50.22784\n9.5,48.5\n0,0\n").ok();
    for (file, expected) in
        [("zones.gpkg", "2\n"), ("zones_esri.json", "2\n"), ("zones_utm.geojson", "1\n")]
    {
        assert_eq!(server.run(&format!("count c --shape ../cases/{file}")).ok(), expected);
    }
    server.run("count c --shape ../cases/zones.topojson").fails(&["TopoJSON", "ogr2ogr"]);
}
