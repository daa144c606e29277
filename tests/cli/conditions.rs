//! Shapes, warnings, `nigh update` and `nigh delete --where`.

use std::io::Write;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use serde_json::json;

use crate::support::Server;

fn drivers() -> Server {
    let server = Server::start();
    server.run("collections create d --metric haversine").ok();
    server.run("upsert d a --at 1,1 --set free=true --set seats=4").ok();
    server.run("upsert d b --at 1.008,0 --set free=false").ok();
    server
}

#[test]
fn a_shape_comes_from_the_command_line_or_from_a_file_in_any_encoding() {
    let server = drivers();
    let line = "LINESTRING·(0·0,·1·0)";
    assert_eq!(server.run(&format!("count d --shape {line} --buffer 1km")).ok(), "1\n");
    assert_eq!(server.run(&format!("count d --shape {line} --buffer 500m")).ok(), "0\n");
    let nearest = server.run("knn d --at 0,0 --shape POINT(1·1) --format json").json();
    assert_eq!(nearest[0]["id"], "a");

    let wkb = [&[1, 1, 0, 0, 0][..], &1f64.to_le_bytes(), &1f64.to_le_bytes()].concat();
    let hex: String = wkb.iter().map(|byte| format!("{byte:02X}")).collect();
    let geojson = json!({"type": "FeatureCollection", "features": [
        {"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [1, 1]}}
    ]});
    let utf16 = "\u{feff}POINT (1 1)\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    let command = format!("count d --shape {}", file.path().display());
    for content in [wkb, format!("{hex}\n").into(), format!("\u{feff}{geojson:#}").into(), utf16] {
        std::fs::write(&file, content).unwrap();
        assert_eq!(server.run(&command).ok(), "1\n");
    }
    for (content, problem) in
        [(&b""[..], "it is empty"), (b"PK\x03\x04\0", "zip archive is cut short")]
    {
        std::fs::write(&file, content).unwrap();
        server.run(&command).fails(&["--shape", problem]);
    }
    server.run("count d --shape absent.geojson").fails(&["absent.geojson", "cannot read"]);
    server.run("count d --shape POINT(1)").fails(&["column 8", "another number"]);
    server.run("count d --buffer 5m").fails(&["--shape"]);
    server.run("count d --shape POINT(1·1) --at 0,0 --within 1km").fails(&["one region"]);
}

#[test]
fn a_warning_is_printed_beside_the_answer() {
    let server = drivers();
    let count = server.run("count d --where Free").says(&["warning: ", "did you mean free?"]);
    assert_eq!(count, "0\n");
    server
        .run("upsert d c --at 0,0 --set n=1234567890123456789")
        .says(&["stored and compared as text"]);
    assert_eq!(server.run("count d --where n='1234567890123456789'").ok(), "1\n");
}

#[test]
fn update_changes_only_what_it_names_and_says_why_it_skipped() {
    let server = drivers();
    server.run("update d a --at 2,2").says(&["updated \"a\" at revision 4"]);
    let take = "update d a --set free=false --unset seats --only-if free=:f --param f=true";
    server.run(take).ok();
    server.run(take).fails(&["it fails --only-if"]);
    server.run("update d a --set ts=2 --newer-by ts").ok();
    server.run("update d a --at 0,0 --set ts=1 --newer-by ts").fails(&["not newer"]);
    let point = &server.run("get d a --format json").json()[0];
    assert_eq!(point["attributes"], json!({"free": false, "ts": 2}));
    assert_eq!(point["coordinates"], json!([2, 2]));

    server.run("update d z --at 0,0").fails(&["does not exist"]);
    server.run("update d z --at 0,0 --create-missing").ok();
    server.run("update d z").fails(&["say what to change"]);
}

#[test]
fn delete_by_filter_asks_first_at_a_terminal() {
    let server = drivers();
    let at_a_terminal = |line: &str, typed: &str| {
        let keyboard = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        grantpt(&keyboard).and_then(|()| unlockpt(&keyboard)).unwrap();
        let name = ptsname(&keyboard, Vec::new()).unwrap();
        let terminal = std::fs::File::open(name.to_str().unwrap()).unwrap();
        let mut keyboard = std::fs::File::from(keyboard);
        keyboard.write_all(typed.as_bytes()).unwrap();
        String::from_utf8(server.command(line).stdin(terminal).output().unwrap().stderr).unwrap()
    };
    let refused = at_a_terminal("delete d --where free", "\n");
    assert!(refused.contains("now 1 point? [y/N]") && refused.contains("nothing was"), "{refused}");
    assert_eq!(server.run("count d").ok(), "2\n");
    assert!(at_a_terminal("delete d --where free", "y\n").ends_with("deleted 1 point\n"));
    assert_eq!(at_a_terminal("delete d --where seats=1·OR·FALSE --yes", "").lines().count(), 2);

    server.run("delete d").fails(&["required"]);
    server.run("delete d b --where TRUE").fails(&["cannot be used with"]);
    server.run("delete d --at 1,0 --within 5km").says(&["deleted 1 point"]);
}
