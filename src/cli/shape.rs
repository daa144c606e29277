//! Metrics and dimensions, as the command line spells them.

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::proto;
use crate::collection::{Metric, Schema};
use crate::server::{metric_code, metric_of_code};

const METRICS: [(&str, Metric); 4] = [
    ("haversine", Metric::Haversine),
    ("euclidean", Metric::Euclidean),
    ("manhattan", Metric::Manhattan),
    ("chebyshev", Metric::Chebyshev),
];

pub fn parse_metric(name: &str) -> Result<Metric> {
    let found = METRICS.iter().find(|(its, _)| its.eq_ignore_ascii_case(name));
    Ok(found.context("expected haversine, euclidean, manhattan or chebyshev")?.1)
}

pub fn metric_parser() -> impl TypedValueParser<Value = Metric> {
    PossibleValuesParser::new(METRICS.map(|(name, _)| name)).try_map(|name| parse_metric(&name))
}

pub fn metric_name(metric: Metric) -> &'static str {
    METRICS.iter().find(|(_, its)| *its == metric).map_or("", |(name, _)| name)
}

pub fn describe(schema: Schema) -> String {
    match schema.metric() {
        Metric::Haversine => "haversine".into(),
        other => format!("{}-D {}", schema.dimensions(), metric_name(other)),
    }
}

pub fn schema_of(collection: &proto::Collection) -> Result<Schema> {
    let metric = metric_of_code(collection.metric)
        .context("the collection has a metric that is newer than this nigh")?;
    Ok(Schema::new(collection.dimensions.into(), metric)?)
}

pub fn creation(name: &str, schema: Schema) -> proto::CreateCollectionRequest {
    proto::CreateCollectionRequest {
        name: name.into(),
        dimensions: schema.dimensions() as i32,
        metric: metric_code(schema.metric()),
    }
}
