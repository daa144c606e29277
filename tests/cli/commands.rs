use std::io::{BufRead, BufReader, Read};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::support::{self, Server};

fn demo() -> Server {
    Server::start_with(&["--demo"])
}

fn names(found: Value) -> Vec<String> {
    found
        .as_array()
        .unwrap()
        .iter()
        .map(|one| one["attributes"]["name"].as_str().unwrap().into())
        .collect()
}

#[test]
fn collections_and_points_are_made_shown_and_deleted() {
    let server = Server::start();
    server.run("collections list").says(&["no collection yet"]);
    server.run("collections create c").fails(&["--metric haversine", "--dimensions"]);
    server.run("collections create c --dimensions 2 --metric manhattan").says(&["2-D manhattan"]);
    server.run("collections create c --dimensions 2").fails(&["already exists", "another name"]);
    server
        .run("upsert c -1 --at -1,-2.5 --set zip=01234 --set n=7 --attributes {\"on\":true}")
        .ok();
    server.run("upsert c b --at 3,4 --ttl 1h").ok();
    server.run("upsert c b --at 3").fails(&["--at", "expected 2"]);

    let point = json!({"id": "-1", "coordinates": [-1, -2.5], "attributes": {"n": 7, "on": true, "zip": "01234"}});
    assert_eq!(server.run("get c -1 --format json").json(), json!([point]));
    assert!(server.run("get c b").ok().contains("expire_time"));
    server.run("get c b z").fails(&["no point has the id \"z\""]);
    assert_eq!(
        server.run("knn c --at -1,-1 -k 1 --format csv").ok(),
        "id,distance,x,y,n,on,zip\n-1,1.5,-1,-2.5,7,true,01234\n"
    );
    server.run("knn c --at 0,0 --within 5km").fails(&["plain number"]);

    server.run("delete c -1 z").says(&["deleted 1 of 2"]);
    let described = json!({"name": "c", "metric": "manhattan", "dimensions": 2, "point_count": 1, "revision": 4});
    assert_eq!(server.run("collections show c --format json").json(), described);
    assert_eq!(server.run("collections list --format json").json(), json!([described]));
    server.run("collections delete c").says(&["with its 1 point"]);
    server.run("count c").fails(&["does not exist", "nigh collections list"]);
}

#[test]
fn knn_takes_places_distances_and_conditions() {
    let server = demo();
    let table = server
        .run("knn cities --at 2.2945,48.8584 -k 1 --where country·!=·'FR'·AND·population·>·1e6")
        .ok();
    assert_eq!(
        table,
        "id        distance  longitude  latitude  country  name      population\n\
         2800866  265.97 km    4.34878  50.85045  BE       Brussels     1019022\n"
    );
    let near = |flags: &str| names(server.run(&format!("knn cities --format json {flags}")).json());
    assert_eq!(near("--lon -58.38 --lat -34.61 -k 1"), ["Buenos Aires"]);
    assert_eq!(near("--at -58.38,-34.61").len(), 10);
    assert_eq!(near("--at 0,0 -k 1 --where name·=·:name --param name=Oslo"), ["Oslo"]);
    let within = near("--at 2.35,48.85 --within 300km");
    assert!(within.len() > 10 && within == near("--at 2.35,48.85 --within 300000"));
    assert_eq!(
        server.run("count cities --at 2.35,48.85 --within 300km").ok(),
        format!("{}\n", within.len())
    );
    assert_eq!(
        server.run("count cities --bounds -23,63,-21,65 --format json").json(),
        json!({"count": 1})
    );

    let map = server.run("knn cities --at 2.3488,48.85341 -k 1 --format geojson").json();
    assert_eq!(
        map["features"][0]["geometry"],
        json!({"type": "Point", "coordinates": [2.3488, 48.85341]})
    );
    assert_eq!(map["features"][0]["properties"]["distance"], 0);
    assert_eq!(server.run("knn cities --at 0,0 --within 1m --format json").json(), json!([]));

    server.run("knn cities").fails(&["--at"]);
    server.run("knn cities --at 35,139").fails(&["longitude, latitude"]);
    server.run("knn cities --at 0,0 --where name·==").fails(&["expression"]);
    server.run("count cities --at 0,0").fails(&["--within"]);
}

