//! How far a replica is behind its stream, and how full that is.

/// Sequences of messages, and the times at which they were stored.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub(super) applied: u64,
    pub(super) applied_time: i64,
    pub(super) first: u64,
    pub(super) last: u64,
    pub(super) last_time: i64,
    pub log_bytes: u64,
    /// The most that the log may take, if that is known.
    pub(super) log_room: Option<u64>,
}

impl Progress {
    /// The rest is kept for deletions, and for claiming the snapshot that frees it.
    pub(super) fn is_nearly_full(&self) -> bool {
        self.log_room.is_some_and(|room| self.log_bytes > room / 4 * 3)
    }

    pub fn lag_messages(&self) -> u64 {
        self.last.saturating_sub(self.applied)
    }

    /// How much newer the stream's last message is than the last one applied.
    pub fn lag_seconds(&self) -> f64 {
        let is_known = self.lag_messages() > 0 && self.applied_time > 0;
        if is_known {
            self.last_time.saturating_sub(self.applied_time).max(0) as f64 / 1e9
        } else {
            0.0
        }
    }
}
