//! The keys of the index, which form a tree.

use std::hash::Hasher;

use crate::collection::hash::hasher;

/// How a key is reached from its parent.
#[derive(Clone, Copy, PartialEq)]
pub enum Step<'a> {
    /// An entry of an object.
    Name(&'a [u8]),
    /// All the items of a list.
    Items,
}

impl Step<'_> {
    #[inline]
    pub fn hash_from(self, parent: u32) -> u64 {
        let mut hasher = hasher();
        hasher.write_u32(parent);
        if let Self::Name(name) = self {
            hasher.write(name);
        }
        hasher.finish()
    }
}

/// A key, as the range of its terms. Its name is read from the first of them.
#[derive(Clone, Copy, Default)]
pub struct Key {
    /// The first term of its parent, or [`Self::TOP`].
    pub parent: u32,
    pub start: u32,
    pub end: u32,
}

impl Key {
    /// The parent of a top-level key.
    pub const TOP: u32 = u32::MAX;
}
