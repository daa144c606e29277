//! `nigh cluster`.

use anyhow::{Result, ensure};
use clap::Args;
use prost_types::Value;

use crate::cli::flags::Output;
use crate::cli::flags::connect::{Connect, explain};
use crate::client::proto::Node;
use crate::formats::write::RowPrinter;
use crate::support::terminal::{escaped, tell};

const COLUMNS: [&str; 8] = [
    "range",
    "address",
    "state",
    "has_spare",
    "point_count",
    "revision",
    "lag_messages",
    "lag_seconds",
];

#[derive(Args)]
#[command(after_help = "\
It exits with 1 if no serving node has some range, or if some node cannot be reached.

Examples:
  nigh cluster --server http://any-node:50051
  nigh cluster --format json")]
pub struct Cluster {
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connect: Connect,
}

impl Cluster {
    pub async fn run(self) -> Result<()> {
        let mut printer =
            RowPrinter::new(self.output.format, COLUMNS.map(String::from).into(), false)?;
        let group = self.connect.client().await?.list_nodes().await.map_err(explain)?;
        for node in &group.nodes {
            let has_spare = !group.ranges_without_spare.contains(&node.range)
                && !group.missing_ranges.contains(&node.range);
            printer.push(row(node, has_spare), None)?;
        }
        printer.finish()?;
        if !group.ranges_without_spare.is_empty() {
            let ranges = group.ranges_without_spare.join(", ");
            tell(format_args!("warning: there is no spare node for {}", escaped(&ranges)));
        }
        let unreachable = group.nodes.iter().filter(|node| node.unreachable);
        let unreachable: Vec<_> =
            unreachable.map(|node| format!("{} at {}", node.range, node.address)).collect();
        ensure!(
            unreachable.is_empty(),
            "other nodes cannot reach {}; give such a node an --advertise that leads to it",
            escaped(&unreachable.join(", "))
        );
        ensure!(
            group.missing_ranges.is_empty(),
            "no serving node has {}, so the reads that need that fail; start a node with that --shard",
            escaped(&group.missing_ranges.join(", "))
        );
        Ok(())
    }
}

fn row(node: &Node, has_spare: bool) -> Vec<Value> {
    let state = match node {
        Node { serving: false, .. } => "catching up",
        Node { unreachable: true, .. } => "unreachable",
        Node { following: false, .. } => "not following",
        _ => "serving",
    };
    let counts = [node.point_count, node.revision, node.lag_messages].map(|count| count as f64);
    let lag_seconds = (node.lag_seconds * 1e3).round() / 1e3;
    let texts = [&node.range, &node.address, state].map(Value::from);
    let numbers = counts.into_iter().chain([lag_seconds]).map(Value::from);
    texts.into_iter().chain([has_spare.into()]).chain(numbers).collect()
}
