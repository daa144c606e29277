//! How long the background work takes. `server::exporter` adds the rest and serves them.

use std::sync::LazyLock;

use prometheus::{Histogram, HistogramOpts};

/// Seconds, from 25 µs to about two minutes.
pub fn timing(name: &str, help: &str) -> HistogramOpts {
    HistogramOpts::new(name, help).buckets((0..15).map(|step| 25e-6 * 3f64.powi(step)).collect())
}

fn histogram(name: &str, help: &str) -> Histogram {
    Histogram::with_opts(timing(name, help)).expect("the names below are valid")
}

pub static SYNC: LazyLock<Histogram> =
    LazyLock::new(|| histogram("nigh_sync_seconds", "Time to make a commit durable."));
pub static REBUILD: LazyLock<Histogram> = LazyLock::new(|| {
    histogram("nigh_rebuild_seconds", "Time to rebuild the trees that a commit wrote to.")
});
pub static MERGE: LazyLock<Histogram> =
    LazyLock::new(|| histogram("nigh_merge_seconds", "Time to merge trees in the background."));
pub static COMPACTION: LazyLock<Histogram> = LazyLock::new(|| {
    histogram("nigh_compaction_seconds", "Time from the start of a compaction to its end.")
});
