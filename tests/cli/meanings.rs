//! Files that are easy to misread without a word. The right results in `cases/` are model-labelled.

use serde_json::{Value, json};

use crate::support::Server;

fn texts(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().filter_map(Value::as_str).collect()
}

/// Each line has a file, its command, any earlier commands, and what the result or the messages must be.
#[test]
fn each_case_gives_its_result_or_says_what_is_wrong() {
    let server = Server::start();
    for (number, line) in include_str!("../data/cases/expected.jsonl").lines().enumerate() {
        let case: Value = serde_json::from_str(line).unwrap();
        let name = format!("c{number}");
        for earlier in case["after"].as_array().into_iter().flatten() {
            let words = texts(earlier);
            let (file, command) = words.split_last().unwrap();
            server.run(&format!("{} {name} ../cases/{file}", command.join(" "))).ok();
        }
        let file = format!(
            "../cases/{} {}",
            case["file"].as_str().unwrap(),
            texts(&case["flags"]).join(" ")
        );
        let ran = match case["command"].as_str().unwrap_or("import") {
            "locate --queries" => {
                server.run(&format!("locate {name} --format csv --queries {file}"))
            }
            command => server.run(format!("{command} {name} {file}").trim_end()),
        };
        ran.assert_said(&texts(&case["message_names"]));
        if case["refused"] == true {
            assert!(!ran.is_ok, "{line}");
        } else if case["message_names"].is_null() {
            assert!(ran.is_ok, "{line}: {}", ran.messages);
        }

        if let Some(rows) = case["rows"].as_array() {
            let rows: Vec<_> = rows.iter().map(|row| texts(row).join(",")).collect();
            assert_eq!(ran.out.lines().skip(1).collect::<Vec<_>>(), rows);
        }
        if !case["metric"].is_null() {
            let all = server.run("collections list --format json").json();
            let found = all.as_array().unwrap().iter().find(|it| it["name"] == name).unwrap();
            assert_eq!(found["metric"], case["metric"], "{line}");
        }
        for (key, command) in [("points", "export"), ("zones", "zones list")] {
            let Some(expected) = case[key].as_array() else { continue };
            let mut found = server.run(&format!("{command} {name} --format json")).json();
            let found = found.as_array_mut().unwrap();
            found.sort_by_key(|item| item["id"].to_string());
            assert_eq!(found.len(), expected.len(), "{line}");
            for (found, expected) in found.iter().zip(expected) {
                for (field, value) in expected.as_object().unwrap() {
                    assert_eq!(found.get(field).unwrap_or(&json!({})), value, "{line}");
                }
            }
        }
        for place in case["locate"].as_array().into_iter().flatten() {
            let at = format!("{},{}", place["at"][0], place["at"][1]);
            let found = server.run(&format!("locate {name} --at {at} --format csv")).ok();
            assert_eq!(found.lines().skip(1).collect::<Vec<_>>(), texts(&place["zones"]), "{line}");
        }
    }
}

