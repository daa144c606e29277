//! Keeping compiled filters, so that one that repeats is parsed and prepared once, and counting their memory.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use foldhash::fast::RandomState;
use hashlink::LruCache;

use super::fields::filter::{BALL, BOUNDS};
use super::filter::{check_all_known, compile};
use crate::collection::Filter;
use crate::geometry::read::ShapeLimits;
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::mutex::lock;
use crate::support::protobuf::Fields;
use crate::support::quota::{Exhausted, Quota, Reservation, Resource};
use crate::support::stop;

/// Filters up to this size have a cache of their own. Many occur only once, such as a polygon around
/// each user, and would push out the long ones, which are worth far more.
const SHORT_BYTES: usize = 512;

/// What an entry takes besides its filter and its source.
const ENTRY_BYTES: usize = 256;

static SHORT: LazyLock<Cache> = LazyLock::new(|| Cache::new(1 << 20));
static LONG: LazyLock<Cache> = LazyLock::new(|| Cache::new(0));

/// A filter that takes up to this much is bounded by the limit on open calls alone.
const UNCHARGED_BYTES: usize = 32 << 10;
/// The memory for filters is at least this, which holds two buffered shapes of 100,000
/// vertices. At most [`MAX_CACHE_BYTES`] of it are for those that no call is using.
const MIN_MEMORY: usize = 32 << 20;
const MAX_CACHE_BYTES: usize = 64 << 20;

/// Counts every large filter, whether a call or the cache has it.
static MEMORY: OnceLock<Arc<Quota>> = OnceLock::new();

/// Why a request's filter cannot be used.
#[derive(Debug)]
pub enum Refusal {
    Invalid(Invalid),
    Exhausted(Exhausted),
}

/// Sets the memory for large filters. Until then, none is kept or counted.
pub fn set_limit(bytes: usize) {
    MEMORY.get_or_init(|| Quota::new(bytes.max(MIN_MEMORY), Resource::FilterMemory));
    lock(&LONG.entries).budget = MAX_CACHE_BYTES.min(bytes / 2);
}

/// Counts a new filter, and drops filters from the cache to make room for it.
fn charge(quota: &Arc<Quota>, bytes: usize) -> Result<Reservation, Exhausted> {
    loop {
        if let Ok(reservation) = quota.reserve(bytes) {
            return Ok(reservation);
        }
        if !LONG.remove_oldest() && !SHORT.remove_oldest() {
            break;
        }
    }
    // One filter is let through however large it is, since its size has a limit of its own.
    if quota.used() == 0 {
        return Ok(quota.force_reserve(bytes));
    }
    Err(quota.refusal(0))
}

fn cache_for(encoded: &[u8]) -> &'static Cache {
    if encoded.len() <= SHORT_BYTES { &SHORT } else { &LONG }
}

/// The filter, if it has been compiled lately.
pub fn find(encoded: &[u8], schema: Schema) -> Option<Arc<Filter>> {
    cache_for(encoded).get(encoded, schema)
}

/// Compiles an encoded `Filter`, unless that has been done lately.
pub fn find_or_compile(
    encoded: &[u8],
    schema: Schema,
    limits: ShapeLimits,
) -> Result<Arc<Filter>, Refusal> {
    find_or_compile_with(encoded, schema, limits, |quota, bytes| {
        charge(quota, bytes).map_err(Refusal::Exhausted)
    })
}

fn find_or_compile_with<E: From<Invalid>>(
    encoded: &[u8],
    schema: Schema,
    limits: ShapeLimits,
    charge: impl FnOnce(&Arc<Quota>, usize) -> Result<Reservation, E>,
) -> Result<Arc<Filter>, E> {
    if is_only_a_ball_or_box(encoded) {
        return Ok(Arc::new(compile(encoded, schema, limits)?));
    }
    if let Some(filter) = find(encoded, schema) {
        return Ok(filter);
    }
    // Compiling works out the constant parts. If that were stopped, a wrong filter would be kept.
    let mut filter = stop::never(|| compile(encoded, schema, limits))?;
    if let Some(quota) = MEMORY.get() {
        let bytes = filter.memory();
        let reservation =
            if bytes > UNCHARGED_BYTES { charge(quota, bytes)? } else { quota.force_reserve(0) };
        filter.charge = Some(Arc::new(reservation));
    }
    let filter = Arc::new(filter);
    cache_for(encoded).insert(encoded, schema, &filter);
    Ok(filter)
}

impl From<Invalid> for Refusal {
    fn from(invalid: Invalid) -> Self {
        Self::Invalid(invalid)
    }
}

/// Those are made more quickly than they are looked up, and seldom repeat.
fn is_only_a_ball_or_box(encoded: &[u8]) -> bool {
    Fields(encoded).all(|field| matches!(field, Ok((BALL | BOUNDS, _))))
}

