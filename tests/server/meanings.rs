//! What a shape, a grid or a time is taken to mean. `tests/oracles` checks shapes against S2 and H3.

use serde_json::json;
use tonic::Code;

use crate::support::proto::*;
use crate::support::zones::*;
use crate::support::*;

const COLORADO: &str = "POLYGON ((-109 37, -102 37, -102 41, -109 41, -109 37))";
const DEGREES_A_METER: f64 = 1.0 / 111_195.08;

/// A collection whose ids are the indexes of `places`.
async fn holding(server: &Server, metric: Metric, places: &[[f64; 2]]) -> Handle {
    let set = server.create(&fastrand::u64(..).to_string(), 2, metric).await;
    set.load(places.iter().enumerate().map(|(id, at)| point(id, at))).await;
    set
}

async fn count(set: &Handle, filter: Filter) -> (i64, Vec<String>) {
    let request =
        CountRequest { collection: set.name.clone(), filter: Some(filter), min_revision: 0 };
    let response = set.client.clone().count(request).await.unwrap();
    (response.get_ref().count, warnings(response.metadata()))
}

async fn warnings_of_zones(set: &Handle, zones: Vec<Zone>) -> Vec<String> {
    let request = UpsertZonesRequest { collection: set.name.clone(), zones };
    warnings(set.client.clone().upsert_zones(request).await.unwrap().metadata())
}

#[tokio::test]
async fn a_polygons_buffer_goes_by_the_polygon_as_it_is_filled() {
    let server = Server::start();
    let north = |meters: f64| [-105.5, 41.0 + meters * DEGREES_A_METER];
    let south = |meters: f64| [-105.5, 37.0 - meters * DEGREES_A_METER];
    let inside = [north(100.0), south(100.0), north(999.99), south(999.99)];
    let outside = [north(5900.0), north(1000.01), south(1000.01)];
    let set = holding(&server, Metric::Haversine, &[&inside[..], &outside].concat()).await;
    assert_eq!(set.passing(wkt(COLORADO, 1000.0)).await.unwrap(), ["0", "1", "2", "3"]);
}

#[tokio::test]
async fn a_drive_out_of_a_buffered_polygon_exits_once_and_crosses_only_its_buffer() {
    let server = Server::start();
    let set = holding(&server, Metric::Haversine, &[]).await;
    set.upsert_zones([zone("z", COLORADO, 1000.0)]).await.unwrap();
    for step in 0..=45 {
        set.upsert([point("car", &[-105.5, 40.99 + 0.002 * f64::from(step)])]).await.unwrap();
    }
    assert_eq!(told(&set.all_events().await), ["car ENTER z WRITTEN", "car EXIT z WRITTEN"]);

    for longitude in [-115.0, -95.0] {
        let at = |meters: f64| [longitude, 41.0 + meters * DEGREES_A_METER];
        set.upsert([point("near", &at(990.0)), point("far", &at(5900.0))]).await.unwrap();
    }
    assert_eq!(told(&set.all_events().await)[2..], ["near CROSS z WRITTEN"]);
}

#[tokio::test]
async fn great_circles_take_the_shorter_way_and_a_ring_holds_its_smaller_side() {
    let server = Server::start();
    let states = "POLYGON ((-120 40, -95 40, -95 49, -120 49, -120 40))";
    let across = "POLYGON ((179 -1, -179 -1, -179 1, 179 1, 179 -1))";
    let clockwise_cap = "POLYGON ((0 80, -90 80, 180 80, 90 80, 0 80))";
    let with_hole =
        "POLYGON ((0 -60, 120 -60, -120 -60, 0 -60), (0 -85, 120 -85, -120 -85, 0 -85))";
    let poles: &[_] = &[[7.0, 90.0], [7.0, -90.0], [45.0, 81.0], [0.0, -70.0], [0.0, 80.0]];
    for (filter, places, expected) in [
        (arcs(states, 0.0), &[[-107.5, 49.4], [-107.5, 40.3], [-120.0, 45.0]][..], "0 2"),
        (wkt(states, 0.0), &[[-107.5, 49.4], [-107.5, 40.3]], "1"),
        (arcs(states, 60_000.0), &[[-107.5, 50.1], [-107.5, 40.3], [-107.5, 40.0]], "0 1"),
        (arcs(across, 0.0), &[[180.0, 0.0], [-180.0, 0.5], [-179.5, 0.0], [0.0, 0.0]], "0 1 2"),
        (arcs(clockwise_cap, 0.0), poles, "0 4"),
        (arcs(with_hole, 0.0), poles, "3"),
        (arcs("LINESTRING (10 80, -170 80)", 0.0), poles, "0"),
    ] {
        let set = holding(&server, Metric::Haversine, places).await;
        assert_eq!(set.passing(filter.clone()).await.unwrap().join(" "), expected, "{filter:?}");
        assert_eq!(count(&set, filter).await.1, [""; 0]);
    }
}