#[test]
fn knn_answers_every_row_of_a_file_in_order() {
    let server = demo();
    let rows = (0..100).map(|at| format!("q{at};{}\n", ["59,9;10,7", "-34,61;-58,38"][at % 2]));
    let file = "store;north;east\n".to_owned() + &rows.collect::<String>();
    let found = server
        .feed("knn cities --queries - --id store --lon east --lat north -k 1 --format json", file)
        .json();
    assert!(
        found.as_array().unwrap().iter().zip(0..).all(|(one, at)| one["query"] == format!("q{at}"))
    );
    assert_eq!(names(found), ["Oslo", "Buenos Aires"].repeat(50));

    server
        .feed("knn cities --queries - --within 9km", "lat,lon\n0,0\n59.9,10.7")
        .says(&["for 1 row"]);
    server.feed("knn cities --queries -", "lat,lon\n0,0\n1,x").fails(&["line 3, column \"lon\""]);
}

#[test]
fn watch_prints_each_change_until_it_is_interrupted() {
    let server = Server::start();
    server.run("collections create c --dimensions 1").ok();
    server.run("upsert c far --at 9").ok();
    let mut watch = server.command("watch c --at 0 -k 1 --format json").spawn().unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut next = || serde_json::from_str::<Value>(&lines.next().unwrap().unwrap()).unwrap();
    assert_eq!(
        next(),
        json!({"id": "far", "revision": 2, "change": "entered", "distance": 9, "coordinates": [9]})
    );
    server.run("upsert c near --at 1").ok();
    assert_eq!(next(), json!({"id": "far", "revision": 3, "change": "left"}));
    assert_eq!(next()["id"], "near");
    kill_process(Pid::from_child(&watch), Signal::TERM).unwrap();
    assert!(watch.wait().unwrap().success());
}

#[test]
fn a_closed_pipe_is_quiet() {
    let server = demo();
    for line in ["export cities", "export cities --format jsonl", "knn cities --at 0,0 -k 6000"] {
        let mut child = server.command(line).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}

#[test]
fn every_command_takes_the_server_and_the_key() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "secret").unwrap();
    let mut server =
        Server::start_with(&["--demo", "--api-key-file", keys.path().to_str().unwrap()]);
    for line in [
        "collections list",
        "count cities",
        "get cities 2988507",
        "export cities",
        "delete cities z",
        "upsert cities z --at 0,0",
        "knn cities --at 0,0",
        "import c places.parquet",
    ] {
        server.run(line).fails(&["NIGH_API_KEY"]);
        server.run(&format!("{line} --api-key secret --server {}", server.url())).ok();
    }
    server.run("watch cities").fails(&["NIGH_API_KEY"]);
    server.kill();
    server.run("count cities").fails(&["cannot reach", "nigh serve"]);
}

#[test]
fn help_has_examples_and_shells_have_completions() {
    for command in "serve import export knn watch count get upsert delete collections health backup restore salvage completions".split(' ') {
        assert!(support::run(&[&command, &"--help"]).unwrap().contains("\nExample"), "{command}");
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(support::run(&[&"completions", &shell]).unwrap().contains("skip-invalid"));
    }
}

#[test]
fn a_long_file_of_queries_is_answered_in_order_in_batches_and_singly() {
    let server = Server::start();
    let points: String = (0..3000).map(|at| format!("{at},{},{}\n", 2 * at, at % 7)).collect();
    server.feed("import line - --coordinates x", format!("id,x,tag\n{points}")).ok();
    // Rows 3,001 on are out of reach.
    let rows: String = (0..3100).map(|at| format!("{}.5\n", 2 * at)).collect();
    let mut expected = String::from("query,id,distance,x1,tag\n");
    for row in 1..=3000 {
        for (id, distance) in [(row - 1, 0.5), (row, 1.5)].into_iter().filter(|it| it.0 < 3000) {
            expected += &format!("{row},{id},{distance},{},{}\n", 2 * id, id % 7);
        }
    }
    for k in [" -k 5", " -k 1001", ""] {
        let line = format!("knn line --queries - --coordinates x --within 2 --format csv{k}");
        assert!(server.feed(&line, format!("x\n{rows}")).says(&["100 rows"]) == expected, "{k}");
    }
}

#[test]
fn large_answers_that_wait_their_turn_do_not_stop_the_one_that_is_being_printed() {
    let server = Server::start();
    // The point nearest to the origin is small, so batches are sized as if all were.
    let points = format!("id,x,text\nsmall,0,a\nlarge,9,{}\n", "a".repeat(1500));
    server.feed("import line - --coordinates x", points).ok();
    let rows = 20_000;
    let line = "knn line --queries - --coordinates x -k 1 --format jsonl";
    let out = server.feed(line, format!("x\n{}", "8\n".repeat(rows))).ok();
    assert_eq!(out.lines().filter(|line| line.contains("large")).count(), rows);
}
