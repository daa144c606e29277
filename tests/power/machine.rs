//! A real file system on the drive, and what a power cut does to it.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use fastrand::Rng;
use tempfile::TempDir;

use crate::drive::{Cache, Drive};
use crate::support::eventually;

#[derive(Clone, Copy, Debug)]
pub enum FileSystem {
    Ext4,
    Xfs,
}

/// This process serves the drive, so only other processes may use the files. Otherwise it could
/// be killed while waiting for itself.
pub struct Machine {
    pub drive: Drive,
    file_system: FileSystem,
    mount_point: TempDir,
    /// Has the mount in a namespace of its own, and ends when its input is closed.
    holder: Option<Child>,
}

impl Machine {
    pub async fn new(file_system: FileSystem) -> Self {
        let drive = Drive::new();
        let (program, options) = match file_system {
            FileSystem::Ext4 => ("mkfs.ext4", ["-qF", "-E", "lazy_itable_init=0,nodiscard"]),
            FileSystem::Xfs => ("mkfs.xfs", ["-q", "-f", "-K"]),
        };
        let made = Command::new(program).args(options).arg(drive.path()).output();
        let made = made.expect("these tests need e2fsprogs and xfsprogs");
        assert!(made.status.success(), "{made:?}");
        let mut machine =
            Self { drive, file_system, mount_point: TempDir::new().unwrap(), holder: None };
        machine.reboot(Cache::Kept, &mut Rng::with_seed(0)).await;
        machine
    }

    /// It changes at every reboot.
    pub fn path(&self, name: &str) -> PathBuf {
        let holder = self.holder.as_ref().unwrap().id();
        format!("/proc/{holder}/root{}/{name}", self.mount_point.path().display()).into()
    }

    /// Cuts the power if it is still on, and mounts what survives. No process may be using the
    /// files. Returns how many blocks were dropped.
    pub async fn reboot(&mut self, cache: Cache, rng: &mut Rng) -> usize {
        self.drive.cut();
        self.unmount();
        eventually("the kernel let go of the drive", async || !self.drive.is_open()).await;
        let dropped = self.drive.power_on(cache, rng);

        let options = match self.file_system {
            FileSystem::Ext4 => "-t ext4 -o loop,errors=remount-ro",
            FileSystem::Xfs => "-t xfs -o loop",
        };
        let script = format!("mount {options} \"$0\" \"$1\" && echo mounted && exec cat");
        let mut command = Command::new("unshare");
        command.args(["--mount", "sh", "-c", &script]);
        command.args([self.drive.path(), self.mount_point.path()]);
        let holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = self.holder.insert(holder).stdout.take().unwrap();
        assert!(BufReader::new(output).lines().next().is_some(), "it could not be mounted");
        dropped
    }

    fn unmount(&mut self) {
        if let Some(mut holder) = self.holder.take() {
            drop(holder.stdin.take());
            holder.wait().unwrap();
        }
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.unmount();
    }
}
