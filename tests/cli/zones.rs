//! `nigh zones`, `nigh locate`, `nigh events`, and reconnecting.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout};

use serde_json::{Value, json};

use crate::support::{Server, own_loopback};

const TABLE: &str = "name;fee;outline\n\
    old town;2,5;POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))\n\
    docks;4;MULTIPOLYGON (((1 1, 3 1, 3 3, 1 1)), ((8 8, 9 8, 9 9, 8 8)))\n";

fn city() -> Server {
    let server = Server::start();
    server.feed("zones import city - --id name", TABLE).says(&["imported 2 zones", "haversine"]);
    server
}

#[test]
fn zones_from_a_table_are_listed_located_and_filtered_by() {
    let server = city();
    let listed = server.run("zones list city --format csv").ok();
    assert_eq!(listed, "id,fee\ndocks,4\nold town,2.5\n");
    assert_eq!(server.run("locate city --at 2,1.5").ok(), "zone\ndocks\nold town\n");
    assert_eq!(server.run("locate city --at 5,5").says(&["no zone holds"]), "");
    let places = "id,lat,lon\nx,0,0\ny,5,5\nz,8,9\n";
    let located = server.feed("locate city --queries - --format csv", places).says(&["1 row"]);
    assert_eq!(located, "query,zone\nx,old town\nz,docks\n");

    server.feed("import city -", places).ok();
    assert_eq!(server.run("count city --zone docks").ok(), "1\n");
    server.run("zones delete city docks moon").says(&["deleted 1 of 2 zones"]);
    server
        .run("count city --zone docks")
        .fails(&["zone \"docks\" does not exist", "nigh zones list"]);
}

#[test]
fn every_export_imports_as_the_same_zones() {
    let server = city();
    let stops = json!({"type": "Feature", "id": "=stop", "properties": {"lines": [1, 2]},
        "geometry": {"type": "MultiPoint", "coordinates": [[5, 5], [0.1, 1e-7]]}});
    server.feed("zones import city - --buffer 1km", stops.to_string()).ok();
    let original = server.run("zones export city").json();
    assert_eq!(original["features"][0]["zone_buffer"], 1000);
    for format in ["geojson", "jsonl", "csv"] {
        let exported = server.run(&format!("zones export city --format {format}")).ok();
        server.feed(&format!("zones import {format} -"), exported).says(&["imported 3 zones"]);
        assert_eq!(server.run(&format!("zones export {format}")).json(), original, "{format}");
    }
}

#[test]
fn geoparquet_from_geopandas_is_read() {
    let server = Server::start();
    server.run("zones import c zones.parquet --id name").says(&["imported 2 zones"]);
    assert_eq!(server.run("locate c --at 0.5,0.5 --format json").json(), json!([{"zone": "ring"}]));
    assert_eq!(server.run("locate c --at 2,2 --format json").json(), json!([]));
}

#[test]
fn a_bad_file_stores_nothing_and_says_where() {
    let server = Server::start();
    for (file, fragments) in [
        (TABLE.replace("0 2, 0 0", "0 2"), &["line 2", "old town", "not closed"][..]),
        (TABLE.replace("docks", "old town"), &["line 3", "repeats"]),
        (TABLE.replace("8 8", "500000 4000000"), &["line 3", "--metric euclidean"]),
        (format!("{TABLE}park;1;\n"), &["line 4", "the shape is missing"]),
        ("name,fee\na,1\n".into(), &["found no shapes", "--geometry"]),
    ] {
        server.feed("zones import c - --id name", file).fails(fragments);
    }
    server.run("collections list").says(&["no collection"]);
}

/// A command that runs until it is dropped.
struct Following {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Following {
    /// Returns once it has said that it is under way.
    fn start(server: &Server, line: &str) -> Self {
        let mut child = server.command(line).spawn().unwrap();
        let mut messages = BufReader::new(child.stderr.as_mut().unwrap()).lines();
        assert!(messages.any(|message| message.unwrap().contains("Ctrl-C")));
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    fn next(&mut self, keys: [&str; 2]) -> [Value; 2] {
        let line: Value = self.lines.next().unwrap().unwrap().parse().unwrap();
        keys.map(|key| line[key].clone())
    }
}

impl Drop for Following {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn a_cursor_file_keeps_the_place_between_runs() {
    let server = city();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("place");
    let line = format!("events city --zone docks --format jsonl --cursor-file {}", file.display());
    drop(Following::start(&server, &line));
    for id in ["a", "b"] {
        server.run(&format!("upsert city {id} --at 2,1.5")).ok();
        assert_eq!(Following::start(&server, &line).next(["id", "kind"]), [id, "enter"]);
    }
    let mut table = Following::start(&server, "events city --from-oldest");
    assert!(table.lines.next().unwrap().unwrap().ends_with("id  longitude  latitude"));
    std::fs::write(&file, "nonsense").unwrap();
    server.run(&line).fails(&["cursor: got \"nonsense\""]);
}

#[test]
#[cfg(target_os = "linux")]
fn events_and_watch_go_on_after_the_server_was_away() {
    let dir = tempfile::tempdir().unwrap();
    let address = format!("{}:50051", own_loopback());
    let start = |address: &str| {
        Server::spawn(
            crate::support::nigh()
                .args(["serve", "--listen", address, "--data-dir"])
                .arg(dir.path()),
        )
    };
    let server = start(&address);
    server.feed("zones import city - --id name", TABLE).ok();
    server.run("upsert city a --at 0,0").ok();
    let mut events = Following::start(&server, "events city --format jsonl --reconnect");
    let mut watch = Following::start(&server, "watch city --format jsonl --reconnect");
    let mut plain = Following::start(&server, "events city");
    assert_eq!(watch.next(["id", "change"]), ["a", "entered"]);
    drop(server);
    assert!(!plain.child.wait().unwrap().success());

    let elsewhere = start("127.0.0.1:0");
    elsewhere.run("delete city a").ok();
    elsewhere.run("upsert city b --at 0,0").ok();
    drop(elsewhere);
    let _back = start(&address);
    assert_eq!([(); 2].map(|()| events.next(["id", "kind"])), [["a", "exit"], ["b", "enter"]]);
    assert_eq!([(); 2].map(|()| watch.next(["id", "change"])), [["b", "entered"], ["a", "left"]]);
}
