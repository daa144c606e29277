//! A real file system that fills up, mounted where only its server sees it. Linux only.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use super::{Server, serve};

/// It outlives its servers, so that one can be started again on it.
pub struct SmallDisk {
    /// Keeps the mount until its standard input is closed.
    holder: Child,
    mount: TempDir,
}

impl SmallDisk {
    pub fn new(mebibytes: u64) -> Self {
        let mount = TempDir::new().unwrap();
        let script = format!(
            "mount -t tmpfs -o size={mebibytes}m small {} && echo mounted && exec cat",
            mount.path().display()
        );
        let mut holder = Command::new("unshare")
            .args(["-rm", "sh", "-c", &script])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(holder.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert_eq!(line, "mounted\n");
        Self { holder, mount }
    }

    /// By which this process reaches it. The data directory is `data` under it.
    pub fn path(&self) -> PathBuf {
        format!("/proc/{}/root{}", self.holder.id(), self.mount.path().display()).into()
    }

    pub fn serve(&self, flags: &[&str]) -> Server {
        let inner = serve(&self.mount.path().join("data"));
        let mut outer = Command::new("nsenter");
        outer.args(["-t", &self.holder.id().to_string(), "-U", "-m", "--preserve-credentials"]);
        outer.arg(inner.get_program()).args(inner.get_args());
        Server::spawn(outer.args(["--metrics-listen", "127.0.0.1:0"]).args(flags))
    }

    pub fn free(&self) -> u64 {
        rustix::fs::statvfs(self.path()).map(|stats| stats.f_bavail * stats.f_frsize).unwrap()
    }

    /// Takes up all but `free` bytes with another program's file.
    pub fn fill(&self, free: u64) {
        self.unfill();
        let mut filler = std::fs::File::create(self.path().join("filler")).unwrap();
        filler.write_all(&vec![1; (self.free() - free) as usize]).unwrap();
    }

    pub fn unfill(&self) {
        let _ = std::fs::remove_file(self.path().join("filler"));
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        drop(self.holder.stdin.take());
        let _ = self.holder.wait();
    }
}
