//! Tables as people save them.

use serde_json::{Value, json};

use crate::gzip;
use crate::support::Server;

const CLEAN: &str = "id,name,lat,lon,zip,country,rate,open\n\
    9007199254740993,\"Zürich\nHB\",47.378,8.54,01234,NA,1.5,true\n\
    007,\"Joe's \"\"Café\"\"\",-34.6,-58.38,75001,FR,,FALSE\n";

fn expected() -> Value {
    json!([
        {"id": "007", "coordinates": [-58.38, -34.6], "metric": "haversine",
         "attributes": {"name": "Joe's \"Café\"", "zip": "75001", "country": "FR", "open": false}},
        {"id": "9007199254740993", "coordinates": [8.54, 47.378], "metric": "haversine",
         "attributes": {"name": "Zürich\nHB", "zip": "01234", "country": "NA", "rate": 1.5, "open": true}},
    ])
}

#[test]
fn every_way_of_saving_gives_the_same_points() {
    let server = Server::start();
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let tabs = CLEAN.replace(',', "\t");
    let variants: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        CLEAN.trim_end().into(),
        format!("\u{feff}{CLEAN}").into(),
        utf16(&format!("\u{feff}{tabs}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
        european.clone().into(),
        tabs.into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        format!("sep=;\r\n{}", european.replace('\n', "\r\n")).into(),
        format!("sep=|\n{}", CLEAN.replace(',', "|")).into(),
        format!("Our shops, by lat, lon\n\n{CLEAN}").into(),
        format!("Shops;;;;;;;\n;;;;;;;\n{european};;;;;;;\n\n").into(),
        CLEAN.replace("\n007", "\n\n,,,\n  \n007").into(),
        CLEAN.replace("id,name,lat,lon,zip", " ID ,name , Latitude,LNG ,zip ").into(),
        CLEAN.replace(",lat,lon", ",Latitude (°),stop_lon").into(),
        CLEAN.replace("open\n", "open,,\n").replace("true\n", "true,,\n").into(),
        gzip(european),
    ];
    for file in variants {
        assert_eq!(server.imported("", &file), expected(), "{:?}", String::from_utf8_lossy(&file));
    }
    let padded = server.imported("", "x, y, name\n1, 2, \"Oslo\"\n");
    assert_eq!(padded[0]["attributes"], json!({"name": "Oslo"}));
}

#[test]
fn one_late_cell_decides_its_whole_column() {
    let server = Server::start();
    let file = "x,y,code,size\n".to_owned() + &"0,0,12,5\n".repeat(3000) + "0,0,012,NA\n";
    server
        .feed("import a", &file)
        .says(&["\"code\" (text, for \"012\" in line 3002)", "\"size\" (text, for \"NA\""]);
    assert_eq!(server.run("count a --where code·=·'12'").ok(), "3000\n");
    server.feed("import b --missing NA --text code", &file).says(&["\"size\" (number)"]);
    assert_eq!(server.run("count b --where size·IS·NULL").ok(), "1\n");
}

#[test]
fn the_text_for_missing_empties_an_expiry_but_not_an_id() {
    let points = Server::start().imported("--missing NA", "id,x,y,expire_time\nNA,1,2,NA\n");
    assert_eq!(points[0], json!({"id": "NA", "coordinates": [1, 2], "metric": "euclidean"}));
}

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    let server = Server::start();
    for (file, cause, flags, at) in [
        (&b"x;y\n1,234;5\n"[..], "--decimal", "--decimal ,", json!([1.234, 5])),
        (b"lat,latitude,lon\n1,2,3\n", "--lon and --lat", "--lon lon --lat LAT", json!([3, 1])),
        (b"a,b\n1,2\n", "--coordinates", "--coordinates b,a", json!([2, 1])),
        (b"48.85,2.35\n", "--no-header", "--no-header --lon 2 --lat 1", json!([2.35, 48.85])),
        (b"x,y,n\n1,2,\xc3\xa9\n1,2,\xe9\n", "line 3", "--encoding latin1", json!([1, 2])),
        (b"x:y\n1:2\n", "found no coordinates", "--delimiter :", json!([1, 2])),
        (b"x,y,n,n\nx,y,a,b\n1,2,3,4\n", "line 2", "--header-line 2", json!([1, 2])),
    ] {
        server.feed("import scratch", file).fails(&[cause, "nothing was imported"]);
        assert_eq!(server.imported(flags, file)[0]["coordinates"], at, "{flags}");
    }
}

