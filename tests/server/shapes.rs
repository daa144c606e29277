//! Shapes, and regions at the edges of the map and of the doubles. `tests/oracles` has real outlines.

use serde_json::json;

use crate::support::proto::shape::Geometry;
use crate::support::proto::*;
use crate::support::*;

/// A collection whose ids are the indexes of `places`.
async fn holding(server: &Server, metric: Metric, places: &[[f64; 2]]) -> Handle {
    let set = server.create(&fastrand::u64(..).to_string(), 2, metric).await;
    set.load(places.iter().enumerate().map(|(id, at)| point(id, at))).await;
    set
}

#[tokio::test]
async fn shapes_and_bounds_hold_what_a_map_shows() {
    let server = Server::start();
    let parts = "MULTIPOLYGON (((0 0,2 0,2 2,0 2,0 0)),((10 0,12 0,12 2,10 2,10 0)))";
    let across = "POLYGON ((175 -1, 185 -1, 185 1, 175 1, 175 -1))";
    let equator: &[_] = &[[179.0, 0.0], [-179.0, 0.0], [0.0, 0.0]];
    let rounded = [170.0, 60.0, 180.000_000_000_000_06, 60.0, 180.000_000_000_000_06, 70.0];
    for (filter, places, expected) in [
        (wkt(parts, 0.0), &[[1.0, 1.0], [11.0, 1.0], [5.0, 1.0]][..], "0 1"),
        (wkt(across, 0.0), equator, "0 1"),
        (wkt(across.replace("175", "-185").replace(" 185", " -175"), 0.0), equator, "0 1"),
        (polygon(&[&[175.0, -1.0, -175.0, -1.0, -175.0, 1.0, 175.0, 1.0]]), equator, "2"),
        (polygon(&[&[170.0, 0.0, 180.0, 0.0, 180.0, 9.0, 170.0, 9.0]]), &[[-180.0, 5.0]], "0"),
        (polygon(&[&rounded]), &[[179.0, 61.0], [-179.0, 61.0]], "0"),
        (bounds(&[170.0, -10.0], &[190.0, 10.0]), equator, "0 1"),
        (bounds(&[-250.0, -10.0], &[250.0, 10.0]), equator, "0 1 2"),
        (wkt("LINESTRING (0 0, 1 0)", 1000.0), &[[0.5, 0.008], [0.5, 0.01], [1.008, 0.0]], "0 2"),
        (wkt("LINESTRING (170 0, -170 0)", 1.0), equator, "0 1"),
        (wkt("POINT (180 0)", 112_000.0), equator, "0 1"),
        (wkt("POINT (0 89)", 120_000.0), &[[180.0, 89.95], [180.0, 89.0]], "0"),
        (wkt("SRID=4326;MULTIPOINT Z ((0 0 7), (179 0 7))", 0.0), equator, "0 2"),
        (wkt("GEOMETRYCOLLECTION EMPTY", 5.0), equator, ""),
    ] {
        let set = holding(&server, Metric::Haversine, places).await;
        assert_eq!(set.passing(filter.clone()).await.unwrap().join(" "), expected, "{filter:?}");
    }
}

#[tokio::test]
async fn tiny_offsets_keep_their_order_and_their_size() {
    let server = Server::start();
    let set = holding(&server, Metric::Euclidean, &[[3e-170, 0.0], [1e-170, 0.0]]).await;
    let found = set.k_nearest(&[0.0, 0.0], 2).await;
    assert_eq!(ids(&found), ["1", "0"]);
    assert_eq!([found[0].distance, found[1].distance], [1e-170, 3e-170]);
    assert_eq!(set.count(ball(&[0.0, 0.0], 0.0)).await.unwrap(), 0);
    assert_eq!(set.passing(ball(&[0.0, 0.0], 2e-170)).await.unwrap(), ["1"]);
    assert_eq!(set.passing(wkt("POINT (0 0)", 2e-170)).await.unwrap(), ["1"]);

    let set = holding(&server, Metric::Euclidean, &[[3e-165; 2], [1e-165; 2]]).await;
    let triangle = polygon(&[&[0.0, 0.0, 4e-165, 0.0, 0.0, 4e-165]]);
    assert_eq!(set.passing(triangle).await.unwrap(), ["1"]);
}

