//! Legal requests that cost the server much.

use std::time::Duration;

use tonic::Status;
use tonic_types::StatusExt;

use super::proto::{Filter, Metric, UpsertBatchRequest};
use super::{Handle, Server, cpu_seconds, eventually, expression, wkt};

/// Tests many patterns on each point's id, none of which matches, before it tests `last`.
pub fn slow_filter(patterns: usize, last: &str) -> Filter {
    let misses: String = (0..patterns).map(|at| format!("id() ILIKE '%x{at}%' OR ")).collect();
    expression(misses + last)
}

/// All within `buffer` of a level line from x = -1 to x = 1001, which is written with many vertices.
pub fn corridor(y: f64, buffer: f64, vertices: u32) -> Filter {
    let x = |at| 1002.0 * f64::from(at) / f64::from(vertices - 1) - 1.0;
    let line: Vec<_> = (0..vertices).map(|at| format!("{:.3} {y}", x(at))).collect();
    wkt(format!("LINESTRING ({})", line.join(",")), buffer)
}

/// The reason in a status's details.
pub fn reason(status: &Status) -> String {
    status.get_details_error_info().map(|info| info.reason).unwrap_or_default()
}

impl Server {
    /// A collection of two dimensions, whose points lie in rows of 1,000 from the origin on.
    pub async fn create_grid(&self, name: &str, count: i64) -> Handle {
        let set = self.create(name, 2, Metric::Euclidean).await;
        for first in (0..count).step_by(100_000) {
            let ids = first..count.min(first + 100_000);
            let coordinates = ids.clone().flat_map(|id| [(id % 1000) as f64, (id / 1000) as f64]);
            let columns = UpsertBatchRequest {
                coordinates: coordinates.collect(),
                numeric_ids: ids.collect(),
                ..Default::default()
            };
            set.upsert_batch(columns).await.unwrap();
        }
        set
    }

    pub async fn until_it_logs(&self, text: &str) {
        eventually(&format!("the log said {text:?}"), async || self.log().contains(text)).await;
    }

    /// Waits until it uses next to no processor time. Linux only.
    pub async fn until_idle(&self) {
        eventually("the server was idle", async || {
            let before = cpu_seconds(self.pid());
            tokio::time::sleep(Duration::from_millis(500)).await;
            cpu_seconds(self.pid()) - before < 0.05
        })
        .await;
    }
}
