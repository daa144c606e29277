//! Prometheus metrics, over HTTP.

use std::sync::Arc;

use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::routing::get;
use prometheus::{Gauge, GaugeVec, IntCounter, IntCounterVec, Opts, Registry, TextEncoder};
use tokio::net::TcpListener;

use super::TransportState;
use crate::collection::Snapshot;
use crate::database::Database;
use crate::replication::{Coverage, Replica};
use crate::support::priority::spawn_background;

pub async fn serve(listener: TcpListener, transport: Arc<TransportState>) {
    let page = async move || {
        let collections = match transport.server.node.get() {
            Some(node) => node.database.list("", usize::MAX).await.unwrap_or_default(),
            None => Vec::new(),
        };
        match spawn_background(move || render(&transport, &collections)).await {
            Ok(Ok(text)) => Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)),
            _ => Err(StatusCode::INTERNAL_SERVER_ERROR),
        }
    };
    if let Err(error) =
        axum::serve(listener, axum::Router::new().route("/metrics", get(page))).await
    {
        tracing::error!(%error, "cannot serve metrics");
    }
}

type Collections = [(String, Arc<Snapshot>)];

/// Gauges are read as they are asked for, so a deleted collection leaves no series behind.
fn render(transport: &TransportState, collections: &Collections) -> prometheus::Result<String> {
    let page = Page(Registry::new());
    if let Some(metrics) = &transport.metrics {
        metrics.register_in(&page.0)?;
    }
    page.add_server(transport)?;
    if let Some(replica) = transport.server.replica.get() {
        page.add_replica(replica)?;
        page.add_group(replica)?;
    }
    if let Some(peers) = transport.server.peers.get() {
        let help =
            "Times that a node failed to give its part of a call, so that another was looked for.";
        let counter = IntCounter::new("nigh_failed_parts_total", help)?;
        counter.inc_by(peers.failed_parts());
        page.0.register(Box::new(counter))?;
    }
    if let Some(node) = transport.server.node.get() {
        page.add_database(&node.database, collections)?;
    }
    TextEncoder::new().encode_to_string(&page.0.gather())
}

/// The metrics of one scrape.
struct Page(Registry);

impl Page {
    fn gauge(&self, name: &str, help: &str, value: f64) -> prometheus::Result<()> {
        let gauge = Gauge::new(name, help)?;
        gauge.set(value);
        self.0.register(Box::new(gauge))
    }

    fn add_server(&self, transport: &TransportState) -> prometheus::Result<()> {
        let server = &transport.server;
        self.gauge("nigh_connections", "Open connections.", transport.connections.used() as f64)?;
        self.gauge("nigh_streams", "Open calls.", transport.calls.used() as f64)?;
        self.gauge("nigh_watchers", "Open Watch calls.", server.watchers.used() as f64)?;
        self.gauge(
            "nigh_stream_memory_bytes",
            "Memory of unread answers and of the ids that watchers follow.",
            server.stream_limits.memory.used() as f64,
        )?;
        if let Some(bytes) = resident_bytes() {
            self.gauge("process_resident_memory_bytes", "Resident memory.", bytes as f64)?;
        }
        Ok(())
    }

    fn add_replica(&self, replica: &Replica) -> prometheus::Result<()> {
        let progress = replica.lag();
        self.gauge(
            "nigh_replication_available",
            "1 while this replica follows its stream and can append to it.",
            replica.takes_writes().into(),
        )?;
        self.gauge(
            "nigh_replication_lag_messages",
            "Messages in the stream that are not applied here.",
            progress.lag_messages() as f64,
        )?;
        self.gauge("nigh_replication_log_bytes", "Size of the stream.", progress.log_bytes as f64)?;
        self.gauge(
            "nigh_replication_lag_seconds",
            "From the last message applied to the stream's last.",
            progress.lag_seconds(),
        )?;
        self.gauge(
            "nigh_replication_clock_skew_seconds",
            "How far this machine's clock is ahead of NATS's, or 0 if they agree.",
            replica.clock_skew(),
        )
    }

