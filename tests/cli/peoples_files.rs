//! Files as other programs and other people write them. `tests/oracles` has the binary formats.

use serde_json::{Value, json};

use crate::support::Server;

/// Each line has a file, any flags, and its points or what the messages must name.
#[test]
fn each_kind_of_file_gives_its_points_or_names_the_way_out() {
    let server = Server::start();
    for (number, line) in include_str!("../data/people/expected.jsonl").lines().enumerate() {
        let case: Value = serde_json::from_str(line).unwrap();
        let texts = |key: &str| -> Vec<&str> {
            case[key].as_array().into_iter().flatten().filter_map(Value::as_str).collect()
        };
        let file = case["file"].as_str().unwrap();
        let command = format!("import c{number} ../people/{file} {}", texts("flags").join(" "));
        let ran = server.run(command.trim_end());
        ran.assert_said(&texts("message_names"));
        let Some(expected) = case["points"].as_array() else { continue };
        ran.ok();
        let mut points = server.run(&format!("export c{number} --format json")).json();
        points.as_array_mut().unwrap().sort_by_key(|point| point["id"].to_string());
        let mut expected = expected.clone();
        for point in &mut expected {
            point["metric"] = case["metric"].clone();
            point.as_object_mut().unwrap().retain(|_, value| *value != json!({}));
        }
        assert_eq!(points, json!(expected), "{file}");
    }
}