#[tokio::test]
async fn great_circles_need_the_sphere_and_one_way_between_two_vertices() {
    let server = Server::start();
    let plane = holding(&server, Metric::Euclidean, &[]).await;
    assert_invalid(plane.count(arcs(COLORADO, 0.0)).await, &["shape.great_circles", "haversine"]);
    let sphere = holding(&server, Metric::Haversine, &[]).await;
    let opposite = arcs("LINESTRING (10 20, -170 -20)", 0.0);
    assert_invalid(sphere.count(opposite).await, &["shape.great_circles", "add a vertex"]);
}

#[tokio::test]
async fn a_line_that_jumps_warns_and_with_great_circles_is_crossed_at_the_antimeridian() {
    let server = Server::start();
    let set = holding(&server, Metric::Haversine, &[]).await;
    let line = zone("flat", "LINESTRING (179.9 0, -179.9 0)", 0.0);
    let warned = warnings_of_zones(&set, vec![line.clone()]).await;
    assert!(warned.len() == 1 && warned[0].contains("great_circles"), "{warned:?}");
    let arc = with_great_circles(Zone { id: "arc".into(), ..line });
    assert_eq!(warnings_of_zones(&set, vec![arc.clone()]).await, [""; 0]);
    assert_eq!(set.zones(Default::default()).await[0], arc);
    for latitude in [-1.0, 1.0] {
        let points = [point("a", &[179.95, latitude]), point("b", &[30.0, latitude])];
        set.upsert(points).await.unwrap();
    }
    assert_eq!(told(&set.all_events().await), ["a CROSS arc WRITTEN", "b CROSS flat WRITTEN"]);
}

#[tokio::test]
async fn the_warnings_of_a_write_count_all_its_doubtful_zones() {
    let server = Server::start();
    let set = holding(&server, Metric::Haversine, &[]).await;
    let long_id = |number| format!("{number}{}", "é".repeat(100));
    let boxes = (0..10).map(|number| rectangle(long_id(number), [179.0, 0.0, -179.0, 1.0]));
    let zones = boxes.chain([zone("fine", COLORADO, 0.0)]).collect();
    let warned = warnings_of_zones(&set, zones).await;
    assert!(warned[0].starts_with("10 zones") && warned[1].contains("long way"), "{warned:?}");
}

#[tokio::test]
async fn heights_need_no_tag_but_a_missing_comma_is_no_height() {
    let server = Server::start();
    let set = holding(&server, Metric::Haversine, &[[0.9, 0.1], [5.0, 5.0]]).await;
    for text in [
        "SRID=4326;POLYGON((0 0 5,1 0 5,1 1 5,0 0 5))",
        "POLYGON((0 0 5 6,1 0 5 6,1 1 5 6,0 0 5 6))",
        "GEOMETRYCOLLECTION(POINT(7 7),POINT Z (8 8 8),MULTIPOINT(3 3 3,0.9 0.1 5))",
    ] {
        assert_eq!(set.passing(wkt(text, 0.0)).await.unwrap(), ["0"], "{text}");
    }
    for (text, expected) in [
        ("POLYGON((0 0 1 0,1 1,0 1,0 0))", "expected another number"),
        ("POLYGON((0 0,1 0 1 1,0 1,0 0))", "expected a comma"),
        ("POINT(1 2 3 4 5)", "expected a comma"),
        ("POINT Z (1 2 3 4)", "expected a comma"),
    ] {
        assert_invalid(set.count(wkt(text, 0.0)).await, &[expected]);
    }
}

#[tokio::test]
async fn a_grid_across_the_antimeridian_counts_what_its_bounds_hold() {
    let server = Server::start();
    let longitudes = [-180.0, -175.0, -170.0, -169.9, -0.5, 0.0, 1e-14, 169.9, 170.0, 179.0, 180.0];
    let set = holding(&server, Metric::Haversine, &longitudes.map(|x| [x, 1.0])).await;
    for (x_edges, expected) in [
        (&[170.0, 180.0, 190.0][..], &[2, 4][..]),
        (&[-190.0, -180.0, -170.0], &[2, 4]),
        (&[530.0, 540.0, 550.0], &[2, 4]),
        (&[170.0, 180.0], &[4]),
        (&[350.0, 360.0], &[2]),
        (&[0.0, 180.0, 360.0], &[5, 6]),
        (&[-180.0, 0.0, 180.0], &[5, 6]),
    ] {
        let request = GridRequest {
            collection: set.name.clone(),
            x_edges: x_edges.into(),
            y_edges: vec![-5.0, 0.0, 5.0],
            ..Default::default()
        };
        let counts = set.client.clone().grid(request).await.unwrap().into_inner().counts;
        assert_eq!(counts[expected.len()..], *expected, "{x_edges:?}");
        let around = bounds(&[x_edges[0], -5.0], &[x_edges[x_edges.len() - 1], 5.0]);
        assert_eq!(counts.iter().sum::<i64>(), count(&set, around).await.0, "{x_edges:?}");
    }
}