    fn add_group(&self, replica: &Replica) -> prometheus::Result<()> {
        let members = replica.members();
        let Coverage { missing, without_spare } = Coverage::of(&members, replica.shard());
        let range = GaugeVec::new(
            Opts::new("nigh_range", "1, for the range that this node holds."),
            &["range"],
        )?;
        range.with_label_values(&[replica.shard().to_string()]).set(1.0);
        self.0.register(Box::new(range))?;
        let live = members.iter().filter(|member| member.is_live()).count();
        self.gauge("nigh_cluster_nodes", "Live nodes of the group, with this one.", live as f64)?;
        let unreachable = members.iter().filter(|it| it.is_live() && it.is_unreachable(&members));
        self.gauge(
            "nigh_cluster_unreachable_nodes",
            "Live nodes that some shard cannot call at the address which they announce.",
            unreachable.count() as f64,
        )?;
        self.gauge(
            "nigh_cluster_missing_ranges",
            "Ranges that no serving node has.",
            missing.len() as f64,
        )?;
        self.gauge(
            "nigh_cluster_ranges_without_spare",
            "Ranges that would be missing if one node failed.",
            without_spare.len() as f64,
        )
    }

    fn add_database(
        &self,
        database: &Database,
        collections: &Collections,
    ) -> prometheus::Result<()> {
        let stats = database.stats();
        self.gauge("nigh_disk_bytes", "Size of the store's file.", stats.disk_bytes as f64)?;
        self.gauge(
            "nigh_disk_free_bytes",
            "Free space on the store's disk.",
            stats.free_bytes as f64,
        )?;
        self.gauge("nigh_queued_writes", "Writes not yet answered.", stats.queued_writes as f64)?;
        self.gauge(
            "nigh_trees_memory_bytes",
            "Memory of all trees, and what running merges have reserved.",
            stats.tree_bytes as f64,
        )?;
        self.gauge(
            "nigh_store_failed",
            "1 once an I/O error has stopped writes.",
            stats.has_failed.into(),
        )?;

        let by_collection = |name: &str, help: &str, read: fn(&Snapshot) -> usize| {
            let gauge = GaugeVec::new(Opts::new(name, help), &["collection"])?;
            for (collection, snapshot) in collections {
                gauge.with_label_values(&[collection]).set(read(snapshot) as f64);
            }
            self.0.register(Box::new(gauge))
        };
        by_collection("nigh_points", "Live points.", Snapshot::len)?;
        by_collection("nigh_segments", "Trees that a query searches.", Snapshot::segment_count)?;
        by_collection("nigh_dead_rows", "Rows that await a merge.", Snapshot::dead_rows)?;
        by_collection(
            "nigh_points_memory_bytes",
            "Memory of the live points, as the limit counts it.",
            Snapshot::memory,
        )?;
        self.add_zones(database, collections)
    }

    /// The gauges are only for the collections that have had a zone. The counter is for all, since an alert
    /// sees no increase in a series that starts above 0.
    fn add_zones(&self, database: &Database, collections: &Collections) -> prometheus::Result<()> {
        const GAUGES: [(&str, &str); 4] = [
            ("nigh_zones", "Zones."),
            ("nigh_events", "Events that are kept."),
            ("nigh_events_bytes", "What they take on disk, as the limit counts it."),
            ("nigh_oldest_event_age_seconds", "The age of the oldest, or 0 if none is kept."),
        ];
        let gauges =
            GAUGES.map(|(name, help)| GaugeVec::new(Opts::new(name, help), &["collection"]));
        let gauges = gauges.into_iter().collect::<Result<Vec<_>, _>>()?;
        let help = "Events that were dropped before their time, to make room.";
        let dropped =
            IntCounterVec::new(Opts::new("nigh_events_dropped_total", help), &["collection"])?;
        let now = database.clock().earliest();
        for (name, snapshot) in collections {
            let dropped = dropped.with_label_values(&[name]);
            let Some(events) = database.event_summary(name) else { continue };
            dropped.inc_by(events.dropped);
            let age = events.oldest.map_or(0.0, |oldest| (now.0 - oldest.0).max(0) as f64 / 1e9);
            let values =
                [snapshot.zones.len() as f64, events.count as f64, events.bytes() as f64, age];
            for (gauge, value) in gauges.iter().zip(values) {
                gauge.with_label_values(&[name]).set(value);
            }
        }
        self.0.register(Box::new(dropped))?;
        gauges.into_iter().try_for_each(|gauge| self.0.register(Box::new(gauge)))
    }
}

fn resident_bytes() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes: usize =
        status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kilobytes << 10)
}