#[test]
fn a_position_is_read_however_it_is_written() {
    let server = Server::start();
    for (flags, file) in [
        ("", "n,where\na,SRID=4326;POINT(-10.5 50.25)\n"),
        ("", "n,where\na,\"50°15'N, 10°30'W\"\n"),
        ("", "n,where\na,W10.5 N50.25\n"),
        ("", "n,lat_long\na,\"(50.25, -10.5)\"\n"),
        ("", "n;LonLat\na;-10.5,50.25\n"),
        ("--pair-order lat,lon", "n,where\na,\"50.25,-10.5\"\n"),
        ("--pair-order lon,lat", "n,where\na,-10.5 50.25\n"),
        ("--wrap-longitudes", "lon,lat\n349.5,50.25\n"),
        ("", "Широта;Долгота\n50,25;-10,5\n"),
        ("", "施設経度,施設緯度\n-10.5,50.25\n"),
        ("", "Szerokość geograficzna,Długość geograficzna\n50.25,-10.5\n"),
        ("", r#"[{"location": {"latitude": "50.25", "longitude": "-10.5"}}]"#),
        ("", r#"{"a": [{"b": [{"at": {"lat": 50.25, "lng": -10.5}}], "c": [{"n": 1}]}]}"#),
        ("--rows b", r#"{"a": [{"lat": 1, "lon": 2}], "b": [{"lat": 50.25, "lon": -10.5}]}"#),
        ("", "<gpx><trk><trkseg><trkpt lon='-10.5' lat='50.25'/></trkseg></trk></gpx>"),
    ] {
        let point = &server.imported(flags, file)[0];
        assert_eq!(point["coordinates"], json!([-10.5, 50.25]), "{file}");
        assert_eq!(point["metric"], "haversine", "{file}");
    }
    for file in ["n,at\na,\"40.5, -120.5\"\n", "n,at\na,\"-120.5, 40.5\"\n"] {
        assert_eq!(server.imported("", file)[0]["coordinates"], json!([-120.5, 40.5]));
    }
}

#[test]
fn a_refusal_names_what_would_work() {
    let server = Server::start();
    let laz = [&b"LASF"[..], &[0; 100], &[0x83]].concat();
    server.feed("import c", laz).fails(&["LAZ", "pdal translate"]);
    let deep = format!("<kml>{}", "<Folder>".repeat(100));
    let entity =
        "<!DOCTYPE gpx [<!ENTITY a 'b'>]><gpx><wpt lat='1' lon='1'><name>&a;</name></wpt></gpx>";
    for (file, said) in [
        ("n,where\na,\"50.25, 10.5\"\n", "--pair-order lat,lon or --pair-order lon,lat"),
        ("lon,lat\n349.5,50.25\n", "Try: nigh import c --wrap-longitudes"),
        ("lon,lat\n1,2\n1,x\n", "Try: nigh import c --skip-invalid"),
        ("lon,lat\n50°N,10°E\n", "expected a longitude"),
        ("Długość,Szerokość\n1,2\n", "found no coordinates"),
        ("n,shape\na,\"POLYGON ((0 0, 1 0, 1 1, 0 0))\"\n", "not a Point; `nigh zones import`"),
        (r#"{"a": [{"x": 1, "y": 2}], "b": [{"x": 1, "y": 2}]}"#, "\"a\", \"b\" could each hold"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ("<gpx><wpt lat='1' lon='1'/>", "cut short"),
        (&deep, "nested more than 64 deep"),
        (entity, "the entity \"a\""),
    ] {
        server.feed("import c", file).fails(&[said]);
    }
    server.feed("import c --api-key secret", "lon,lat\n350,1\n").fails(&["c --api-key KEY --wrap"]);
    assert_eq!(server.run("collections list --format json").json(), json!([]));
}

/// The newer ways of finding coordinates come after these.
#[test]
fn what_names_its_coordinates_plainly_keeps_them() {
    let server = Server::start();
    for (flags, file, metric) in [
        ("", "x,y,latitud,longitud\n1,2,3,4\n", "euclidean"),
        ("", "lon,lat,the_geom\n1,2,POINT (3 4)\n", "haversine"),
        ("--coordinates at", "at\nPOINT (1 2)\n", "euclidean"),
        ("", r#"{"lon": 1, "lat": 2, "near": [{"lon": 3, "lat": 4}]}"#, "haversine"),
        ("", r#"[{"lon": 1, "lat": 2, "geometry": {"x": 3, "y": 4}}]"#, "haversine"),
    ] {
        let point = &server.imported(flags, file)[0];
        assert_eq!([&point["coordinates"], &point["metric"]], [&json!([1, 2]), &json!(metric)]);
    }
}

#[test]
fn a_placemark_loses_nothing_to_its_extended_data() {
    let server = Server::start();
    let data = "<Data name='name'><value>b</value></Data><Data name='Id'><value>0</value></Data>";
    let point = "<Point><coordinates>1,2,3</coordinates></Point>";
    let placemark =
        format!("<Placemark><name>a</name><ExtendedData>{data}</ExtendedData>{point}</Placemark>");
    let file = format!("<kml><Folder><name>R&amp;D</name>{placemark}{placemark}</Folder></kml>");
    let expected = json!({"Id": 0, "name": "b", "kml_name": "a", "folder": "R&D", "geometry_z": 3});
    assert_eq!(server.imported("", file)[1]["attributes"], expected);
}

#[test]
fn a_repeated_name_gets_the_number_of_its_column() {
    let server = Server::start();
    let file = "lon,lat,lon,lat\n1,2,3,4\n";
    server.feed("import c", file).says(&["the second \"lon\" is \"lon_3\""]);
    assert_eq!(server.imported("", file)[0]["attributes"], json!({"lon_3": 3, "lat_4": 4}));
}

#[test]
fn a_document_that_is_one_zone_is_not_taken_apart() {
    let server = Server::start();
    let point = r#"{"type": "Point", "coordinates": [1, 2]}"#;
    for file in [
        format!(r#"{{"type": "GeometryCollection", "geometries": [{point}, {point}]}}"#),
        r#"{"area": "POINT (1 2)", "owners": [{"n": 1}, {"n": 2}]}"#.into(),
    ] {
        server.feed("zones import c - --overwrite", file).says(&["imported 1 zone"]);
    }
}

#[test]
fn flags_settle_quotes_and_spaces() {
    let server = Server::start();
    let text = |flags, file| server.imported(flags, file)[0]["attributes"]["n"].clone();
    assert_eq!(text("", "n\tx\ty\n\"a\"\t1\t2\n"), "a");
    assert_eq!(text("--quoting none", "n\tx\ty\n\"a\"\t1\t2\n"), "\"a\"");
    let merging = "x\tn\ty\n1\t\"a\t2\n3\tb\"\t4\n";
    assert_eq!(text("", merging), "\"a");
    assert_eq!(text("--quoting standard", merging), "a\t2\n3\tb");
    assert_eq!(text("", "n,x,y\na ,1 ,2\n"), "a");
    assert_eq!(text("--keep-spaces", "n,x,y\na ,1 ,2\n"), "a ");
    assert_eq!(text("", "n,x,y\n a ,1,2\n"), " a ");
}

#[test]
fn a_legacy_encoding_is_guessed() {
    let server = Server::start();
    for (label, text) in [
        ("windows-1251", "Городская библиотека имени Пушкина"),
        ("shift_jis", "東京都の中央図書館と公園です"),
        ("euc-kr", "서울특별시 중앙 도서관 입구"),
        ("gbk", "北京市海淀区中关村图书馆"),
    ] {
        let encoding = encoding_rs::Encoding::for_label(label.as_bytes()).unwrap();
        let file = format!("x,y,n\n1,2,{text}\n");
        assert_eq!(server.imported("", encoding.encode(&file).0)[0]["attributes"]["n"], text);
    }
    let polish = encoding_rs::WINDOWS_1250.encode("x,y,n\n1,2,Biblioteka główna w Białymstoku\n").0;
    server
        .feed("import c", polish)
        .says(&["may be \"główna\"; if so, give --encoding windows-1250"]);
    for name in ["cp932", "cp936", "cp949", "cp950", "latin-1", "utf-8-sig"] {
        server.imported(&format!("--encoding {name}"), "x,y\n1,2\n");
    }
}

#[test]
fn a_dry_run_shows_the_first_points_and_stores_nothing() {
    let server = Server::start();
    let file = "name,lat,lon\n".to_owned() + &"Alpha,50.25,10.5\n".repeat(9);
    let shown =
        server.feed("import c --dry-run", &file).says(&["(haversine)", "would import 9 points"]);
    assert_eq!(shown.matches("Alpha").count(), 5, "{shown}");
    assert_eq!(server.run("collections list --format json").json(), json!([]));
    server.feed("import c", &file).ok();
    server.feed("import c --dry-run", &file).fails(&["nothing would be imported", "--overwrite"]);
}
