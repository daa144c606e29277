//! Reading a request's `Filter`.

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use tokio::sync::Semaphore;
use tonic::Status;

use super::decode::malformed;
use super::streams::inline_unless;
use super::{proto, request};
use crate::collection::{Condition, Filter, Invalid, Region, Schema, Snapshot, View};
use crate::protobuf::{Field, Fields};

/// A filter up to this size takes microseconds to compile, and little more than none to test.
const INLINE_BYTES: usize = 512;

/// The parser takes far more memory than its input, so the longer filters are, the fewer are compiled
/// at once. Each size has its own turns, so that no filter waits behind much longer ones.
fn permits(len: usize) -> &'static Semaphore {
    static SHORT: Semaphore = Semaphore::const_new(64);
    static MEDIUM: Semaphore = Semaphore::const_new(8);
    static LONG: Semaphore = Semaphore::const_new(2);
    match len {
        ..4096 => &SHORT,
        4096..65_536 => &MEDIUM,
        _ => &LONG,
    }
}

/// A request's filter, compiled.
#[derive(Clone, Default)]
pub struct Compiled {
    pub filter: Option<Arc<Filter>>,
    is_heavy: bool,
}

impl Compiled {
    pub async fn new(encoded: Bytes, schema: Schema, max_vertices: usize) -> Result<Self, Status> {
        let is_heavy = encoded.len() > INLINE_BYTES;
        let turn = if is_heavy { permits(encoded.len()).acquire().await.ok() } else { None };
        let filter =
            inline_unless(is_heavy, move || (compile(&encoded, schema, max_vertices), turn).0)
                .await??;
        Ok(Self { filter, is_heavy })
    }

    pub async fn bind(&self, snapshot: Arc<Snapshot>) -> Result<View, Status> {
        let filter = self.filter.clone();
        inline_unless(self.is_heavy, move || View::filtered(snapshot, filter)).await
    }

    /// The work that a search may do on a runtime thread, where it holds up other calls: some tens
    /// of microseconds. A longer one starts over on a thread of its own.
    pub fn inline_budget(&self) -> usize {
        if self.is_heavy { 0 } else { 2000 }
    }
}

/// `None` for a filter that passes everything.
pub fn compile(
    encoded: &[u8],
    schema: Schema,
    max_vertices: usize,
) -> Result<Option<Arc<Filter>>, Invalid> {
    let filter = read(encoded, schema, max_vertices).map_err(|invalid| invalid.within("filter"))?;
    Ok((filter.condition.is_some() || filter.region.is_some()).then(|| Arc::new(filter)))
}

fn read(encoded: &[u8], schema: Schema, max_vertices: usize) -> Result<Filter, Invalid> {
    let mut expression = "";
    let mut parameters = &[][..];
    let mut region = None;
    for field in Fields(encoded) {
        match field.map_err(|_| malformed(""))? {
            (1, Field::Bytes(text)) => {
                expression = str::from_utf8(text).map_err(|_| malformed("expression"))?
            }
            (2, Field::Bytes(object)) => parameters = object,
            (number @ 3..=5, Field::Bytes(bytes)) => region = Some((number, bytes)),
            (1..=5, _) => return Err(malformed("")),
            _ => {}
        }
    }
    let region = region.map(|(number, bytes)| match number {
        3 => ball(bytes, schema).map_err(|invalid| invalid.within("ball")),
        4 => bounds(bytes, schema).map_err(|invalid| invalid.within("bounds")),
        _ => polygon(bytes, schema, max_vertices).map_err(|invalid| invalid.within("polygon")),
    });
    Ok(Filter {
        region: region.transpose()?,
        condition: Condition::compile(expression, parameters)?,
    })
}

fn ball(encoded: &[u8], schema: Schema) -> Result<Region, Invalid> {
    let ball = proto::Ball::decode(encoded).map_err(|_| malformed(""))?;
    request::point("center", &ball.center, schema)?;
    Ok(Region::ball(schema, &ball.center, request::distance("radius", ball.radius)?))
}

fn bounds(encoded: &[u8], schema: Schema) -> Result<Region, Invalid> {
    let bounds = proto::Bounds::decode(encoded).map_err(|_| malformed(""))?;
    Region::bounds(schema, &bounds.min, &bounds.max)
}

fn polygon(encoded: &[u8], schema: Schema, max_vertices: usize) -> Result<Region, Invalid> {
    let too_many = || {
        Invalid::new(
            "rings",
            format!(
                "got more vertices, expected at most {max_vertices} in all (--max-polygon-vertices)"
            ),
        )
    };
    // Counted first, because an empty ring takes far more memory than wire.
    if Fields(encoded).count() > max_vertices {
        return Err(too_many());
    }
    let polygon = proto::Polygon::decode(encoded).map_err(|_| malformed(""))?;
    let rings: Vec<_> = polygon.rings.into_iter().map(|ring| ring.coordinates).collect();
    if rings.iter().map(Vec::len).sum::<usize>() > max_vertices.saturating_mul(2) {
        return Err(too_many());
    }
    Region::polygon(schema, &rings)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collection::Metric;
    use crate::protobuf::put_bytes;

    fn filter_of(len: usize) -> Bytes {
        let mut encoded = Vec::new();
        put_bytes(&mut encoded, 1, format!("a = '{}'", "x".repeat(len)).as_bytes());
        encoded.into()
    }

    #[tokio::test]
    async fn a_filter_does_not_wait_behind_much_longer_ones() {
        let schema = Schema::new(1, Metric::Euclidean).unwrap();
        let longest = permits(1 << 20);
        let _all = longest.acquire_many(longest.available_permits() as u32).await.unwrap();
        for len in [600, 20_000] {
            let compiling = Compiled::new(filter_of(len), schema, 0);
            let in_time = tokio::time::timeout(std::time::Duration::from_secs(60), compiling).await;
            assert!(in_time.unwrap().unwrap().filter.is_some());
        }
    }
}
