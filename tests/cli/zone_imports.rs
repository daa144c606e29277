//! `nigh zones import` protects what is stored, as `nigh import` does.

use serde_json::json;

use crate::support::Server;

const FIRST: &str = "zones import c ../cases/zones_first.geojson";
const SECOND: &str = "zones import c ../cases/zones_second.geojson";

/// A table of one line with so many vertices for each name.
fn lines(vertices: &[(&str, usize)]) -> String {
    let row = |&(name, count): &(&str, usize)| {
        let all: Vec<_> = (0..count).map(|at| format!("{} {}", at as f64 / 1e5, at % 2)).collect();
        format!("{name},\"LINESTRING ({})\"\n", all.join(", "))
    };
    "id,wkt\n".to_owned() + &vertices.iter().map(row).collect::<String>()
}

#[test]
fn a_second_numbered_file_adds_or_replaces_only_when_told_to() {
    let server = Server::start();
    server.run(FIRST).ok();
    server.run(SECOND).fails(&["zone numbered \"1\"", "--id-prefix", "--overwrite"]);
    server.run(&format!("{SECOND} --dry-run")).fails(&["nothing would be imported"]);
    server.run(&format!("{SECOND} --id-prefix b")).ok();
    assert_eq!(server.run("zones list c --format csv").ok(), "id,name\n1,North\nb1,South\n");
    server.run(&format!("{SECOND} --overwrite")).ok();
    assert_eq!(server.run("zones list c --format csv").ok(), "id,name\n1,South\nb1,South\n");
}

#[test]
fn a_dry_run_shows_the_first_zones_and_needs_no_server() {
    let server = Server::start();
    for flags in ["", " --server http://127.0.0.1:1"] {
        let shown = server.run(&format!("{FIRST} --dry-run{flags}")).says(&["would import 1 zone"]);
        assert_eq!(shown, "id  vertices  name\n1          5  North\n");
    }
    server.run("collections list").says(&["no collection"]);
}

#[test]
fn a_bad_feature_is_named_and_can_be_skipped() {
    let server = Server::start();
    let line = "zones import c ../cases/zones_null_geometry.geojson";
    server.run(line).fails(&[
        "the geometry is missing (row 3)",
        "Try: nigh zones",
        "--skip-invalid",
    ]);
    server.run(&format!("{line} --skip-invalid")).says(&["imported 2 zones", "skipped 1 bad row"]);
}

#[test]
fn the_servers_limits_are_checked_before_the_first_zone_is_stored() {
    let limits =
        ["--max-polygon-vertices", "90000", "--max-zones", "4", "--max-point-memory", "12MB"];
    let server = Server::start_with(&limits);
    let large = [("a", 90_000), ("b", 90_000), ("c", 90_000), ("d", 90_000)];
    for (zones, limit) in [
        (&[("a", 90_000), ("b", 2), ("c", 90_001)][..], "--max-polygon-vertices"),
        (&[("a", 90_000), ("b", 2), ("c", 2), ("d", 2), ("e", 2)], "--max-zones"),
        (&large, "--max-point-memory"),
    ] {
        server.feed("zones import c -", lines(zones)).fails(&["nothing was imported", limit]);
    }
    let parts = lines(&[("a", 50_000), ("a", 50_000)]);
    server.feed("zones import c - --join-parts", parts).fails(&["100000 vertices"]);
    server.run("collections list").says(&["no collection"]);

    let full = lines(&[("a", 2), ("b", 2), ("c", 2), ("d", 2)]);
    server.feed("zones import c -", &full).ok();
    server.feed("zones import c -", &full).says(&["imported 4 zones"]);
    server.feed("zones import c -", lines(&[("e", 2)])).fails(&["would have 5 zones"]);
}

#[test]
fn a_zone_of_a_million_vertices_is_stored_and_exported() {
    let server = Server::start();
    server.feed("zones import c -", lines(&[("a", 1_000_000)])).says(&["imported 1 zone"]);
    let exported = server.run("zones export c --format jsonl").ok();
    assert!(exported.len() > 8 << 20);
    server.feed("zones import d - --format jsonl", exported).says(&["imported 1 zone"]);
    assert_eq!(server.run("locate d --at 9.99999,1").ok(), "zone\na\n");
}

