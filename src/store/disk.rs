//! How full the disk is. sled does not survive a failed write, so none may be tried.

use std::fs::File;
use std::io;
use std::sync::Arc;

/// The file in which sled keeps everything.
#[derive(Clone)]
pub struct Disk(pub(super) Arc<File>);

/// How much more may be written, in bytes of changes. The more that a write does to free space, the
/// more of the disk it may use.
#[derive(Clone, Copy, Default)]
pub struct Room {
    /// For points, zones and collections with their events, and for compaction.
    pub to_add: u64,
    /// For the events of a write that cannot be refused, and for a compaction that frees much.
    pub for_events: u64,
    /// For deleting points and zones.
    pub to_remove: u64,
    /// For deleting collections, trimming events, removing dead pages, and what a group has agreed on.
    pub to_free: u64,
    pub free: u64,
    pub reserve: u64,
}

/// sled writes a page again when its node splits, and keeps segments that are half dead.
const AMPLIFICATION: u64 = 4;
/// One of sled's segments.
const SEGMENT: u64 = 512 << 10;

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

    /// `in_use` counts the bytes of changes that the file holds. `borrowed` counts as free: it is what
    /// a scratch file takes until the write in question is stored.
    pub fn room(&self, reserve: Option<u64>, in_use: u64, borrowed: u64) -> io::Result<Room> {
        let (free, total) = self.space()?;
        let free = free.saturating_add(borrowed);
        let reserve = reserve.unwrap_or((total / 8).min(256 << 20));
        let mut spare = free.saturating_sub(reserve);
        if spare < 1 << 30 {
            // The file does not shrink after a deletion, but sled writes into what that freed.
            // Should it not, half the reserve is still left, or half of what little is free.
            let reusable = self.used()?.saturating_sub(AMPLIFICATION * in_use + 16 * SEGMENT);
            spare = spare.max(reusable.min(free - reserve.min(free) / 2));
        }
        let leaving = |bytes: u64| free.saturating_sub(bytes) / AMPLIFICATION;
        let to_add = leaving(4 * SEGMENT).min(spare / AMPLIFICATION);
        // Events leave enough free for writes to go on once the file has room inside it again.
        let for_events = leaving((reserve / 8).clamp(4 * SEGMENT, 32 * SEGMENT));
        Ok(Room {
            to_add,
            for_events: for_events.max(to_add),
            to_remove: leaving(2 * SEGMENT),
            to_free: leaving(SEGMENT),
            free,
            reserve,
        })
    }
}