#[tokio::test]
async fn a_watch_follows_a_shape_across_the_antimeridian() {
    let server = Server::start();
    let set = holding(&server, Metric::Haversine, &[[0.0, 0.0]]).await;
    let filter = Some(wkt("LINESTRING (179 0, 181 0)", 50_000.0));
    let mut changes = set.watch(WatchRequest { filter, ..Default::default() }).await.unwrap();
    assert_eq!(changes.message().await.unwrap().unwrap().entered, []);
    set.upsert([point(0, &[-178.8, 0.1])]).await.unwrap();
    assert_eq!(ids(&changes.message().await.unwrap().unwrap().entered), ["0"]);
    set.upsert([point(0, &[-178.0, 0.1])]).await.unwrap();
    assert_eq!(changes.message().await.unwrap().unwrap().left, ["0"]);
}

#[tokio::test]
async fn a_malformed_shape_says_where() {
    let server = Server::start_with(&["--max-polygon-vertices", "1000"]);
    let set = holding(&server, Metric::Haversine, &[]).await;
    let geojson = |text: &str| shape(Geometry::Geojson(text.into()), 0.0);
    let wkb = |bytes: &[u8]| shape(Geometry::Wkb(bytes.into()), 0.0);
    let nested = r#"{"type":"GeometryCollection","geometries":["#;
    let collection = |kind: &str, coordinates: serde_json::Value| {
        let features = [("Point", json!([0, 0])), (kind, coordinates)].map(|(kind, coordinates)| {
            json!({"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}})
        });
        json!({"type": "FeatureCollection", "features": features}).to_string()
    };
    let no_geometry = Some(filter::Region::Shape(Shape::default()));
    for (filter, problem) in [
        (wkt("POLYGON ((0 0, 1 0,\n 1 x, 0 0))", 0.0), "shape.wkt: line 2, column 4: got \"x\""),
        (wkt("POINT (1 2) POINT (3 4)", 0.0), "column 13: got \"POINT\", expected nothing"),
        (wkt("POLYGON ((0 0, 1 0, 1 1, 0 1))", 0.0), "part 1, ring 1: the ring is not closed"),
        (wkt("MULTIPOINT (0 0, 48 95)", 0.0), "part 2: got 95.0, expected a latitude"),
        (wkt("LINESTRING (0 0, 541 0)", 0.0), "vertex 2: got 541.0, expected a longitude"),
        (wkt("CIRCULARSTRING (0 0, 1 1, 2 0)", 0.0), "expected one of POINT"),
        (wkt("GEOMETRYCOLLECTION (".repeat(100_000), 0.0), "16 levels"),
        (wkt(format!("LINESTRING (0 0{})", ", 1 1".repeat(1000)), 0.0), "--max-polygon-vertices"),
        (wkt("POINT (0 0)", -1.0), "shape.buffer: got -1.0"),
        (wkt("POINT (0 0)", f64::NAN), "shape.buffer: got NaN"),
        (
            geojson("{\"type\": \"Point\",\n\"coordinates\": [1, 2}"),
            "shape.geojson: line 2, column",
        ),
        (geojson(&collection("LineString", json!([[0, 0], [1]]))), "feature 2, part 2, vertex 2"),
        (geojson(&collection("Point", json!([1]))), "line 1, column 126: A position"),
        (geojson(&format!("{}{}", nested.repeat(17), "]}".repeat(17))), "16 levels"),
        (geojson(&nested.repeat(1000)), "shape.geojson: line 1"),
        (wkb(&[1, 2, 0, 0, 0, 255, 255, 255, 255]), "shape.wkb: before byte 9: it ends too soon"),
        (wkb(&[1, 7, 0, 0, 0, 1, 0, 0, 0].repeat(100_000)), "16 levels"),
        (wkb(b"0101000000"), "hexadecimal"),
        (Filter { region: no_geometry, ..Default::default() }, "got no geometry"),
    ] {
        assert_invalid(set.count(filter).await, &[problem]);
    }
    let blocks = holding(&server, Metric::Manhattan, &[]).await;
    assert_invalid(blocks.count(wkt("POINT (0 0)", 1.0)).await, &["buffer", "manhattan"]);
    let space = server.create("space", 3, Metric::Euclidean).await;
    assert_invalid(space.count(wkt("POINT (0 0)", 0.0)).await, &["3 dimensions, expected 2"]);
}
