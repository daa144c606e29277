//! Imports that go as columns, cosine collections, and `nigh grid`.

use serde_json::json;

use crate::support::Server;

#[test]
fn only_points_without_attributes_are_imported_as_columns() {
    let server = Server::start_with(&["--metrics-listen", "127.0.0.1:0"]);
    let calls =
        |method| server.metric(&format!(r#"nigh_calls_total{{method="{method}",status="OK"}}"#));
    server.feed("import bare - --ttl 1h", "id,x,y\n007,1,2\nb,3,4\n").ok();
    assert_eq!([calls("UpsertBatch"), calls("Upsert")], [Some(1.0), Some(0.0)]);
    let stored = server.run("get bare 007 --format jsonl").json();
    assert!(stored["expire_time"].is_string(), "{stored}");
    server.feed("import rich -", "id,x,y,note\na,1,2,\nb,3,4,hello\n").ok();
    assert_eq!([calls("UpsertBatch"), calls("Upsert")], [Some(1.0), Some(1.0)]);
}

#[test]
fn a_cosine_collection_is_imported_searched_and_exported() {
    let server = Server::start();
    server
        .feed("import zeros - --metric cosine", "id,x,y\na,1,2\nb,0,0\n")
        .fails(&["line 3", "vector of zeros"]);
    server.feed("import words - --metric cosine", "id,x,y\na,5,0\nb,0,2\n").ok();
    let found = server.feed("knn words --queries - -k 2 --format json", "id,x,y\nq,0,9\n").json();
    assert_eq!(
        [&found[0]["id"], &found[0]["distance"], &found[1]["distance"]],
        [&json!("b"), &json!(0), &json!(1)]
    );
    assert!(server.run("export words --format csv").says(&["--metric cosine"]).contains("a,5,0"));
}

#[test]
fn a_grid_covers_the_points_or_the_bounds() {
    let server = Server::start();
    server.feed("import c -", "id,x,y,n\na,0,0,1\nb,1,1,2\nc,4,2,3\n").ok();
    let header = "x_min,y_min,x_max,y_max,count\n";
    let whole = server.run("grid c --columns 2 --rows 1 --format csv").ok();
    assert_eq!(whole, format!("{header}0,0,2,2,2\n2,0,4,2,1\n"));
    let part =
        server.run("grid c --bounds 0,0,2,2 --columns 2 --rows 2 --where n>1 --format csv").ok();
    assert_eq!(part, format!("{header}1,1,2,2,1\n"));
    assert_eq!(server.run("grid c --bounds 1,1,1,1 --format jsonl").json()["count"], 1);

    server.run("collections create places --metric haversine").ok();
    server.run("grid places").fails(&["no points", "--bounds"]);
}
