//! Random numbers for ids and for pauses. They need not be secret.

use std::hash::{BuildHasher, RandomState};

pub fn random() -> u64 {
    RandomState::new().hash_one(std::process::id())
}
