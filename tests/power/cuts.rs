//! Cutting the power during each kind of work. After every cut, the server must start by itself,
//! with every acknowledged write and no partial one.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};
use std::time::Duration;

use fastrand::Rng;
use tempfile::TempDir;

use crate::drive::Cache;
use crate::machine::{FileSystem, Machine};
use crate::support::nats::Nats;
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Work {
    SmallWrites,
    BulkRewrites,
    Compaction,
    CollectionDeletion,
    StartUp,
    FirstStart,
    Restore,
    Replica,
    /// A new replica restores a snapshot, and follows the stream from there.
    ReplicaJoining,
}

/// Bulk rewrites come most often, since they make sled reuse its segments.
const TURNS: [Work; 13] = [
    Work::BulkRewrites,
    Work::SmallWrites,
    Work::Compaction,
    Work::Replica,
    Work::BulkRewrites,
    Work::CollectionDeletion,
    Work::StartUp,
    Work::Restore,
    Work::BulkRewrites,
    Work::FirstStart,
    Work::Replica,
    Work::BulkRewrites,
    Work::ReplicaJoining,
];
const CACHES: [Cache; 4] = [Cache::Kept, Cache::Scrambled, Cache::Lost, Cache::Scrambled];

/// A data directory, and the writers whose work is in it.
#[derive(Clone)]
struct Store {
    name: &'static str,
    flags: Vec<String>,
    writers: Vec<Writer>,
}

impl Store {
    fn new(name: &'static str, flags: &[&str]) -> Self {
        let writers = vec![
            Writer::rewriting("one", 1),
            Writer::fenced("few", 150),
            Writer::rewriting("bulk", 20_000),
            Writer::brief("brief", 4000),
            // It is written only at first. sled moves its pages all the same.
            Writer::rewriting("idle", 5000),
        ];
        Self { name, flags: flags.iter().map(|&flag| flag.into()).collect(), writers }
    }

    fn command(&self, machine: &Machine) -> Command {
        let mut command = serve(&machine.path(self.name));
        command.args(["--log-level", "info,nigh::store=debug"]).args(&self.flags);
        command
    }

    /// Starts the server, and checks all that it holds.
    async fn serve(&mut self, machine: &Machine) -> Server {
        let server = Server::spawn(&mut self.command(machine));
        for writer in &mut self.writers {
            writer.check(&server).await;
        }
        server
    }

    async fn fill(&mut self, machine: &Machine) -> Server {
        let server = self.serve(machine).await;
        for writer in &mut self.writers {
            let set = writer.collection(&server);
            for _ in 0..4 {
                writer.step(&set).await.unwrap();
            }
        }
        server
    }

    /// Runs some of the writers until `interruption` returns, and then kills the server. Returns
    /// its log.
    async fn write_until(
        &mut self,
        machine: &Machine,
        chosen: &[usize],
        interruption: impl AsyncFnOnce(&Server),
    ) -> String {
        let mut server = self.serve(machine).await;
        let writing: Vec<_> = chosen.iter().map(|&at| self.writers[at].start(&server)).collect();
        interruption(&server).await;
        server.kill();
        for (&at, writer) in chosen.iter().zip(writing) {
            self.writers[at] = writer.await.unwrap();
        }
        server.log()
    }
}

struct Trial {
    machine: Machine,
    rng: Rng,
    standalone: Store,
    replica: Store,
    /// Holds a backup of the standalone store as it was at first.
    scratch: TempDir,
    backed_up: Vec<Writer>,
    _nats: Nats,
}

async fn cut_after(machine: &Machine, flushes: u64) {
    machine.drive.cut_after(flushes);
    eventually("the power went", async || machine.drive.is_off()).await;
}

fn is_compacting(log: &str) -> bool {
    log.rfind("started a compaction") > log.rfind("finished a compaction")
}

impl Trial {
    async fn new(file_system: FileSystem) -> Self {
        let machine = Machine::new(file_system).await;
        let nats = Nats::start(1);
        let mut standalone = Store::new("standalone", &[]);
        let mut replica = Store::new("replica", &["--nats", &nats.urls(), "--nats-log-size=1MB"]);
        let scratch = TempDir::new().unwrap();
        let server = replica.fill(&machine).await;
        eventually("the stream was trimmed", async || server.log().contains("trimmed")).await;
        drop(server);
        let server = standalone.fill(&machine).await;
        run(&[&"backup", &scratch.path().join("backup"), &"--server", &server.url()]).unwrap();
        drop(server);
        let rng = Rng::with_seed(setting("NIGH_TEST_SEED", 0));
        let backed_up = standalone.writers.clone();
        Self { machine, rng, standalone, replica, scratch, backed_up, _nats: nats }
    }

