//! The hash of ids and attributes.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::fast::RandomState;

/// Its seed is random, so clients cannot aim for collisions.
#[inline]
pub fn hasher() -> impl Hasher {
    static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    SEED.build_hasher()
}

/// One hash of an id serves every segment.
#[inline]
pub fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = hasher();
    hasher.write(bytes);
    hasher.finish()
}