#[test]
fn joined_parts_keep_the_attributes_that_they_share() {
    let server = Server::start();
    let file = "name,fee,size,wkt\na,1,5,POINT (0 0)\nb,2,6,POINT (5 5)\na,1,7,POINT (9 9)\n";
    let line = "zones import c - --id name --buffer 1km";
    server.feed(line, file).fails(&["line 4", "Try: nigh zones", "--join-parts"]);
    server.feed("zones import c - --join-parts", file).fails(&["--join-parts needs ids"]);
    server
        .feed(&format!("{line} --join-parts"), file)
        .says(&["loses \"size\"", "imported 2 zones"]);
    assert_eq!(server.run("zones list c --format csv").ok(), "id,fee,size\na,1,\nb,2,6\n");
    for at in ["0,0.001", "9,9.001"] {
        assert_eq!(server.run(&format!("locate c --at {at}")).ok(), "zone\na\n");
    }
}

#[test]
fn places_with_a_radius_warn_until_it_is_their_buffer() {
    let server = Server::start();
    let file = "name;lat;lon;Radius (m)\nhome;50,25;10,5;150,5\n";
    let line = "zones import c - --id name";
    server.feed(line, file).says(&["warning", "1 zone without an area", "--buffer \"Radius (m)\""]);
    let ran = server.feed(&format!("{line} --buffer Radius·(m)"), file);
    assert!(ran.is_ok && !ran.messages.contains("warning"), "{}", ran.messages);
    assert_eq!(server.run("zones export c").json()["features"][0]["zone_buffer"], 150.5);
    assert_eq!(server.run("locate c --at 10.5,50.251").ok(), "zone\nhome\n");
    server.feed(&format!("{line} --buffer wide"), file).fails(&["no column \"wide\""]);
    let in_km = file.replace("Radius (m)", "radius_km");
    server.feed(&format!("{line} --buffer radius_km"), in_km).says(&["\"radius_km\", in km"]);
    assert_eq!(server.run("zones export c").json()["features"][0]["zone_buffer"], 150_500);
    let flat = "wkt\n\"POLYGON ((0 0, 1 1, 2 2, 0 0))\"\n";
    server.feed("zones import d -", flat).says(&["without an area"]);
}

#[test]
fn great_circles_survive_every_export() {
    let server = Server::start();
    let cap = "id,wkt\ncap,\"POLYGON ((0 80, 120 80, -120 80, 0 80))\"\n";
    server.feed("zones import c - --great-circles", cap).ok();
    server.run(FIRST).ok();
    for format in ["geojson", "jsonl", "csv"] {
        let exported = server.run(&format!("zones export c --format {format}")).ok();
        server.feed(&format!("zones import {format} -"), exported).ok();
        assert_eq!(server.run(&format!("locate {format} --at 0,90")).ok(), "zone\ncap\n");
        let copy = server.run(&format!("zones export {format}")).json();
        assert_eq!(copy, server.run("zones export c").json());
    }
    assert!(
        server.run("zones export c 1 --format csv").ok().starts_with("id,wkt,zone_buffer,name\n")
    );
}

#[test]
fn the_rings_of_arcgis_are_outlines_or_holes_by_their_direction() {
    let server = Server::start();
    let hole = [[7, 7], [9, 7], [9, 9], [7, 9], [7, 7]];
    let outline = [[0, 0], [0, 9], [9, 9], [9, 0], [0, 0]];
    let island = [[20, 0], [20, 5], [25, 0], [20, 0]];
    let file = json!({"features": [{"geometry": {"rings": [hole, island, outline]}}]});
    server.feed("zones import c -", file.to_string()).ok();
    let found = server.feed("locate c --queries - --format csv", "x,y\n1,1\n8,8\n21,1\n").ok();
    assert_eq!(found, "query,zone\n1,1\n3,1\n");
}
