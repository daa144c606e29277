use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::{NamedTempFile, TempDir};
use tonic::transport::{Channel, Endpoint};

use super::Client;
use super::nats::Nats;

/// `nigh`, or `NIGH_TEST_BINARY` in its place, with none of the caller's `NIGH_` variables.
pub fn nigh() -> Command {
    let mut command = Command::new(
        std::env::var("NIGH_TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_nigh").into()),
    );
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("NIGH_")) {
        command.env_remove(name);
    }
    command
}

/// Runs `nigh` to its end. Gives its standard output if it succeeds, and its messages if it fails.
pub fn run(words: &[&dyn AsRef<std::ffi::OsStr>]) -> Result<String, String> {
    let output = nigh().args(words).output().unwrap();
    let [out, messages] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(matches!(output.status.code(), Some(0..=2)), "{messages}");
    if output.status.success() { Ok(out) } else { Err(messages) }
}

/// A number from the environment, for the tests that can be made to run longer.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// Waits for something that happens by itself. The bound only turns a hang into a failure.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(60), "it never happened that {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

pub fn serve(data_dir: &Path) -> Command {
    let mut command = nigh();
    command.args(["serve", "--listen", "127.0.0.1:0", "--data-dir"]).arg(data_dir);
    command
}

/// One of Linux's many loopback addresses, so that a fixed port on it is free.
pub fn own_loopback() -> String {
    format!("127.{}.{}.{}", fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255))
}

/// A running server, killed when it is dropped.
pub struct Server {
    child: Child,
    pub address: String,
    pub stdout: BufReader<ChildStdout>,
    log: NamedTempFile,
    flags: Vec<String>,
    dir: Option<TempDir>,
    /// With `NIGH_TEST_SHARDS`, the other shards of its group.
    group: Option<(Vec<Server>, Nats)>,
}

impl Server {
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    /// Starts in a directory of its own. With `NIGH_TEST_SHARDS`, it is one of that many shards.
    pub fn start_with(flags: &[&str]) -> Self {
        let count = setting("NIGH_TEST_SHARDS", 0);
        if count == 0 || flags.contains(&"--nats") {
            return Self::start_alone(flags);
        }
        let nats = Nats::start(1);
        let start = |number| {
            let group = ["--nats", &nats.urls(), "--shard", &format!("{number}/{count}")];
            Self::start_alone(&[flags, &group].concat())
        };
        let others = (2..=count).map(start).collect();
        let mut server = start(1);
        server.group = Some((others, nats));
        server
    }

    fn start_alone(flags: &[&str]) -> Self {
        let dir = TempDir::new().unwrap();
        let mut server = Self::spawn(serve(dir.path()).args(flags));
        server.dir = Some(dir);
        server.flags = flags.iter().map(|&flag| flag.into()).collect();
        server
    }

    /// Runs the command and waits until it is serving.
    pub fn spawn(command: &mut Command) -> Self {
        Self::try_spawn(command).unwrap_or_else(|log| panic!("the server did not start:\n{log}"))
    }

    /// Starts at an address known beforehand, and does not wait until it is serving.
    pub fn launch(data_dir: &Path, flags: &[&str]) -> Self {
        let address = format!("{}:50051", own_loopback());
        let mut server = Self::begin(
            nigh().args(["serve", "--listen", &address, "--data-dir"]).arg(data_dir).args(flags),
        );
        server.address = address;
        server
    }

    fn begin(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let mut child =
            command.stdout(Stdio::piped()).stderr(log.reopen().unwrap()).spawn().unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        Self {
            child,
            address: String::new(),
            stdout,
            log,
            flags: Vec::new(),
            dir: None,
            group: None,
        }
    }

    /// Like [`Self::spawn`], or what it said before it exited with a failure.
    pub fn try_spawn(command: &mut Command) -> Result<Self, String> {
        let mut server = Self::begin(command);
        let mut line = String::new();
        let mut ready = [PollFd::new(server.stdout.get_ref(), PollFlags::IN)];
        let bound = Timespec { tv_sec: 300, tv_nsec: 0 };
        assert_eq!(poll(&mut ready, Some(&bound)), Ok(1), "the server never became ready");
        server.stdout.read_line(&mut line).unwrap();
        server.address = line.trim().trim_start_matches("nigh is listening on ").into();
        if server.address.is_empty() {
            assert_eq!(server.wait().code(), Some(1), "{}", server.log());
            return Err(server.log());
        }
        Ok(server)
    }

    pub fn data_dir(&self) -> PathBuf {
        self.dir.as_ref().unwrap().path().into()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// A new connection, with a client's default limits.
    pub fn channel(&self) -> Channel {
        Endpoint::from_shared(self.url()).unwrap().connect_lazy()
    }

    pub fn client(&self) -> Client {
        Client::new(self.channel())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for it to exit. The bound only turns a hang into a failure.
    pub fn wait(&mut self) -> ExitStatus {
        let started = Instant::now();
        loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                return status;
            }
            assert!(started.elapsed() < Duration::from_secs(60), "the server did not exit");
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Kills it and starts another on the same directory.
    pub fn restart(&mut self) {
        self.kill();
        let mut next = Self::spawn(serve(&self.data_dir()).args(&self.flags));
        next.dir = self.dir.take();
        next.group = self.group.take();
        next.flags = self.flags.clone();
        *self = next;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
    }
}

/// The bytes in all the files under a path.
pub fn disk_usage(path: &Path) -> u64 {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| disk_usage(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}

/// A figure in bytes from a process's status, such as `VmRSS` or its peak `VmHWM`. Linux only.
pub fn memory(pid: u32, figure: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with(figure)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0
}

/// The processor time of a process and of the children that it has waited for. Linux only.
pub fn cpu_seconds(pid: u32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    let fields = stat.rsplit(") ").next().unwrap().split(' ').skip(11).take(4);
    fields.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

/// The bytes of all the files under a path, by their paths within it.
pub fn files(root: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in std::fs::read_dir(root).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        match std::fs::read(entry.path()) {
            Ok(bytes) => _ = found.insert(name, bytes),
            Err(_) => found.extend(
                files(&entry.path()).into_iter().map(|(path, bytes)| (name.join(path), bytes)),
            ),
        }
    }
    found
}

pub fn directory_of(files: &BTreeMap<PathBuf, Vec<u8>>) -> TempDir {
    let dir = TempDir::new().unwrap();
    for (path, bytes) in files {
        std::fs::create_dir_all(dir.path().join(path).parent().unwrap()).unwrap();
        std::fs::write(dir.path().join(path), bytes).unwrap();
    }
    dir
}
