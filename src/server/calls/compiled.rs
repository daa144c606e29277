//! Compiling a request's filter where that holds up no other call.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::Semaphore;
use tonic::Status;

use super::streaming::inline_unless;
use crate::collection::{Condition, Filter, Snapshot, View};
use crate::database;
use crate::geometry::read::ShapeLimits;
use crate::kdtree::Schema;
use crate::server::wire::filter_cache::{self, Refusal};

/// A filter up to this size takes microseconds to compile, and little more than none to test.
const INLINE_BYTES: usize = 512;

/// Parsing takes far more memory than its input, so the longer requests are, the fewer are parsed at
/// once. Each size has its own permits, so that no request waits behind much longer ones.
pub struct Permits([Semaphore; 4]);

impl Permits {
    pub const fn new() -> Self {
        Self([
            Semaphore::const_new(64),
            Semaphore::const_new(8),
            Semaphore::const_new(2),
            Semaphore::const_new(1),
        ])
    }

    pub fn for_len(&self, len: usize) -> &Semaphore {
        match len {
            ..4096 => &self.0[0],
            4096..65_536 => &self.0[1],
            65_536..262_144 => &self.0[2],
            _ => &self.0[3],
        }
    }
}

static PERMITS: Permits = Permits::new();

/// Whether looking up all of its keys takes more than some microseconds.
fn is_long(condition: &Condition) -> bool {
    condition.memory() > 8 * INLINE_BYTES
}

/// A request's filter, compiled.
#[derive(Clone, Default)]
pub struct Compiled {
    pub filter: Option<Arc<Filter>>,
    is_heavy: bool,
}

impl Compiled {
    /// `field` names the filter in errors.
    pub async fn new(
        field: &str,
        encoded: Bytes,
        schema: Schema,
        limits: ShapeLimits,
    ) -> Result<Self, Status> {
        let is_long = encoded.len() > INLINE_BYTES;
        let known = is_long.then(|| filter_cache::find(&encoded, schema)).flatten();
        let filter = if let Some(filter) = known {
            filter
        } else {
            let permit =
                if is_long { PERMITS.for_len(encoded.len()).acquire().await.ok() } else { None };
            let work = move || {
                let _permit = permit;
                filter_cache::find_or_compile(&encoded, schema, limits)
            };
            match inline_unless(is_long, work).await? {
                Ok(filter) => filter,
                Err(Refusal::Invalid(invalid)) => return Err(invalid.within(field).into()),
                Err(Refusal::Exhausted(exhausted)) => return Err(exhausted.into()),
            }
        };
        let is_heavy = is_long || filter.may_be_slow();
        Ok(Self { filter: (!filter.is_blank()).then_some(filter), is_heavy })
    }

    /// `None` unless the filter is valid, and so short and simple that all its work is done on the runtime.
    pub fn if_light(encoded: &[u8], schema: Schema, limits: ShapeLimits) -> Option<Self> {
        let filter = match encoded.len() {
            0 => return Some(Self::default()),
            1..=INLINE_BYTES => filter_cache::find_or_compile(encoded, schema, limits).ok()?,
            _ => return None,
        };
        (!filter.may_be_slow())
            .then(|| Self { filter: (!filter.is_blank()).then_some(filter), is_heavy: false })
    }

    /// What is probably mistaken about it, given some points.
    pub async fn warnings(&self, snapshot: &Arc<Snapshot>) -> Result<Vec<String>, Status> {
        let Some(filter) = self.filter.clone() else { return Ok(Vec::new()) };
        let snapshot = Arc::clone(snapshot);
        let is_long = self.is_heavy && filter.condition.as_deref().is_some_and(is_long);
        inline_unless(is_long, move || filter.warnings(&snapshot)).await
    }

    pub async fn bind(&self, snapshot: Arc<Snapshot>) -> Result<View, Status> {
        let filter = self.filter.clone();
        let bind = move || {
            let filter = filter.map(|filter| filter.among(&snapshot.zones)).transpose()?;
            Ok::<_, database::Error>(View::filtered(snapshot, filter))
        };
        Ok(inline_unless(self.is_heavy, bind).await??)
    }

    /// The work that a search may do on a runtime thread, where it holds up other calls: some tens
    /// of microseconds. A longer one starts over on a thread of its own.
    pub fn inline_budget(&self) -> usize {
        if self.is_heavy { 0 } else { 2000 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kdtree::Metric;
    use crate::server::wire::fields;
    use crate::support::protobuf::put_bytes;

    fn filter_of(len: usize) -> Bytes {
        let mut encoded = Vec::new();
        put_bytes(
            &mut encoded,
            fields::filter::EXPRESSION,
            format!("a = '{}'", "x".repeat(len)).as_bytes(),
        );
        encoded.into()
    }

    #[tokio::test]
    async fn a_filter_does_not_wait_behind_much_longer_ones() {
        let schema = Schema::new(1, Metric::Euclidean).unwrap();
        let longest = PERMITS.for_len(1 << 20);
        let _all = longest.acquire_many(longest.available_permits() as u32).await.unwrap();
        for len in [600, 20_000] {
            let compiling = Compiled::new("filter", filter_of(len), schema, ShapeLimits::NONE);
            let in_time = tokio::time::timeout(std::time::Duration::from_secs(60), compiling).await;
            assert!(in_time.unwrap().unwrap().filter.is_some());
        }
    }
}
