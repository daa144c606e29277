mod conditions;
mod costs;
mod events;
mod expressions;
mod histories;
mod inputs;
mod merges;
mod reads;

use std::ops::Range;
use std::sync::Arc;

use prost::Message;
use prost_types::Struct;

use super::*;
use crate::geometry::Region;
use crate::kdtree::{Metric, Schema};
use crate::testing::knn;

fn on_a_line() -> Schema {
    Schema::new(1, Metric::Euclidean).unwrap()
}

/// Points whose numbers are both their ids and their places on a line.
fn line(numbers: Range<u32>, attributes: impl Fn(u32) -> Vec<u8>) -> Points {
    let mut points = Points::new(on_a_line());
    for at in numbers {
        points.push(at.to_string().as_bytes(), [at.into()], &attributes(at), Time::NEVER);
    }
    points
}

fn bare_line(numbers: Range<u32>) -> Points {
    line(numbers, |_| Vec::new())
}

fn attribute(key: &str, value: impl Into<prost_types::Value>) -> Vec<u8> {
    Struct { fields: [(key.into(), value.into())].into() }.encode_to_vec()
}

fn ids(numbers: Range<u32>) -> Blobs {
    numbers.map(|at| at.to_string()).collect()
}

fn editor_of(points: &Points) -> Editor {
    let mut editor = Editor::new(points.schema, Tuning::default());
    editor.upsert(points);
    editor.snapshot();
    editor
}

fn snapshot_of(points: &Points) -> Arc<Snapshot> {
    Arc::new(editor_of(points).snapshot())
}

fn filtered(snapshot: &Arc<Snapshot>, expression: &str, region: Option<Region>) -> View {
    let condition = Condition::compile(expression, &[]).unwrap();
    View::filtered(Arc::clone(snapshot), Some(Arc::new(Filter::new(condition, region))))
}

#[derive(Debug, PartialEq)]
enum Refused {
    TooManyEvents,
    TooLarge,
    Stopped,
}

impl From<super::events::TooManyEvents> for Refused {
    fn from(_: super::events::TooManyEvents) -> Self {
        Self::TooManyEvents
    }
}

impl From<super::TooLarge> for Refused {
    fn from(_: super::TooLarge) -> Self {
        Self::TooLarge
    }
}

impl From<crate::support::stop::Stopped> for Refused {
    fn from(_: crate::support::stop::Stopped) -> Self {
        Self::Stopped
    }
}
