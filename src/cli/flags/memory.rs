//! The flags of `nigh serve` that limit memory, and how their defaults divide it.

use clap::Args;

use super::units::size;

const MIB: usize = 1 << 20;

/// The limits on memory, before their defaults are worked out.
#[derive(Args)]
#[command(next_help_heading = "Memory")]
pub struct Memory {
    /// Memory for the whole server, such as 8GiB [default: the container's, or the machine's]
    #[arg(long, env = "NIGH_MAX_MEMORY", value_name = "SIZE", value_parser = size)]
    max_memory: Option<usize>,

    /// Memory for live points [default: 40% of --max-memory, or less if merging them needs the rest]
    #[arg(long, env = "NIGH_MAX_POINT_MEMORY", value_name = "SIZE", value_parser = size)]
    max_point_memory: Option<usize>,

    /// Memory for large requests in flight, and as much again for queued writes [default: 1/16 of --max-memory, from 32MiB to 512MiB]
    #[arg(long, env = "NIGH_MAX_MESSAGE_MEMORY", value_name = "SIZE", value_parser = size)]
    max_message_memory: Option<usize>,

    /// Memory for unread answers and for the ids that watchers follow [default: 1/16 of --max-memory, at least 32MiB]
    #[arg(long, env = "NIGH_MAX_STREAM_MEMORY", value_name = "SIZE", value_parser = size)]
    max_stream_memory: Option<usize>,
}

/// The bytes that each use of memory gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    pub total: usize,
    /// What the allocator may keep for reuse.
    pub spare: usize,
    pub messages: usize,
    pub streams: usize,
    /// Trees with their dead rows, and the work of rebuilding them.
    pub trees: usize,
    /// The live points in those trees.
    pub points: usize,
}

impl Memory {
    pub fn budget(&self) -> Budget {
        let total = self.max_memory.or_else(available_memory).unwrap_or(usize::MAX / 2);
        let share = (total / 16).max(32 * MIB);
        let messages = self.max_message_memory.unwrap_or(share.min(512 * MIB));
        // An answer to `Get` has to fit in both.
        let streams = self.max_stream_memory.unwrap_or(share.max(messages));
        let spare = total / 32;
        // The rest of this is for the program and sled's cache.
        let process = 160 * MIB + spare;
        // A request is there as it came, as it is decoded, and in the queue of writes.
        let others = messages.saturating_mul(3).saturating_add(streams).saturating_add(process);
        // Points keep room even in a very small container, or beside a very large flag.
        let trees = total.saturating_sub(others).max(total / 3);
        if trees.saturating_add(others) > total {
            tracing::warn!(
                max_memory = total,
                could_take = trees.saturating_add(others),
                "under load the server could pass --max-memory; raise it, or lower --max-message-memory and --max-stream-memory"
            );
        }
        let points = self.max_point_memory.unwrap_or(total / 5 * 2);
        Budget { total, spare, messages, streams, trees, points }
    }
}

/// The least of the machine's memory and its cgroups', where Linux tells them.
fn available_memory() -> Option<usize> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let kilobytes: usize = read("/proc/meminfo")?.split_whitespace().nth(1)?.parse().ok()?;
    let files = limit_files(&read("/proc/self/cgroup").unwrap_or_default());
    let limits = files.iter().filter_map(|file| read(file)?.trim().parse().ok());
    limits.chain([kilobytes << 10]).min()
}

/// The files with the limits of this process's cgroup and its ancestors, in both versions of cgroups.
fn limit_files(groups: &str) -> Vec<String> {
    let mut files = Vec::new();
    for (marker, root, name) in [
        ("0::", "/sys/fs/cgroup", "memory.max"),
        (":memory:", "/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
    ] {
        let own = groups.lines().find_map(|line| Some(line.split_once(marker)?.1));
        let ancestors = std::path::Path::new(own.unwrap_or("/")).ancestors();
        files.extend(ancestors.map(|group| format!("{root}{}/{name}", group.display())));
    }
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_defaults_leave_room_for_each_other() {
        for total in [512, 2048, 16 << 10, 1 << 20].map(|mebibytes| mebibytes * MIB) {
            let flags = Memory {
                max_memory: Some(total),
                max_point_memory: None,
                max_message_memory: None,
                max_stream_memory: None,
            };
            let Budget { messages, streams, trees, .. } = flags.budget();
            assert!(3 * messages + streams + trees + 160 * MIB < total);
            assert!(messages >= 32 * MIB && streams >= messages && trees > total / 3);
        }
    }

    #[test]
    fn a_limit_on_any_ancestor_counts_in_both_versions_of_cgroups() {
        let files = limit_files("4:memory:/pods/a\n0::/system.slice/nigh.service\n");
        for file in ["/system.slice/memory.max", "/memory/pods/a/memory.limit_in_bytes"] {
            assert!(files.contains(&format!("/sys/fs/cgroup{file}")), "{files:?}");
        }
    }
}
