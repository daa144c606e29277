//! How full the disk is. sled does not survive a failed write, so none may be tried.

use std::fs::File;
use std::io;
use std::sync::Arc;

/// The file in which sled keeps everything.
#[derive(Clone)]
pub struct Disk(pub(super) Arc<File>);

/// How much more may be written, in bytes of changes.
#[derive(Clone, Copy)]
pub struct Room {
    /// For points and collections, and for compaction.
    pub to_add: u64,
    /// For deletions, which may use the reserve.
    pub to_remove: u64,
    pub free: u64,
    pub reserve: u64,
}

/// sled writes a page again when its node splits, and keeps segments that are half dead.
const AMPLIFICATION: u64 = 4;
/// Two of sled's segments.
const LAST_RESORT: u64 = 1 << 20;

impl Disk {
    pub fn used(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    /// The free bytes, and all the bytes.
    pub fn space(&self) -> io::Result<(u64, u64)> {
        let stats = rustix::fs::fstatvfs(&*self.0)?;
        Ok((
            stats.f_bavail.saturating_mul(stats.f_frsize),
            stats.f_blocks.saturating_mul(stats.f_frsize),
        ))
    }

    /// `in_use` counts the bytes of changes that the file holds.
    pub fn room(&self, reserve: Option<u64>, in_use: impl FnOnce() -> u64) -> io::Result<Room> {
        let (free, total) = self.space()?;
        let reserve = reserve.unwrap_or((total / 8).min(256 << 20));
        let mut spare = free.saturating_sub(reserve);
        if spare < 1 << 30 {
            // The file does not shrink after a deletion, but sled writes into what that freed.
            // Should it not, half the reserve is still left.
            let reusable = self.used()?.saturating_sub(AMPLIFICATION * in_use() + 8 * LAST_RESORT);
            spare = spare.max(reusable.min(free.saturating_sub(reserve / 2)));
        }
        let to_remove = free.saturating_sub(LAST_RESORT) / AMPLIFICATION;
        Ok(Room { to_add: to_remove.min(spare / AMPLIFICATION), to_remove, free, reserve })
    }
}
