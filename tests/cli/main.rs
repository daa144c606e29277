//! The client commands of the real binary, against the real server.

#[path = "../support/mod.rs"]
mod support;

mod bad_files;
mod columns;
mod commands;
mod conditions;
mod formats;
mod meanings;
mod peoples_files;
mod round_trip;
mod saved_files;
mod systems;
mod zone_imports;
mod zones;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;
use support::Server;

struct Ran {
    out: String,
    messages: String,
    is_ok: bool,
}

impl Ran {
    /// Its standard output, if it succeeded and said all of `fragments`.
    #[track_caller]
    fn says(self, fragments: &[&str]) -> String {
        assert!(self.is_ok, "{}", self.messages);
        self.assert_said(fragments);
        self.out
    }

    #[track_caller]
    fn ok(self) -> String {
        self.says(&[])
    }

    #[track_caller]
    fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    fn fails(self, fragments: &[&str]) {
        assert!(!self.is_ok, "{}{}", self.out, self.messages);
        self.assert_said(fragments);
    }

    #[track_caller]
    fn assert_said(&self, fragments: &[&str]) {
        for fragment in fragments {
            assert!(self.messages.contains(fragment), "{fragment:?} is not in:\n{}", self.messages);
        }
    }
}

impl Server {
    /// Spaces separate the words of `line`, and `·` is a space within one.
    fn command(&self, line: &str) -> Command {
        let mut command = support::nigh();
        command
            .args(line.split(' ').map(|word| word.replace('·', " ")))
            .env("NIGH_SERVER", self.url());
        command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/formats"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.command(line).spawn().unwrap();
        let _ = child.stdin.take().unwrap().write_all(input.as_ref());
        let output = child.wait_with_output().unwrap();
        let [out, messages] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(
            matches!(output.status.code(), Some(0..=2)) && !messages.contains("panicked"),
            "{messages}"
        );
        for text in [&out, &messages] {
            assert!(
                !text.contains(|c: char| c.is_control() && c != '\n' || c == '\u{202e}'),
                "{text:?}"
            );
        }
        Ran { out, messages, is_ok: output.status.success() }
    }

    fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    /// The points of a file, sorted by id, after which its collection is deleted.
    #[track_caller]
    fn imported(&self, flags: &str, file: impl AsRef<[u8]>) -> Value {
        self.feed(format!("import scratch {flags}").trim_end(), file).ok();
        let mut points = self.run("export scratch --format json").json();
        self.run("collections delete scratch").ok();
        points.as_array_mut().unwrap().sort_by_key(|point| point["id"].to_string());
        points
    }
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}