    /// Returns whether the cut came while that work was under way, and not just after it.
    async fn cut_during(&mut self, work: Work) -> bool {
        let machine = &self.machine;
        let rng = &mut self.rng;
        let (store, chosen, flushes): (_, &[usize], _) = match work {
            Work::SmallWrites => (&mut self.standalone, &[0, 1], rng.u64(..200)),
            Work::BulkRewrites => (&mut self.standalone, &[2], rng.u64(..150)),
            Work::Compaction => (&mut self.standalone, &[2], rng.u64(..6)),
            Work::CollectionDeletion => (&mut self.standalone, &[3], rng.u64(..60)),
            Work::Replica => (&mut self.replica, &[0, 1, 2, 3], rng.u64(..100)),
            Work::StartUp => return self.cut_start_up().await,
            Work::FirstStart | Work::ReplicaJoining => {
                if work == Work::ReplicaJoining {
                    // This settles what became of the writes that its last cut interrupted.
                    self.replica.serve(machine).await;
                }
                let most = if work == Work::FirstStart { 25 } else { 60 };
                return self
                    .interrupt(&mut self.new_store(work).command(&self.machine), most)
                    .await;
            }
            Work::Restore => return self.interrupt(&mut self.restore(), 35).await,
        };
        let log = store.write_until(machine, chosen, async |server| {
            if work == Work::Compaction {
                eventually("a compaction began", async || is_compacting(&server.log())).await;
            }
            cut_after(machine, flushes).await;
        });
        let log = log.await;
        work != Work::Compaction || is_compacting(&log)
    }

    /// The start follows a kill, so it finds writes that only the kernel's cache has.
    async fn cut_start_up(&mut self) -> bool {
        let pause = Duration::from_millis(self.rng.u64(..100));
        let kill = async |_: &Server| tokio::time::sleep(pause).await;
        self.standalone.write_until(&self.machine, &[0, 2], kill).await;
        self.interrupt(&mut self.standalone.command(&self.machine), 15).await
    }

    /// Runs a command until the power goes, within `most` flushes or as soon as it says that it is
    /// ready. Returns whether it was interrupted before that.
    async fn interrupt(&mut self, command: &mut Command, most: u64) -> bool {
        let output = tempfile::NamedTempFile::new().unwrap();
        let is_ready = || {
            let said = std::fs::read_to_string(&output).unwrap();
            said.contains("is listening") || said.contains("restored ")
        };
        self.machine.drive.cut_after(self.rng.u64(..most));
        let file = output.reopen().unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file).stdin(Stdio::null());
        let mut child = command.spawn().unwrap();
        eventually("the power went", async || self.machine.drive.is_off() || is_ready()).await;
        self.machine.drive.cut();
        let _ = child.kill();
        child.wait().unwrap();
        !is_ready()
    }

    fn restore(&self) -> Command {
        let mut command = nigh();
        command.arg("restore").arg(self.scratch.path().join("backup"));
        command.arg("--data-dir").arg(self.machine.path("new"));
        command
    }

    /// What the directory that this work makes must hold in the end.
    fn new_store(&self, work: Work) -> Store {
        let empty = Store::new("new", &[]);
        match work {
            Work::Restore => Store { writers: self.backed_up.clone(), ..empty },
            Work::ReplicaJoining => Store { name: empty.name, ..self.replica.clone() },
            _ => empty,
        }
    }

    /// Checks and removes the directory that a first start or a restore was making.
    async fn check_new_directory(&mut self, work: Work, was_interrupted: bool) {
        if work == Work::Restore && was_interrupted {
            // It may have been complete, though it had not said so.
            let again = self.restore().output().unwrap();
            let said = String::from_utf8_lossy(&again.stderr);
            assert!(again.status.success() || said.contains("holds data"), "{said}");
        }
        self.new_store(work).serve(&self.machine).await;
        let removed = Command::new("rm").arg("-r").arg(self.machine.path("new")).status();
        assert!(removed.unwrap().success());
        let synced = Command::new("sync").arg("-f").arg(self.machine.path("")).status();
        assert!(synced.unwrap().success());
    }
}

async fn survive_cuts(file_system: FileSystem) {
    let mut trial = Trial::new(file_system).await;
    // By kind of work: the cuts, and those that came while it was under way.
    let mut counts = BTreeMap::<Work, [u32; 2]>::new();
    let mut dropped = 0;
    let turns = TURNS.into_iter().cycle().zip(CACHES.into_iter().cycle());
    for (round, (work, cache)) in (0..setting("NIGH_TEST_CUTS", 52)).zip(turns) {
        println!("cut {round} on {file_system:?}: {work:?}, cache {cache:?}");
        let was_under_way = trial.cut_during(work).await;
        dropped += trial.machine.reboot(cache, &mut trial.rng).await;
        // The other stores are checked as they are next served.
        if let Work::FirstStart | Work::Restore | Work::ReplicaJoining = work {
            trial.check_new_directory(work, was_under_way).await;
        }
        let [cuts, under_way] = counts.entry(work).or_default();
        *cuts += 1;
        *under_way += u32::from(was_under_way);
    }
    trial.standalone.serve(&trial.machine).await;
    trial.replica.serve(&trial.machine).await;

    let writers = trial.standalone.writers.iter().chain(&trial.replica.writers);
    let writes: u32 = writers.map(|writer| writer.done).sum();
    let flushes = trial.machine.drive.flushes();
    println!("{file_system:?}: {writes} writes, {flushes} flushes, {dropped} blocks dropped");
    println!("cuts, and those while the work was under way: {counts:?}");
    assert!(dropped > 0, "no cut found anything in the cache");
}

/// One after the other, since each mount namespace would keep the other's drive in use.
#[tokio::test(flavor = "multi_thread")]
async fn a_power_cut_loses_nothing_that_was_acknowledged() {
    survive_cuts(FileSystem::Ext4).await;
    survive_cuts(FileSystem::Xfs).await;
}
