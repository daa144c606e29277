use serde_json::json;

use crate::gzip;
use crate::support::{Server, eventually};

#[test]
fn a_bad_row_imports_nothing_unless_it_is_skipped() {
    let server = Server::start();
    let long = format!("c,1,1,{}", "n".repeat(70_000));
    for (row, said) in [
        ("c,x,1,", "column \"lat\": got \"x\""),
        ("c,,1,", "column \"lat\": a coordinate is missing"),
        ("c,NaN,1,", "column \"lat\""),
        ("c,139.7,35.7,", "swapped"),
        ("c,1,448000,", "projected"),
        (",1,1,", "column \"id\": the id is missing"),
        ("c,1", "column \"lon\": a coordinate is missing"),
        ("c,1,1,a,b", "got 5 cells"),
        ("c,1,1,\"Joe's\" Diner", "column \"name\": its opening quote"),
        ("c,1,1,\"open", "column \"name\": its opening quote"),
        (&long, "column \"name\": the attributes take"),
    ] {
        for end in ["\n", "\r\n", "\r"] {
            let file = format!("id,lat,lon,name\na,1,1,\"two\nlines\"\n\nb,2,2,\n{row}\n")
                .replace('\n', end);
            server.feed("import scratch", &file).fails(&["line 6, column", said, "--skip-invalid"]);
        }
        assert_eq!(server.run("collections list --format json").json(), json!([]));
        let file = format!("id,lat,lon,name\na,1,1,\n{row}\n");
        server.feed("import c --skip-invalid", file).says(&[
            "skipping line 3",
            "imported 1 point",
            "skipped 1 bad row",
        ]);
        server.run("collections delete c").ok();
    }
}

#[test]
fn bad_json_is_located() {
    let server = Server::start();
    let line = r#"{"type":"Feature","geometry":{"type":"LineString","coordinates":[[0,0],[1,1]]}}"#;
    let point = r#"{"type":"Feature","geometry":{"type":"Point","coordinates":[1,2]}}"#;
    let deep = format!("{{\"x\":1,\"y\":2,\"a\":{}{}}}", "[".repeat(40), "]".repeat(40));
    for (file, said) in [
        (
            format!("{{\"features\":[\n{point},\n{line}]}}"),
            "line 3, column \"geometry\": its geometry is a \"LineString\"",
        ),
        (format!("{{\"features\":[\n{point},\n{{\"type\""), "line 3, column 8"),
        (format!("{point}\n{{\"x\": oops}}\n"), "line 2, column 7"),
        (deep, "at most 32 levels"),
        ("[".repeat(100_000), "nested too deeply"),
        ("{\"x\":1,\"y\":2,\"a\":1,\"a\":2}".into(), "two values"),
    ] {
        server.feed("import c", file).fails(&[said, "nothing was imported"]);
    }
    server
        .feed("import c --skip-invalid", format!("{point}\n{{oops}}\n{point}"))
        .says(&["imported 2 points"]);
}

#[test]
fn a_file_that_cannot_be_read_says_why() {
    let server = Server::start();
    let whole = gzip("x,y\n".to_owned() + &"1,2\n".repeat(50_000));
    server
        .feed("import c", &whole[..whole.len() - 20])
        .fails(&["nothing was imported from standard input", "cut short"]);
    server.feed("import c", "").fails(&["it is empty"]);
    server.feed("import c", "PK\x03\x04").fails(&["zip archive is cut short"]);
    server.run("import c absent.csv").fails(&["absent.csv", "No such file"]);
    server.run("import c .").fails(&["directory"]);
    server.run("import places.npy c").fails(&["the name"]);
    assert_eq!(server.run("collections list --format json").json(), json!([]));
}

/// `feed` fails the test on a panic or a signal.
#[test]
fn no_damage_to_a_file_crashes_the_import() {
    let server = Server::start();
    let rng = &mut fastrand::Rng::with_seed(1);
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/formats");
    let mut files: Vec<_> = crate::support::files(&folder)
        .into_iter()
        .filter(|(name, _)| !name.ends_with("make.py"))
        .map(|(_, bytes)| bytes)
        .collect();
    let others = crate::support::files(&folder.with_file_name("people")).into_iter();
    files.extend(others.map(|(_, bytes)| bytes).filter(|bytes| bytes.len() < 4096));
    files.extend(
        [
            "id;lat;lon;n\r\n\"a\nü\";1,5;2;'=1\r\n",
            "# x y z\n1 2 3\n",
            r#"[{"x":1,"y":2e5,"a":{"b":["é"]}}]"#,
        ]
        .map(Vec::from),
    );
    let mut refused = 0;
    for round in 0..crate::support::setting("NIGH_TEST_DAMAGES", 300) as usize {
        let mut bytes = files[round % files.len()].clone();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..bytes.len());
            bytes[at] = if rng.bool() { rng.u8(..) } else { bytes[rng.usize(..bytes.len())] };
        }
        refused += usize::from(!server.feed(&format!("import c{round}"), bytes).is_ok);
    }
    assert!(refused > 0);
}

fn many_rows() -> String {
    "x,y\n".to_owned() + &"1,2\n".repeat(400_000)
}

#[test]
fn a_refusal_part_way_tells_exactly_what_was_stored() {
    let server = Server::start_with(&["--max-point-memory", "3MB"]);
    let messages = server.feed("import c", many_rows()).messages;
    let stored: u64 = server.run("count c").ok().trim().parse().unwrap();
    let account = format!(
        "Stored: the first {},000 rows, up to line {}; to finish",
        stored / 1000,
        stored + 1
    );
    assert!(messages.contains("--max-point-memory") && messages.contains(&account), "{messages}");
}

#[tokio::test]
async fn a_lost_connection_tells_what_was_stored() {
    let mut server = Server::start();
    let mut import = server.command("import c").spawn().unwrap();
    std::io::Write::write_all(&mut import.stdin.take().unwrap(), many_rows().as_bytes()).unwrap();
    let set = server.collection("c");
    eventually("points arrived", async || {
        set.describe().await.is_ok_and(|now| now.point_count > 20_000)
    })
    .await;
    server.restart();
    let messages = String::from_utf8(import.wait_with_output().unwrap().stderr).unwrap();
    let lines = messages.split("up to line ").skip(1);
    let mut lines =
        lines.map(|rest| rest.split([',', ';']).next().unwrap().parse::<i64>().unwrap());
    let stored = server.collection("c").describe().await.unwrap().point_count;
    assert!(
        lines.any(|line| line == stored + 1) && messages.contains("--overwrite"),
        "{stored}: {messages}"
    );
}

#[test]
fn a_stray_quote_costs_only_its_own_line() {
    let server = Server::start();
    for (rest, end) in [("\"Al\"", "\n"), ("Al", "\r\n"), ("\"Al\"", "\r")] {
        let file = format!("id,x,y,name\n1,0,0,\"Big Joe\n2,0,0,Bob\n3,0,0,{rest}\n4,0,,Cy\n")
            .replace('\n', end);
        server.feed("import c --skip-invalid", file).says(&[
            "skipping line 2",
            "skipping line 5",
            "imported 2 points",
        ]);
    }
}
