//! Zones: storing, listing and locating them, and filters that name them.

use serde_json::json;
use tonic::Code;

use crate::backup::{back_up, serve_backup};
use crate::support::proto::shape::Geometry;
use crate::support::proto::*;
use crate::support::zones::*;
use crate::support::*;

#[tokio::test]
async fn zones_come_back_as_written_in_id_order_after_compactions_and_a_restart() {
    let mut server = Server::start_with(&["--miniature-for-tests"]);
    let set = server.create("c", 2, Metric::Haversine).await;
    let geojson = Geometry::Geojson(" {\"type\": \"Point\", \"coordinates\": [1.50, 2, 9]}".into());
    let huge = format!("POINT (0 0){}", " ".repeat(2 << 20));
    let zones = [
        Zone { attributes: Some(object(json!({"fee": 2}))), ..zone("b", "point(1 1)", 500.0) },
        Zone {
            shape: Some(Shape { geometry: Some(geojson), ..Default::default() }),
            ..zone("a", "", 0.0)
        },
        zone("10", huge, 0.0),
    ];
    set.upsert_zones([zone("b", "POINT (9 9)", 0.0)].into_iter().chain(zones.clone()))
        .await
        .unwrap();
    for round in 0..30 {
        set.upsert_zones([zone("gone", format!("POINT (5 5){}", " ".repeat(90_000 + round)), 0.0)])
            .await
            .unwrap();
    }
    assert_eq!(set.delete_zones(&["gone", "gone", "never"]).await.unwrap().deleted_count, 1);
    server.restart();
    let set = server.collection("c");
    let [b, a, ten] = zones;
    assert!(set.zones(Default::default()).await == [a, b.clone(), ten]);
    let ids = ["10", "x", "b", "b"].map(String::from).into();
    let listed =
        set.zones(ListZonesRequest { ids, without_shapes: true, ..Default::default() }).await;
    assert_eq!(listed, [Zone { shape: None, ..b }, Zone { id: "10".into(), ..Default::default() }]);
    assert_eq!(
        set.locate(&[1.001, 1.0, 5.0, 5.0, 1.5, 2.0]).await.unwrap(),
        [&["b"][..], &[], &["a"]]
    );

    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("backup");
    back_up(&server, &file).unwrap();
    let copy = serve_backup(&file);
    assert!(
        copy.collection("c").zones(Default::default()).await == set.zones(Default::default()).await
    );
}

#[tokio::test]
async fn a_long_answer_of_locate_joins_up() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    let long_ids: Vec<_> = (0..9000).map(|id| format!("{id:0250}")).collect();
    set.upsert_zones(long_ids.iter().map(|id| zone(id, "POINT (-1 -1)", 0.0))).await.unwrap();
    set.upsert_zones((0..100).map(|x| rectangle(x, [x.into(), 0.0, (x + 1).into(), 1.0])))
        .await
        .unwrap();
    let place =
        |at: usize| if at % 20_000 == 7 { [-1.0; 2] } else { [(at % 200) as f64 / 2.0, 1.0] };
    let located = set.locate(&(0..50_000).flat_map(place).collect::<Vec<_>>()).await.unwrap();
    assert_eq!(located.len(), 50_000);
    for (at, zones) in located.iter().enumerate() {
        let half = at % 200;
        let touching = (half.saturating_sub(1) / 2..=half / 2).map(|x| x.to_string());
        assert!(
            if at % 20_000 == 7 { *zones == long_ids } else { touching.eq(zones.clone()) },
            "{at}"
        );
    }
    assert_eq!(set.locate(&[]).await.unwrap().len(), 0);
}

