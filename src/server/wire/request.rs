//! Checking the fields of requests.

use std::ops::RangeInclusive;
use std::time::Duration;

use tonic::codegen::http::HeaderMap;

use super::proto;
use crate::collection::{Knn, LastSeen, Nearest, check_id, check_name};
use crate::geometry::check_distance;
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::Invalid;

/// The largest k of a KnnBatch.
pub const MAX_BATCH_K: i32 = 1000;

pub fn schema(request: &proto::CreateCollectionRequest) -> Result<Schema, Invalid> {
    let code = if request.metric == 0 { proto::Metric::Euclidean.into() } else { request.metric };
    let unknown = || Invalid::new("metric", format!("got {code}, expected a Metric from 0 to 5"));
    Schema::new(request.dimensions.into(), Metric::from_code(code).ok_or_else(unknown)?)
}

pub fn name<'a>(field: &str, name: &'a (impl AsRef<[u8]> + ?Sized)) -> Result<&'a str, Invalid> {
    check_name(name.as_ref()).map_err(|invalid| invalid.within(field))
}

pub fn bounded(field: &str, value: i32, range: RangeInclusive<i32>) -> Result<usize, Invalid> {
    if !range.contains(&value) {
        let (least, most) = range.into_inner();
        return Err(Invalid::new(field, format!("got {value}, expected {least} to {most}")));
    }
    Ok(value as usize)
}

pub fn min_revision(value: i64) -> Result<u64, Invalid> {
    let negative = |_| Invalid::new("min_revision", format!("got {value}, expected 0 or more"));
    value.try_into().map_err(negative)
}

pub fn max_distance(value: Option<f64>) -> Result<Option<f64>, Invalid> {
    value.map(|value| check_distance("max_distance", value)).transpose()
}

pub fn point(field: &str, coordinates: &[f64], schema: Schema) -> Result<(), Invalid> {
    schema.check_point(coordinates).map_err(|invalid| invalid.within(field))
}

pub fn knn(request: proto::KnnRequest, schema: Schema) -> Result<Knn, Invalid> {
    point("query", &request.query, schema)?;
    let max_distance = max_distance(request.max_distance)?;
    let k = match request.k {
        0 if max_distance.is_some() => usize::MAX,
        k @ 1.. => k as usize,
        k => {
            return Err(Invalid::new(
                "k",
                format!("got {k}, expected 1 or more, or unset with max_distance"),
            ));
        }
    };
    let after = request.after.map(|after| {
        let id = after.point.unwrap_or_default().id.into_bytes();
        check_id(&id).map_err(|invalid| invalid.within("after.point.id"))?;
        Ok(LastSeen { distance: check_distance("after.distance", after.distance)?, id })
    });
    Ok(Knn { coordinates: request.query, k, max_distance, after: after.transpose()? })
}

/// The queries of a batch, as one [`Knn`] with all their coordinates.
pub fn knn_batch(request: proto::KnnBatchRequest, schema: Schema) -> Result<Knn, Invalid> {
    schema.check_points(&request.queries).map_err(|invalid| invalid.within("queries"))?;
    let max_distance = max_distance(request.max_distance)?;
    let k = match request.k {
        0 if max_distance.is_some() => usize::MAX,
        k @ 1..=MAX_BATCH_K => k as usize,
        k => {
            let problem =
                format!("got {k}, expected 1 to {MAX_BATCH_K}, or unset with max_distance");
            return Err(Invalid::new("k", problem));
        }
    };
    Ok(Knn { coordinates: request.queries, k, max_distance, after: None })
}

/// What a live k-nearest list follows, or `None` for a geofence.
pub fn watched(query: Vec<f64>, k: i32, schema: Schema) -> Result<Option<Nearest>, Invalid> {
    if query.is_empty() && k == 0 {
        return Ok(None);
    }
    point("query", &query, schema)?;
    Ok(Some(Nearest { coordinates: query, k: bounded("k", k, 1..=1000)? }))
}

pub fn heartbeat(given: prost_types::Duration) -> Result<Duration, Invalid> {
    /// The 10,000 years that a protobuf duration can hold.
    const MAX_SECONDS: i64 = 315_576_000_000;
    let prost_types::Duration { seconds, nanos } = given;
    if !(1..=MAX_SECONDS).contains(&seconds) || !(0..1_000_000_000).contains(&nanos) {
        let problem =
            format!("got {seconds} s and {nanos} ns, expected a duration of at least 1 s");
        return Err(Invalid::new("heartbeat", problem));
    }
    Ok(Duration::new(seconds as u64, nanos as u32))
}

/// How long the client will wait, from the `grpc-timeout` header.
pub fn timeout(headers: &HeaderMap) -> Option<Duration> {
    let header = headers.get("grpc-timeout")?.to_str().ok()?;
    let (amount, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(amount.parse().ok()?)
}