#[test]
fn a_second_numbered_file_does_not_overwrite_the_first() {
    let server = Server::start();
    server.feed("import c", "x,y\n1,1\n2,2\n").says(&[
        "the rows' numbers",
        "created \"c\" (2-D euclidean)",
        "imported 2 points",
    ]);
    server.feed("import c", "x,y\n3,3\n").fails(&["--id-prefix", "--overwrite"]);
    server.feed("import c --id-prefix b-", "x,y\n3,3\n").says(&["it now has 3 points"]);
    server.feed("import c --overwrite", "x,y\n4,4\n").says(&["it now has 3 points"]);
    assert_eq!(server.run("get c 1 2 b-1 --format csv").ok(), "id,x,y\n1,4,4\n2,2,2\nb-1,3,3\n");
    server.feed("import c", "id,lat,lon\na,1,1\n").fails(&[
        "haversine",
        "2-D euclidean",
        "--coordinates",
    ]);
}

#[test]
fn repeated_ids_are_reported_and_the_last_wins() {
    let server = Server::start();
    let said = ["line 4 replaces line 2, as both are \"a\"", "imported 2 points", "1 row replaced"];
    server.feed("import c", "id,x,y\na,1,1\nb,2,2\na,3,3\n").says(&said);
    assert_eq!(server.run("get c a --format csv").ok(), "id,x,y\na,3,3\n");
}

#[test]
fn what_would_be_misread_is_refused() {
    let server = Server::start();
    for (flags, file, said) in [
        (
            "",
            "name,north,east,a,b\nA,10,20,n,n\nB,30,40,x,y\nC,50,60,1,2\n",
            "found no coordinates",
        ),
        ("", "Latitude (N),Longitude (W)\n40.7,74.0\n", "found no coordinates"),
        ("", "x,y\n9007199254740993,0\n", "cannot hold exactly"),
        ("", "WKT\n\"LINESTRING (0 0, 1 1)\"\n", "not a Point"),
        (" --coordinates lat,lon --metric haversine", "lat,lon\n48,2\n", "longitude first"),
        (" --format xyz", "nan 2 3\n4 5 6\n", "line 1"),
        (" --format xyz", "1.#QNAN 1.#QNAN 1.#QNAN\n4 5 6\n", "line 1"),
    ] {
        server.feed(&format!("import c{flags}"), file).fails(&[said]);
    }
}

#[test]
fn other_tools_ways_of_giving_a_position() {
    let server = Server::start();
    let crs = r#"{"crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}, "features": [{"type": "Point", "coordinates": [1, 2]}]}"#;
    for (file, metric) in [
        ("WKT,n\nPOINT Z (1 2 3),a\n", "haversine"),
        ("# x,y\n1,2\n", "euclidean"),
        ("1\n1 2\n", "euclidean"),
        (crs, "euclidean"),
    ] {
        let point = &server.imported("", file)[0];
        assert_eq!(
            [&point["coordinates"], &point["metric"]],
            [&json!([1, 2]), &json!(metric)],
            "{file}"
        );
    }
}

#[test]
fn surprises_are_told() {
    let server = Server::start();
    server.feed("import c", "id,x,y,v\n1,0,0,5\n").ok();
    server.feed("import c", "id,x,y,v\n2,0,0,6\n3,0,0,NA\n").says(&["has numbers under \"v\""]);
    server
        .feed("import c", "id,x,y,expire_time\n4,0,0,2020-01-01T00:00:00Z\n")
        .says(&["1 had already expired"]);
    server.feed("import c", "id,x,y,n\n5,0,0,\"Joe\n6,0,0,TV 32\"\n").says(&["check line 2"]);
}
