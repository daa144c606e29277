//! Metrics and dimensions, as the command line spells them.

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::proto;
use crate::collection::{Metric, Schema};

const METRICS: [(&str, Metric, proto::Metric); 4] = [
    ("haversine", Metric::Haversine, proto::Metric::Haversine),
    ("euclidean", Metric::Euclidean, proto::Metric::Euclidean),
    ("manhattan", Metric::Manhattan, proto::Metric::Manhattan),
    ("chebyshev", Metric::Chebyshev, proto::Metric::Chebyshev),
];

pub fn parse_metric(name: &str) -> Result<Metric> {
    let found = METRICS.iter().find(|(its, ..)| its.eq_ignore_ascii_case(name));
    Ok(found.context("expected haversine, euclidean, manhattan or chebyshev")?.1)
}

pub fn metric_parser() -> impl TypedValueParser<Value = Metric> {
    PossibleValuesParser::new(METRICS.map(|(name, ..)| name)).try_map(|name| parse_metric(&name))
}

pub fn metric_name(metric: Metric) -> &'static str {
    METRICS.iter().find(|(_, its, _)| *its == metric).map_or("", |(name, ..)| name)
}

pub fn describe(schema: Schema) -> String {
    match schema.metric() {
        Metric::Haversine => "haversine".into(),
        other => format!("{}-D {}", schema.dimensions(), metric_name(other)),
    }
}

pub fn schema_of(collection: &proto::Collection) -> Result<Schema> {
    let found = METRICS.iter().find(|(.., its)| *its == collection.metric());
    let (_, metric, _) =
        found.context("the collection has a metric that is newer than this nigh")?;
    Ok(Schema::new(collection.dimensions.into(), *metric)?)
}

pub fn creation(name: &str, schema: Schema) -> proto::CreateCollectionRequest {
    let metric = METRICS.iter().find(|(_, its, _)| *its == schema.metric());
    proto::CreateCollectionRequest {
        name: name.into(),
        dimensions: schema.dimensions() as i32,
        metric: metric.map_or(0, |(.., code)| *code as i32),
    }
}
