//! The counters and histograms, which are gathered as things happen.

use std::time::Duration;

use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry,
};
use tonic::Code;

use super::methods::METHODS;
use crate::server::wire::status;
use crate::support::timing::{Observer, Task};

const TASKS: [(Task, &str, &str); 4] = [
    (Task::Sync, "nigh_sync_seconds", "Time to make a commit durable."),
    (Task::Rebuild, "nigh_rebuild_seconds", "Time to rebuild the trees that a commit wrote to."),
    (Task::Merge, "nigh_merge_seconds", "Time to merge trees in the background."),
    (
        Task::Compaction,
        "nigh_compaction_seconds",
        "Time from the start of a compaction to its end.",
    ),
];

/// Seconds, from 25 µs to about two minutes.
fn timing(name: &str, help: &str) -> HistogramOpts {
    HistogramOpts::new(name, help).buckets((0..15).map(|step| 25e-6 * 3f64.powi(step)).collect())
}

/// The metrics of one server. Any thread may add to them.
pub struct Metrics {
    calls: IntCounterVec,
    seconds: HistogramVec,
    /// By method, looked up once so that a call that succeeds takes no lock.
    by_method: Vec<(IntCounter, Histogram)>,
    by_task: Vec<(Task, Histogram)>,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let calls = Opts::new("nigh_calls_total", "Calls ended.");
        let calls = IntCounterVec::new(calls, &["method", "status"])?;
        let seconds = timing("nigh_call_seconds", "Time from a call's start to its end.");
        let seconds = HistogramVec::new(seconds, &["method"])?;
        let mut by_method = Vec::new();
        for method in METHODS {
            let successes = calls.with_label_values(&[method.name, status::name(Code::Ok)]);
            by_method.push((successes, seconds.with_label_values(&[method.name])));
        }
        let mut by_task = Vec::new();
        for (task, name, help) in TASKS {
            by_task.push((task, Histogram::with_opts(timing(name, help))?));
        }
        Ok(Self { calls, seconds, by_method, by_task })
    }

    /// `method` is an index in [`METHODS`].
    pub fn record_call(&self, method: usize, code: Code, elapsed: Duration) {
        let (successes, seconds) = &self.by_method[method];
        seconds.observe(elapsed.as_secs_f64());
        match code {
            Code::Ok => successes.inc(),
            _ => self.calls.with_label_values(&[METHODS[method].name, status::name(code)]).inc(),
        }
    }

    /// What the database reports its timings to.
    pub fn observer(&self) -> Observer {
        let by_task = self.by_task.clone();
        Observer::new(move |task, duration| {
            if let Some((_, histogram)) = by_task.iter().find(|(its, _)| *its == task) {
                histogram.observe(duration.as_secs_f64());
            }
        })
    }

    pub fn register_in(&self, registry: &Registry) -> prometheus::Result<()> {
        registry.register(Box::new(self.calls.clone()))?;
        registry.register(Box::new(self.seconds.clone()))?;
        for (_, histogram) in &self.by_task {
            registry.register(Box::new(histogram.clone()))?;
        }
        Ok(())
    }
}