#[tokio::test]
async fn a_shape_in_another_system_than_the_points_is_warned_of() {
    let server = Server::start();
    let in_degrees = "POLYGON ((2 48, 3 48, 3 49, 2 49, 2 48))";
    let in_meters = "POLYGON ((6e5 68e5, 7e5 68e5, 7e5 69e5, 6e5 69e5, 6e5 68e5))";
    for (paris, other, own) in
        [([652_469.0, 6_862_035.0], in_degrees, in_meters), ([2.35, 48.85], in_meters, in_degrees)]
    {
        let set = holding(&server, Metric::Euclidean, &[paris; 20]).await;
        let (found, warned) = count(&set, wkt(other, 0.0)).await;
        assert!(found == 0 && warned[0].contains("degrees") && warned[0].contains("projected"));
        assert!(
            warnings_of_zones(&set, vec![zone("z", other, 0.0)]).await[0].contains("projected")
        );
        assert_eq!(count(&set, wkt(own, 0.0)).await, (20, Vec::new()));
    }
    let sphere = holding(&server, Metric::Haversine, &[]).await;
    assert_invalid(sphere.count(wkt(in_meters, 0.0)).await, &["projected"]);
}

async fn seen_at(server: &Server, times: &[&str]) -> Handle {
    let set = server.create(&fastrand::u64(..).to_string(), 1, Metric::Euclidean).await;
    let points = times.iter().enumerate();
    set.load(points.map(|(id, time)| with(point(id, &[0.0]), json!({"seen": time})))).await;
    set
}

#[tokio::test]
async fn a_time_as_plain_text_is_answered_as_written_and_warned_of_unless_all_are_spelled_alike() {
    let server = Server::start();
    let before_noon = || expression("seen < '2026-03-01T12:00:00Z'");
    let mut times = vec!["2026-03-01T11:00:00Z"; 30];
    assert_eq!(count(&seen_at(&server, &times).await, before_noon()).await, (30, Vec::new()));
    // On shards, one of these is on a node other than the one that is asked.
    for odd in 0..6 {
        times.fill("2026-03-01T11:00:00Z");
        times[odd] = "2026-03-01T09:00:00-05:00";
        let (found, warned) = count(&seen_at(&server, &times).await, before_noon()).await;
        assert!(found == 30 && warned.len() == 1 && warned[0].contains("TIMESTAMP"), "{warned:?}");
    }
}

#[tokio::test]
async fn a_parameter_that_is_marked_as_a_time_compares_as_an_instant() {
    let server = Server::start();
    let set = seen_at(&server, &["2026-03-01T09:00:00-05:00", "2026-03-01T11:00:00Z"]).await;
    let time = |text: &str| json!({"timestamp": text});
    let parameters = Some(object(json!({
        "noon": time("2026-03-01T12:00:00Z"),
        "some": [time("2026-03-01T14:00:00Z")],
        "bad": time("noon"),
    })));
    let filter = |text| Filter { parameters: parameters.clone(), ..expression(text) };
    for (text, expected) in [
        ("seen < :noon", "1"),
        ("seen >= TIMESTAMP :noon", "0"),
        ("seen IN (:some)", "0"),
        ("seen != ALL(:some)", "1"),
    ] {
        assert_eq!(set.passing(filter(text)).await.unwrap(), [expected], "{text}");
    }
    assert_fails(set.count(filter("seen < :bad")).await, Code::InvalidArgument, &["RFC 3339"]);
}

#[tokio::test]
async fn times_as_databases_write_them_are_instants_and_a_false_one_is_warned_of() {
    let server = Server::start();
    let times = ["2026-03-01 12:00:00+00", "2026-03-01T12:00:00+0000", "2026-03-01T13:00:00+01:00"];
    let set = seen_at(&server, &times).await;
    let noon = || expression("seen = TIMESTAMP '2026-03-01 07:00:00-05'");
    assert_eq!(count(&set, noon()).await, (3, Vec::new()));

    let stamped = |id, time| with(point(id, &[1.0]), json!({"seen": time}));
    let moves = [stamped(0, "2026-03-01T12:00:01Z"), stamped(1, "2026-03-01 12:30:00+01")];
    let request = UpdateRequest { newer_by: "seen".into(), ..patches(moves) };
    assert_eq!(set.update(request).await.unwrap().skipped, [1]);

    for (id, false_time) in
        [(3, "2026-03-01 12:00:00"), (4, "2026-02-30T12:00:00Z"), (5, "2026-03-01")]
    {
        set.upsert([stamped(id, false_time)]).await.unwrap();
        let (found, warned) = count(&set, noon()).await;
        assert!(found == 2 && warned.len() == 1 && warned[0].contains(false_time), "{warned:?}");
        set.delete([id]).await.unwrap();
        assert_eq!(count(&set, noon()).await, (2, Vec::new()));
    }
}