#[tokio::test]
async fn a_filter_takes_its_zone_as_it_is_at_the_time() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    set.load((0..4).map(|x| with(point(x, &[x.into(), 0.0]), json!({"odd": x % 2 == 1})))).await;
    let watch = || set.watch(WatchRequest { filter: Some(in_zone("z")), ..Default::default() });
    let update =
        || set.update(UpdateRequest { only_if: Some(in_zone("z")), ..patches([point(0, &[])]) });
    assert_fails(set.count(in_zone("z")).await, Code::NotFound, &["zone \"z\""]);
    assert_fails(set.delete_where(in_zone("z")).await, Code::NotFound, &["zone \"z\""]);
    assert_fails(update().await, Code::NotFound, &["zone \"z\""]);
    assert_fails(watch().await, Code::NotFound, &["zone \"z\""]);

    set.upsert_zones([rectangle("z", [0.0, 0.0, 1.0, 1.0])]).await.unwrap();
    let mut changes = watch().await.unwrap();
    assert_eq!(changes.message().await.unwrap().unwrap().entered.len(), 2);
    let odd_ones = Filter { expression: "odd".into(), ..in_zone("z") };
    assert_eq!(set.passing(odd_ones.clone()).await.unwrap(), ["1"]);

    set.upsert_zones([rectangle("z", [1.0, 0.0, 3.0, 1.0])]).await.unwrap();
    let change = changes.message().await.unwrap().unwrap();
    assert_eq!((change.entered.len(), change.updated.len(), change.left), (2, 0, vec!["0".into()]));
    set.upsert([point("new", &[2.5, 0.5])]).await.unwrap();
    assert_eq!(ids(&changes.message().await.unwrap().unwrap().entered), ["new"]);
    assert_eq!(update().await.unwrap().skipped, [0]);
    set.delete_zones(&["z"]).await.unwrap();
    assert_fails(changes.message().await, Code::NotFound, &["zone \"z\""]);
    set.upsert_zones([rectangle("z", [1.0, 0.0, 3.0, 1.0])]).await.unwrap();
    assert_eq!(set.delete_where(odd_ones).await.unwrap().deleted_count, 2);
}

#[tokio::test]
async fn bad_zones_and_the_limits_change_nothing() {
    let limits =
        ["--max-zones", "3", "--max-polygon-vertices", "5000", "--max-point-memory", "500KB"];
    let server = Server::start_with(&limits);
    let set = server.create("c", 2, Metric::Haversine).await;
    let good = |id| zone(id, "POINT (0 0)", 0.0);
    let line = |vertices: usize| format!("LINESTRING (0 0{})", ", 1 1".repeat(vertices - 1));
    for (bad, problem) in [
        (zone("", "POINT (0 0)", 0.0), "zones[1].id"),
        (zone("b", "POINT (0)", 0.0), "zones[1].shape.wkt: line 1, column 9"),
        (zone("b", line(5001), 0.0), "--max-polygon-vertices"),
        (Zone { shape: None, ..good(1) }, "zones[1].shape: got no geometry"),
    ] {
        assert_invalid(set.upsert_zones([good(0), bad]).await, &[problem]);
    }
    assert_fails(
        set.upsert_zones((0..4).map(good)).await,
        Code::ResourceExhausted,
        &["--max-zones"],
    );
    let heavy = set.upsert_zones([zone("a", line(5000), 1.0)]).await;
    assert_fails(heavy, Code::ResourceExhausted, &["--max-point-memory"]);
    assert_eq!(set.zones(Default::default()).await, []);
    for _ in 0..2 {
        set.upsert_zones((0..3).map(good)).await.unwrap();
    }
    assert_invalid(set.locate(&[0.0, 91.0]).await, &["queries"]);
    assert_invalid(set.count(in_zone("")).await, &["filter.zone"]);
    let space = server.create("space", 3, Metric::Euclidean).await;
    assert_invalid(space.upsert_zones([good(0)]).await, &["3 dimensions"]);
    assert_invalid(space.locate(&[0.0; 3]).await, &["3 dimensions"]);

    let jumping = zone("fiji", "POLYGON ((175 0, -175 0, -175 5, 175 0))", 0.0);
    set.delete_zones(&["0"]).await.unwrap();
    let request = UpsertZonesRequest { collection: "c".into(), zones: vec![jumping] };
    let response = server.client().upsert_zones(request).await.unwrap();
    assert!(warnings(response.metadata())[0].starts_with("zone \"fiji\": the polygon's edge"));
}