#[test]
fn a_list_of_degrees_takes_its_order_from_its_name_or_the_flag_and_a_geometry_never_does() {
    let server = Server::start();
    let point = r#"{"type": "Point", "coordinates": [2, 46]}"#;
    for (flags, file) in [
        ("", r#"[{"latlng": [46, 2]}]"#),
        ("", r#"[{"lngLat": [2, 46]}]"#),
        ("", r#"[{"lat_lon": [46, 2, 300]}]"#),
        ("", r#"[{"latlng": {"lat": 46, "lng": 2}}]"#),
        ("--pair-order lat,lon", r#"[{"coordinates": [46, 2]}]"#),
        ("--coordinates at --pair-order lat,lon", "at\n\"[46, 2, 300]\"\n"),
        ("--coordinates at --metric haversine", r#"[{"at": [2, 46]}]"#),
        ("--pair-order lat,lon", point),
    ] {
        let found = &server.imported(flags, file)[0];
        assert_eq!(
            [&found["coordinates"], &found["metric"]],
            [&json!([2, 46]), &json!("haversine")]
        );
    }
    server.feed("import c", r#"[{"at": [46, 2]}]"#).fails(&["lists of numbers are \"at\""]);
}

#[test]
fn a_point_as_postgis_writes_it_keeps_its_height_as_a_number() {
    let server = Server::start();
    for cell in [
        "POINT Z (1 2 300)",
        "SRID=4326;POINT(1 2 300)",
        "01010000A0E6100000000000000000F03F00000000000000400000000000C07240",
        "\\x01e9030000000000000000f03f00000000000000400000000000c07240",
    ] {
        let found = &server.imported("", format!("n,place\na,{cell}\n"))[0];
        assert_eq!(found["coordinates"], json!([1, 2]), "{cell}");
        assert_eq!(found["attributes"], json!({"n": "a", "geometry_z": 300}), "{cell}");
    }
}

#[test]
fn an_expiry_is_read_as_databases_write_it() {
    let file = "x,y,expire_time\n1,1,2099-03-01 07:00:00-05\n1,1,2099-03-01T17:30:00+0530\n";
    for point in Server::start().imported("", file).as_array().unwrap() {
        assert_eq!(point["expire_time"], "2099-03-01T12:00:00Z");
    }
}

#[test]
fn a_table_in_a_code_page_of_dos_is_read_with_its_name() {
    let found = Server::start().imported("--encoding cp850", b"x,y,n\n1,2,Z\x81rich \x9d\n");
    assert_eq!(found[0]["attributes"]["n"], "Zürich Ø");
}

#[test]
fn short_rows_are_noted_but_a_file_that_seems_cut_is_refused() {
    let server = Server::start();
    server.feed("import a", "x,y,n\n1,1\n2,2,b\n3,3").says(&["line 2: it has 2 of 3", "3 points"]);
    // The row with x and y is no header, though the one above it is short.
    let file = "id,lat,lon,a,b\n1,10,20,p\n2,30,40,x,y\n3,50,60,1,2\n";
    assert_eq!(server.imported("", file)[2]["coordinates"], json!([60, 50]));
    server.feed("import b", "x,y,n\n1,1,a\n2,2").fails(&["line 3", "the row ends before"]);
    server.feed("import c", "n,x,y\na,1\nb,2,2\n").fails(&["line 2", "a coordinate is missing"]);
}

#[test]
fn a_header_that_only_names_a_kind_of_geometry_stays_a_header() {
    let server = Server::start();
    let found = server.imported("", "n,Point (WKT)\na,POINT (1 2)\n");
    assert_eq!(found[0]["attributes"], json!({"n": "a"}));
    assert_eq!(server.imported("", "POINT (1 2)\nPOINT (3 4)\n").as_array().unwrap().len(), 2);
    let bare = "POLYGON ((0 0, 1 0, 1 1, 0 0))\n".repeat(2);
    server.feed("zones import z -", bare).says(&["without a header", "imported 2 zones"]);
}

#[test]
fn json_under_a_comment_is_not_read_as_a_table() {
    let file = format!("// Our zones\n{}", include_str!("../data/cases/zones_two_parts.geojson"));
    Server::start().feed("zones import z -", file).fails(&["not JSON"]);
}

#[test]
fn a_track_gives_a_point_for_each_position_or_one_line() {
    let server = Server::start();
    let track = "<gx:Track><when>2026-03-01T12:00:00Z</when><when>2026-03-01T12:01:00Z</when>\
        <gx:coord>1 2 30</gx:coord><gx:coord>3 4 50</gx:coord><gx:coord/><ExtendedData><SchemaData>\
        <gx:SimpleArrayData name='pulse'><gx:value>90</gx:value><gx:value>95</gx:value>\
        </gx:SimpleArrayData></SchemaData></ExtendedData></gx:Track>";
    let file = format!(
        "<kml><Placemark><name>Walk</name><gx:MultiTrack>{track}{track}</gx:MultiTrack></Placemark></kml>"
    );
    let points = server.imported("", &file);
    assert_eq!(points[3]["coordinates"], json!([3, 4]));
    let expected =
        json!({"name": "Walk", "time": "2026-03-01T12:01:00Z", "pulse": 95, "geometry_z": 50});
    assert_eq!(points[3]["attributes"], expected);
    server.feed("zones import z - --buffer 1km", file).says(&["imported 1 zone"]);
    assert_eq!(server.run("locate z --at 2,3").ok(), "zone\n1\n");
}

#[test]
fn one_empty_text_changes_no_column_of_an_answer_but_an_export_keeps_it() {
    let server = Server::start();
    let rows =
        r#"[{"id": "a", "x": 0, "y": 0, "code": "A1"}, {"id": "b", "x": 1, "y": 0, "code": ""}]"#;
    server.feed("import c", rows).ok();
    let answer = server.run("knn c --at 0,0 --format csv").ok();
    assert_eq!(answer, "id,distance,x,y,code\na,0,0,0,A1\nb,1,1,0,\n");
    let copy = server.imported("", server.run("export c").ok());
    assert_eq!(copy[1]["attributes"], json!({"code": ""}));
}

#[test]
fn a_grid_and_a_shape_of_great_circles_cross_the_antimeridian() {
    let server = Server::start();
    server.feed("import c", "lon,lat\n175,1\n-175,1\n0,1\n").ok();
    let grid = server.run("grid c --bounds 170,0,-170,2 --columns 2 --rows 1 --format csv").ok();
    assert_eq!(grid, "x_min,y_min,x_max,y_max,count\n170,0,180,2,1\n180,0,190,2,1\n");
    let count = "count c --shape POLYGON((170·0,-170·0,-170·2,170·2,170·0))";
    assert_eq!(server.run(count).says(&["great_circles"]), "1\n");
    assert_eq!(server.run(&format!("{count} --great-circles")).ok(), "2\n");
}

#[test]
fn queries_with_bad_rows_are_all_listed_and_can_be_skipped() {
    let server = Server::start();
    server.feed("import c", "lon,lat\n10,50\n").ok();
    let line = "knn c --queries ../cases/queries_blank.csv --format jsonl";
    server.run(line).fails(&["line 3", "Try: nigh knn c", "--skip-invalid"]);
    let answers = server.run(&format!("{line} --skip-invalid")).says(&["skipping line 3"]);
    assert_eq!(answers.lines().count(), 2);
}
