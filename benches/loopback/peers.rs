//! Starting, loading and stopping the other servers.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::common::{City, option};
use crate::driver::{Load, drive};
use crate::protocols::{resp, resp_request};

pub struct Peer {
    pub port: u16,
    child: Child,
    _dir: TempDir,
}

impl Peer {
    fn start(dir: TempDir, command: impl FnOnce(&str) -> Command) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut command = command(&port.to_string());
        let child =
            command.current_dir(dir.path()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let peer = Self {
            port,
            child: child.unwrap_or_else(|error| panic!("{command:?}: {error}")),
            _dir: dir,
        };
        let is_up = (0..200).any(|_| {
            std::thread::sleep(Duration::from_millis(100));
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        assert!(is_up, "{command:?} did not start");
        peer
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Pipelines RESP commands, and returns the seconds that they took.
    pub fn send(&self, requests: &[Vec<u8>]) -> f64 {
        let load =
            Load { most: requests.len(), duration: Duration::from_secs(600), ..Load::new(1, 64) };
        drive(self.port, &resp(requests), load, |_, _| {}).seconds
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.child), Signal::TERM);
        let _ = self.child.wait();
    }
}

fn command(program: impl Into<PathBuf>, words: &[&str]) -> Command {
    let mut command = Command::new(program.into());
    command.args(words);
    command
}

fn output(command: &mut Command) -> String {
    let output = command.stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "{command:?} failed");
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// This program as a tonic server that returns a constant answer.
pub fn constant() -> Peer {
    Peer::start(TempDir::new().unwrap(), |port| {
        command(std::env::current_exe().unwrap(), &[&format!("--constant={port}")])
    })
}

/// Without persistence.
pub fn redis() -> Peer {
    Peer::start(TempDir::new().unwrap(), |port| {
        command("redis-server", &["--bind", "127.0.0.1", "--port", port, "--save", ""])
    })
}

pub fn geoadd(cities: &[City]) -> Vec<Vec<u8>> {
    let member = |city: &City| format!(" {} {} {}", city.at[0], city.at[1], city.id);
    cities
        .chunks(1000)
        .map(|some| {
            resp_request(&format!("GEOADD c{}", some.iter().map(member).collect::<String>()))
        })
        .collect()
}

/// The binary of `--tile38=PATH`, empty and without persistence.
pub fn tile38() -> Option<Peer> {
    let Some(program) = option("tile38") else {
        println!("\nTile38 is not measured, since there is no --tile38=PATH.");
        return None;
    };
    let program = std::fs::canonicalize(program).expect("--tile38 names no file");
    Some(Peer::start(TempDir::new().unwrap(), |port| {
        command(program, &["-h", "127.0.0.1", "-p", port, "--appendonly", "no", "-q"])
    }))
}

pub const POSTGIS_QUERY: &str =
    "SELECT id FROM c ORDER BY place <-> ST_Point($1::float8, $2::float8)::geography LIMIT 10";

/// With the table clustered on its index and in memory, a generic plan and no JIT.
pub fn postgis(cities: &[City]) -> Peer {
    let installed = std::fs::read_dir("/usr/lib/postgresql").expect("PostgreSQL is not installed");
    let bin = installed.map(|version| version.unwrap().path().join("bin")).max().unwrap();
    let dir = TempDir::new().unwrap();
    let tool = |name: &str, words: &[&str]| {
        let mut command = command(bin.join(name), words);
        if rustix::process::geteuid().is_root() {
            // PostgreSQL refuses to run as root.
            command.uid(output(&mut self::command("id", &["-u", "postgres"])).parse().unwrap());
        }
        command
    };
    std::fs::set_permissions(dir.path(), std::fs::Permissions::from_mode(0o777)).unwrap();
    output(
        tool("initdb", &["-D", "data", "-U", "postgres", "-A", "trust", "-N"])
            .current_dir(dir.path()),
    );
    let peer = Peer::start(dir, |port| {
        let mut server =
            tool("postgres", &["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-B", "1GB"]);
        server.args([
            "-c",
            "jit=off",
            "-c",
            "plan_cache_mode=force_generic_plan",
            "-c",
            "fsync=off",
        ]);
        server
    });
    std::thread::sleep(Duration::from_secs(1));

    let rows: String = cities
        .iter()
        .map(|City { id, at: [lon, lat], .. }| format!("{id}\tPOINT({lon} {lat})\n"))
        .collect();
    let script = format!(
        "CREATE EXTENSION postgis; CREATE TABLE c (id text, place geography(Point)); COPY c FROM STDIN;\n{rows}\\.\n\
         CREATE INDEX near ON c USING gist (place); CLUSTER c USING near; VACUUM ANALYZE c;"
    );
    let words = [
        "-qX",
        "-v",
        "ON_ERROR_STOP=1",
        "-U",
        "postgres",
        "-h",
        "127.0.0.1",
        "-p",
        &peer.port.to_string(),
    ];
    let mut psql = command(bin.join("psql"), &words).stdin(Stdio::piped()).spawn().unwrap();
    psql.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    assert!(psql.wait().unwrap().success());
    peer
}