#[tokio::test]
async fn a_store_and_a_backup_keep_the_released_format_until_they_have_a_zone() {
    let server = Server::start();
    let set = server.create("c", 2, Metric::Euclidean).await;
    let versions = async || {
        let format = std::fs::read_to_string(server.data_dir().join("FORMAT")).unwrap();
        let backup = messages(server.client().backup(BackupRequest {}).await).await.unwrap();
        (format.trim().rsplit(' ').next().unwrap().parse().unwrap(), backup[0].data[12])
    };
    set.delete_zones(&["z"]).await.unwrap();
    assert_eq!(set.all_events().await, []);
    assert_eq!(versions().await, (1, 1));
    set.upsert_zones([zone("z", "POINT (0 0)", 0.0)]).await.unwrap();
    assert_eq!(versions().await, (3, 3));
}

#[tokio::test]
async fn format_3_still_opens_with_its_zones_its_events_and_its_cursors() {
    let fixtures =
        std::path::Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/format-3"));
    let store = directory_of(&files(&fixtures.join("store")));
    let restored = tempfile::tempdir().unwrap();
    run(&[&"restore", &fixtures.join("backup"), &"--data-dir", &restored.path()]).unwrap();
    let cursor = std::fs::read_to_string(fixtures.join("cursor")).unwrap();
    for dir in [store, restored] {
        // The events are old, and must not be trimmed before they are read.
        let server = Server::spawn(serve(dir.path()).args(["--event-retention", "forever"]));
        let set = server.collection("c");
        assert_eq!(set.zones(Default::default()).await, [zone("depot", "POINT (1 1)", 0.5)]);
        assert_eq!(set.all().await, [with(point("a", &[2.0, 1.0]), json!({"n": 1}))]);
        assert_eq!(
            told(&set.all_events().await),
            ["a ENTER depot WRITTEN", "a EXIT depot WRITTEN"]
        );
        assert_eq!(
            told(&set.events_after(Some(cursor.trim())).await.unwrap().0),
            ["a EXIT depot WRITTEN"]
        );
    }
}

#[tokio::test]
async fn a_shape_that_older_releases_would_misread_raises_the_formats() {
    let triangle = "POLYGON ((0 0, 9 0, 9 9, 0 0))";
    for (zone, expected) in [
        (zone("z", triangle, 0.0), 3),
        (zone("z", "LINESTRING (0 0, 9 9)", 5.0), 3),
        (zone("z", triangle, 5.0), 8),
        (zone("z", "POINT (1 2 3)", 0.0), 8),
        (with_great_circles(zone("z", triangle, 0.0)), 8),
    ] {
        let mut server = Server::start();
        server.create("c", 2, Metric::Haversine).await.upsert_zones([zone.clone()]).await.unwrap();
        server.restart();
        assert_eq!(server.collection("c").zones(Default::default()).await, [zone]);
        let format = std::fs::read_to_string(server.data_dir().join("FORMAT")).unwrap();
        assert_eq!(format, format!("nigh data directory, format {expected}\n"));
        let backup =
            messages(server.client().backup(BackupRequest::default()).await).await.unwrap();
        assert_eq!(backup[0].data[12], expected);
    }
}

#[tokio::test]
async fn format_8_still_opens_with_its_great_circles() {
    let fixtures =
        std::path::Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/format-8"));
    let store = directory_of(&files(&fixtures.join("store")));
    let restored = tempfile::tempdir().unwrap();
    run(&[&"restore", &fixtures.join("backup"), &"--data-dir", &restored.path()]).unwrap();
    for dir in [store, restored] {
        let server = Server::spawn(&mut serve(dir.path()));
        let set = server.collection("c");
        let cap = zone("cap", "POLYGON ((0 80 5, 120 80 5, -120 80 5, 0 80 5))", 0.0);
        assert_eq!(set.zones(Default::default()).await, [with_great_circles(cap)]);
        assert_eq!(set.passing(in_zone("cap")).await.unwrap(), ["pole"]);
    }
}
