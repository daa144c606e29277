//! The flags of `nigh serve` that set limits.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;

use crate::{database, server};

#[derive(Args)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// Open connections
    #[arg(long, env = "NIGH_MAX_CONNECTIONS", value_name = "N", value_parser = count, default_value = "10000")]
    max_connections: usize,

    /// Open calls, on all connections together
    #[arg(long, env = "NIGH_MAX_STREAMS", value_name = "N", value_parser = count, default_value = "50000")]
    max_streams: usize,

    /// Open Watch calls
    #[arg(long, env = "NIGH_MAX_WATCHERS", value_name = "N", value_parser = count, default_value = "10000")]
    max_watchers: usize,

    /// Collections
    #[arg(long, env = "NIGH_MAX_COLLECTIONS", value_name = "N", value_parser = count, default_value = "10000")]
    max_collections: usize,

    /// Writes that are waiting for the disk
    #[arg(long, env = "NIGH_MAX_QUEUED_WRITES", value_name = "N", value_parser = count, default_value = "20000")]
    max_queued_writes: usize,

    /// Vertices in the polygon of one filter
    #[arg(long, env = "NIGH_MAX_POLYGON_VERTICES", value_name = "N", value_parser = count, default_value = "100000")]
    max_polygon_vertices: usize,

    /// Memory for points, such as 8GiB [default: 40% of the machine's or container's]
    #[arg(long, env = "NIGH_MAX_POINT_MEMORY", value_name = "SIZE", value_parser = size)]
    max_point_memory: Option<usize>,

    /// Memory for large requests in flight and for unread answers, and as much again for queued writes
    #[arg(long, env = "NIGH_MAX_MESSAGE_MEMORY", value_name = "SIZE", value_parser = size, default_value = "512MiB")]
    max_message_memory: usize,

    /// Free disk space below which new data is refused [default: 256MiB, or an eighth of a small disk]
    #[arg(long, env = "NIGH_MIN_FREE_DISK", value_name = "SIZE", value_parser = size)]
    min_free_disk: Option<usize>,

    /// How long an answer may go unread, or one request take to arrive
    #[arg(long, env = "NIGH_STALL_TIMEOUT", value_name = "TIME", value_parser = time, default_value = "120s")]
    stall_timeout: Duration,

    /// How long a connection may go without a call
    #[arg(long, env = "NIGH_IDLE_TIMEOUT", value_name = "TIME", value_parser = time, default_value = "30m")]
    idle_timeout: Duration,

    /// How long a write may wait for the disk
    #[arg(long, env = "NIGH_WRITE_TIMEOUT", value_name = "TIME", value_parser = time, default_value = "60s")]
    write_timeout: Duration,
}

fn count(text: &str) -> Result<usize> {
    text.parse().ok().filter(|&count| count > 0).context("expected a whole number of at least 1")
}

fn amount(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    Some(number.trim().parse::<f64>().ok()? * scale).filter(|amount| *amount >= 0.0)
}

pub fn size(text: &str) -> Result<usize> {
    let binary = |power| 1024f64.powi(power);
    let units = [
        ("", 1.0),
        ("B", 1.0),
        ("KB", 1e3),
        ("MB", 1e6),
        ("GB", 1e9),
        ("TB", 1e12),
        ("KiB", binary(1)),
        ("MiB", binary(2)),
        ("GiB", binary(3)),
        ("TiB", binary(4)),
    ];
    Ok(amount(text, &units).context("expected a size such as 512MiB or 8GB")? as usize)
}

pub fn time(text: &str) -> Result<Duration> {
    let seconds =
        amount(text, &[("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)]);
    let seconds = seconds.filter(|seconds| (1e-3..=86_400e3).contains(seconds));
    Ok(Duration::from_secs_f64(
        seconds.context("expected a time from 1ms to 1000d, such as 500ms, 30s, 5m or 2h")?,
    ))
}

/// The least of the machine's memory and its cgroup's, where Linux tells them.
fn available_memory() -> Option<usize> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let machine: usize = read("/proc/meminfo")?.split_whitespace().nth(1)?.parse().ok()?;
    let groups = read("/proc/self/cgroup").unwrap_or_default();
    let own = std::path::Path::new(
        groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/"),
    );
    let files =
        own.ancestors().map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let files = files.chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".into()]);
    files.filter_map(|file| read(&file)?.trim().parse().ok()).chain([machine << 10]).min()
}

impl Limits {
    pub fn of_server(&self, slow_call: Duration) -> server::Limits {
        server::Limits {
            connections: self.max_connections,
            streams: self.max_streams,
            watchers: self.max_watchers,
            polygon_vertices: self.max_polygon_vertices,
            message_bytes: self.max_message_memory,
            stall_timeout: self.stall_timeout,
            idle_timeout: self.idle_timeout,
            write_timeout: self.write_timeout,
            slow_call,
        }
    }

    pub fn of_database(&self) -> database::Limits {
        // A merge or a restart takes up to 2.5 times the points' own memory.
        let share = available_memory().map_or(usize::MAX, |bytes| bytes / 5 * 2);
        database::Limits {
            collections: self.max_collections,
            queued_writes: self.max_queued_writes,
            queued_bytes: self.max_message_memory,
            point_bytes: self.max_point_memory.unwrap_or(share),
            min_free_disk: self.min_free_disk.map(|bytes| bytes as u64),
        }
    }
}
