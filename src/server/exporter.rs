//! Prometheus metrics, over HTTP.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::routing::get;
use prometheus::core::Collector;
use prometheus::{
    Gauge, GaugeVec, Histogram, HistogramVec, IntCounter, IntCounterVec, Opts, Registry,
    TextEncoder,
};
use tokio::net::TcpListener;
use tonic::Code;

use super::methods::METHODS;
use super::state::ServerState;
use super::status;
use crate::collection::Snapshot;
use crate::metrics;
use crate::priority::spawn_background;
use crate::replication::Node;

pub struct CallMetrics {
    calls: IntCounterVec,
    seconds: HistogramVec,
    /// By method, looked up once so that a call that succeeds takes no lock.
    common: Vec<(IntCounter, Histogram)>,
}

impl CallMetrics {
    pub fn new() -> prometheus::Result<Self> {
        let calls = IntCounterVec::new(
            Opts::new("nigh_calls_total", "Calls ended."),
            &["method", "status"],
        )?;
        let seconds = HistogramVec::new(
            metrics::timing("nigh_call_seconds", "Time from a call's start to its end."),
            &["method"],
        )?;
        let of = |name| {
            (
                calls.with_label_values(&[name, status::name(Code::Ok)]),
                seconds.with_label_values(&[name]),
            )
        };
        Ok(Self { common: METHODS.iter().map(|method| of(method.name)).collect(), calls, seconds })
    }

    pub fn observe(&self, method: usize, code: Code, elapsed: Duration) {
        let (successes, seconds) = &self.common[method];
        seconds.observe(elapsed.as_secs_f64());
        match code {
            Code::Ok => successes.inc(),
            _ => self.calls.with_label_values(&[METHODS[method].name, status::name(code)]).inc(),
        }
    }
}

pub async fn serve(listener: TcpListener, state: Arc<ServerState>) {
    let page = async move || {
        let collections = match state.node.get() {
            Some(node) => node.database.list("", usize::MAX).await.unwrap_or_default(),
            None => Vec::new(),
        };
        match spawn_background(move || render(&state, &collections)).await {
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

/// Gauges are read as they are asked for, so a deleted collection leaves no series behind.
fn render(
    state: &ServerState,
    collections: &[(String, Arc<Snapshot>)],
) -> prometheus::Result<String> {
    let registry = Registry::new();
    let timings = [&metrics::SYNC, &metrics::REBUILD, &metrics::MERGE, &metrics::COMPACTION];
    let mut collectors: Vec<_> =
        timings.map(|timing| Box::new(Histogram::clone(timing)) as Box<dyn Collector>).into();
    if let Some(CallMetrics { calls, seconds, .. }) = &state.call_metrics {
        collectors
            .extend([Box::new(calls.clone()) as Box<dyn Collector>, Box::new(seconds.clone())]);
    }
    let mut gauges = vec![
        ("nigh_connections", "Open connections.", state.connections.used()),
        ("nigh_streams", "Open calls.", state.streams.used()),
        ("nigh_watchers", "Open Watch calls.", state.watchers.used()),
        (
            "nigh_stream_memory_bytes",
            "Memory of unread answers and of the ids that watchers follow.",
            state.stream_limits.memory.used(),
        ),
    ];
    gauges.extend(
        resident_bytes().map(|bytes| ("process_resident_memory_bytes", "Resident memory.", bytes)),
    );
    if let Some(replica) = state.replica.get() {
        let progress = replica.progress();
        gauges.extend([
            (
                "nigh_replication_available",
                "1 while this replica follows its stream and can append to it.",
                replica.takes_writes().into(),
            ),
            (
                "nigh_replication_lag_messages",
                "Messages in the stream that are not applied here.",
                progress.lag_messages() as usize,
            ),
            ("nigh_replication_log_bytes", "Size of the stream.", progress.log_bytes as usize),
        ]);
        let lag = Gauge::new(
            "nigh_replication_lag_seconds",
            "From the last message applied to the stream's last.",
        )?;
        lag.set(progress.lag_seconds());
        let skew = Gauge::new(
            "nigh_replication_clock_skew_seconds",
            "How far this machine's clock is ahead of NATS's, or 0 if they agree.",
        )?;
        skew.set(replica.clock_skew());
        collectors.extend([lag, skew].map(|gauge| Box::new(gauge) as Box<dyn Collector>));
    }
    if let Some(Node { database, .. }) = state.node.get() {
        let stats = database.stats();
        gauges.extend([
            ("nigh_disk_bytes", "Size of the store's file.", stats.disk_bytes as usize),
            ("nigh_disk_free_bytes", "Free space on the store's disk.", stats.free_bytes as usize),
            ("nigh_queued_writes", "Writes not yet answered.", stats.queued_writes),
            (
                "nigh_trees_memory_bytes",
                "Memory of all trees, and what running merges have reserved.",
                stats.tree_bytes,
            ),
            (
                "nigh_store_failed",
                "1 once an I/O error has stopped writes.",
                stats.has_failed.into(),
            ),
        ]);
        for (name, help, read) in [
            ("nigh_points", "Live points.", Snapshot::len as fn(&Snapshot) -> usize),
            ("nigh_segments", "Trees that a query searches.", Snapshot::segment_count),
            ("nigh_dead_rows", "Rows that await a merge.", Snapshot::dead_rows),
            (
                "nigh_points_memory_bytes",
                "Memory of the live points, as the limit counts it.",
                Snapshot::memory,
            ),
        ] {
            let gauge = GaugeVec::new(Opts::new(name, help), &["collection"])?;
            for (collection, snapshot) in collections {
                gauge.with_label_values(&[collection]).set(read(snapshot) as f64);
            }
            collectors.push(Box::new(gauge));
        }
    }
    for (name, help, value) in gauges {
        collectors.push(Box::new(Gauge::new(name, help).inspect(|gauge| gauge.set(value as f64))?));
    }
    collectors.into_iter().try_for_each(|collector| registry.register(collector))?;
    TextEncoder::new().encode_to_string(&registry.gather())
}

fn resident_bytes() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes: usize =
        status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kilobytes << 10)
}
