//! The flags of `nigh serve` that set limits.

use std::time::Duration;

use clap::Args;
use rustix::process::{Resource, getrlimit};

use super::memory::Budget;
use super::units::{count, size, time};
use crate::geometry::read::ShapeLimits;
use crate::{database, server};

/// The limits on all but memory.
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

    /// Zones in one collection
    #[arg(long, env = "NIGH_MAX_ZONES", value_name = "N", value_parser = count, default_value = "2000000")]
    max_zones: usize,

    /// How long events are kept; `forever` leaves only --max-event-size
    #[arg(long, env = "NIGH_EVENT_RETENTION", value_name = "TIME", value_parser = retention, default_value = "24h")]
    event_retention: Duration,

    /// Disk space for the events of one collection; beyond it, the oldest are dropped
    #[arg(long, env = "NIGH_MAX_EVENT_SIZE", value_name = "SIZE", value_parser = size, default_value = "1GiB")]
    max_event_size: usize,

    /// Writes that have not been answered yet
    #[arg(long, env = "NIGH_MAX_QUEUED_WRITES", value_name = "N", value_parser = count, default_value = "20000")]
    max_queued_writes: usize,

    /// Vertices in the polygon or shape of one filter, or in one zone
    #[arg(long, env = "NIGH_MAX_POLYGON_VERTICES", value_name = "N", value_parser = count, default_value = "1000000")]
    max_polygon_vertices: usize,

    /// Free disk space below which new data is refused [default: 256MiB, or an eighth of a small disk]
    #[arg(long, env = "NIGH_MIN_FREE_DISK", value_name = "SIZE", value_parser = size)]
    min_free_disk: Option<usize>,

    /// How long an answer may go unread, or one request take to arrive
    #[arg(long, env = "NIGH_STALL_TIMEOUT", value_name = "TIME", value_parser = time, default_value = "120s")]
    stall_timeout: Duration,

    /// How long a connection may go without a call
    #[arg(long, env = "NIGH_IDLE_TIMEOUT", value_name = "TIME", value_parser = time, default_value = "30m")]
    idle_timeout: Duration,

    /// Ask clients to reconnect after about this long, so that they find new replicas; open calls go on
    #[arg(long, env = "NIGH_MAX_CONNECTION_AGE", value_name = "TIME", value_parser = time)]
    max_connection_age: Option<Duration>,

    /// How long working out one write may take; a write that needs longer is refused
    #[arg(long, env = "NIGH_MAX_WRITE_TIME", value_name = "TIME", value_parser = time, default_value = "60s")]
    max_write_time: Duration,

    /// How long a write may wait for the disk, or for earlier writes to its collection
    #[arg(long, env = "NIGH_WRITE_TIMEOUT", value_name = "TIME", value_parser = time, default_value = "60s")]
    write_timeout: Duration,
}

fn retention(text: &str) -> anyhow::Result<Duration> {
    if text == "forever" { Ok(Duration::MAX) } else { time(text) }
}

impl Limits {
    /// Each connection is a file, and a server that is out of files cannot answer a health check.
    fn connections(&self) -> usize {
        const OTHER_FILES: usize = 64 + server::MAX_SURPLUS;
        let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize);
        let most = files.saturating_sub(OTHER_FILES).max(files / 4);
        if most < self.max_connections {
            tracing::warn!(files, most, "the limit on open files lowers --max-connections");
        }
        most.min(self.max_connections)
    }

    pub fn of_server(&self, memory: Budget, slow_call: Duration) -> server::Limits {
        server::Limits {
            connections: self.connections(),
            streams: self.max_streams,
            watchers: self.max_watchers,
            shapes: ShapeLimits {
                vertices: self.max_polygon_vertices,
                // Any shape of 100,000 vertices fits in 96 MiB.
                memory: (memory.total / 5).max(96 << 20),
            },
            message_bytes: memory.messages,
            stream_bytes: memory.streams,
            stall_timeout: self.stall_timeout,
            idle_timeout: self.idle_timeout,
            connection_age: self.max_connection_age,
            slow_call,
        }
    }

    pub fn of_database(&self, memory: Budget, slow_call: Duration) -> database::Limits {
        database::Limits {
            collections: self.max_collections,
            zones: self.max_zones,
            event_retention: self.event_retention,
            event_bytes: self.max_event_size as u64,
            queued_writes: self.max_queued_writes,
            queued_bytes: memory.messages,
            point_bytes: memory.points,
            tree_bytes: memory.trees,
            write_time: self.max_write_time,
            write_timeout: self.write_timeout,
            slow_write: slow_call,
            min_free_disk: self.min_free_disk.map(|bytes| bytes as u64),
        }
    }
}