/// For the filter of a write that another replica has accepted, perhaps with a higher limit.
pub fn compile_replicated_filter(encoded: &[u8], schema: Schema) -> Result<Arc<Filter>, Invalid> {
    check_all_known(encoded)?;
    find_or_compile_with(encoded, schema, ShapeLimits::NONE, |quota, bytes| {
        Ok(charge(quota, bytes).unwrap_or_else(|_| quota.force_reserve(bytes)))
    })
}

/// The most recently used filters that fit in some memory. Any thread may use it.
struct Cache {
    hasher: RandomState,
    entries: Mutex<Entries>,
}

struct Entries {
    /// By the hash of the source and the schema, so that no long source is read under the lock.
    by_hash: LruCache<u64, Arc<Entry>>,
    bytes: usize,
    budget: usize,
}

struct Entry {
    /// A copy, since the request's own bytes would keep all of the request in memory.
    source: Box<[u8]>,
    schema: Schema,
    filter: Arc<Filter>,
    bytes: usize,
}

impl Cache {
    fn new(budget: usize) -> Self {
        let entries = Entries { by_hash: LruCache::new_unbounded(), bytes: 0, budget };
        Self { hasher: RandomState::default(), entries: Mutex::new(entries) }
    }

    fn get(&self, source: &[u8], schema: Schema) -> Option<Arc<Filter>> {
        let hash = self.hasher.hash_one((source, schema));
        let entry = Arc::clone(lock(&self.entries).by_hash.get(&hash)?);
        (entry.schema == schema && *entry.source == *source).then(|| Arc::clone(&entry.filter))
    }

    /// Returns false if it is empty.
    fn remove_oldest(&self) -> bool {
        let mut entries = lock(&self.entries);
        let Some((_, entry)) = entries.by_hash.remove_lru() else { return false };
        entries.bytes -= entry.bytes;
        // The entry is freed after the lock is released.
        drop(entries);
        true
    }

    fn insert(&self, source: &[u8], schema: Schema, filter: &Arc<Filter>) {
        let bytes = ENTRY_BYTES + source.len() + filter.memory();
        let hash = self.hasher.hash_one((source, schema));
        let entry = Entry { source: source.into(), schema, filter: Arc::clone(filter), bytes };
        // Declared before the lock is taken, so that they are freed after it is released.
        let mut removed = Vec::new();
        let mut entries = lock(&self.entries);
        if bytes > entries.budget {
            return;
        }
        entries.bytes += bytes;
        let mut old = entries.by_hash.insert(hash, Arc::new(entry));
        while old.is_some() || entries.bytes > entries.budget {
            let oldest = || Some(entries.by_hash.remove_lru()?.1);
            let Some(entry) = old.take().or_else(oldest) else { break };
            entries.bytes -= entry.bytes;
            removed.push(entry);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kdtree::Metric;
    use crate::server::wire::fields::filter::EXPRESSION;
    use crate::support::protobuf::put_bytes;

    #[test]
    fn a_filter_that_repeats_is_compiled_once_for_each_schema() {
        set_limit(1 << 20);
        let [flat, sphere] = [Metric::Euclidean, Metric::Haversine].map(|it| Schema::new(2, it));
        for len in [1, 10_000] {
            let mut encoded = Vec::new();
            put_bytes(
                &mut encoded,
                EXPRESSION,
                format!("again = '{}'", "x".repeat(len)).as_bytes(),
            );
            let compiled = |schema: &Result<_, Invalid>| {
                find_or_compile(&encoded, schema.clone()?, ShapeLimits::NONE)
            };
            let first = compiled(&flat).unwrap();
            assert!(Arc::ptr_eq(&first, &compiled(&flat).unwrap()));
            assert!(!Arc::ptr_eq(&first, &compiled(&sphere).unwrap()));
        }
    }

    #[test]
    fn a_caller_that_has_left_cannot_spoil_the_filter_that_is_kept() {
        set_limit(1 << 20);
        let schema = Schema::new(1, Metric::Euclidean).unwrap();
        let mut encoded = Vec::new();
        let never_true = format!("'{}b' NOT LIKE '%_b%'", "a".repeat(10_000));
        put_bytes(&mut encoded, EXPRESSION, never_true.as_bytes());
        let expired = stop::Limit::until(std::time::Instant::now());
        let _ = stop::within(expired, || find_or_compile(&encoded, schema, ShapeLimits::NONE));
        assert!(!find(&encoded, schema).unwrap().passes(b"a", &[0.0], &[]));
    }

    #[test]
    fn the_least_recently_used_go_once_the_memory_is_spent() {
        let schema = Schema::new(1, Metric::Euclidean).unwrap();
        let cache = Cache::new(35_000);
        let filter = Arc::default();
        for letter in *b"abbcad" {
            cache.insert(&[letter; 10_000], schema, &filter);
        }
        cache.insert(&[b'e'; 40_000], schema, &filter);
        let is_kept = b"abcd".map(|letter| cache.get(&[letter; 10_000], schema).is_some());
        assert_eq!(is_kept, [true, false, true, true]);
    }
}
