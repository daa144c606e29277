//! Dividing ids among nodes by their hash.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

/// The most shards in one layout.
pub const MAX_SHARDS: u32 = 256;

/// One past the largest hash.
pub const ALL_HASHES: u128 = 1 << 64;

/// Stored data depends on it, so it can never change.
#[inline]
pub fn hash(id: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot(id)
}

/// One of some equal ranges of hashes, such as `2/3`. The ranges with one count are a *layout*.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shard {
    count: u32,
    /// From 1.
    number: u32,
}

impl Shard {
    pub const WHOLE: Self = Self { count: 1, number: 1 };

    pub fn is_whole(self) -> bool {
        self.count == 1
    }

    /// How many shards its layout has.
    pub fn count(self) -> u32 {
        self.count
    }

    /// All the shards of its layout, in order.
    pub fn layout(self) -> impl Iterator<Item = Self> {
        (1..=self.count).map(move |number| Self { number, ..self })
    }

    pub fn hashes(self) -> Range<u128> {
        let end_of = |number: u32| (u128::from(number) * ALL_HASHES).div_ceil(self.count.into());
        end_of(self.number - 1)..end_of(self.number)
    }

    pub fn overlaps(self, hashes: &Range<u128>) -> bool {
        let own = self.hashes();
        own.start < hashes.end && hashes.start < own.end
    }

    #[inline]
    pub fn holds(self, id: &[u8]) -> bool {
        self.is_whole() || self.holds_hash(hash(id))
    }

    #[inline]
    fn holds_hash(self, hash: u64) -> bool {
        (u128::from(hash) * u128::from(self.count)) >> 64 == u128::from(self.number - 1)
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.number, self.count)
    }
}

/// The text is not `I/N`.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("expected I/N, such as 2/3, with I from 1 to N and N at most {MAX_SHARDS}")]
pub struct NotAShard;

impl FromStr for Shard {
    type Err = NotAShard;

    fn from_str(text: &str) -> Result<Self, NotAShard> {
        let (number, count) = text.split_once('/').ok_or(NotAShard)?;
        let number = number.parse().map_err(|_| NotAShard)?;
        let count = count.parse().map_err(|_| NotAShard)?;
        let is_valid = (1..=count).contains(&number) && count <= MAX_SHARDS;
        is_valid.then_some(Self { count, number }).ok_or(NotAShard)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_that_of_the_reference_implementation_of_xxh3() {
        assert_eq!(hash(b"a"), 0xe6c6_32b6_1e96_4e1f);
        assert_eq!(hash(b"2988507"), 0xc091_7971_9bc6_a9f3);
        assert_eq!(hash(&[b'x'; 256]), 0xd1d0_5738_849b_aec9);
    }

    #[test]
    fn the_shards_of_a_layout_hold_every_hash_once() {
        for count in 1..=MAX_SHARDS {
            let mut next = 0;
            for shard in (Shard { count, number: 1 }).layout() {
                let Range { start, end } = shard.hashes();
                assert_eq!(start, next);
                assert!(shard.holds_hash(start as u64) && shard.holds_hash((end - 1) as u64));
                assert!(start == 0 || !shard.holds_hash(start as u64 - 1));
                assert!(end == ALL_HASHES || !shard.holds_hash(end as u64));
                assert_eq!(shard.to_string().parse(), Ok(shard));
                next = end;
            }
            assert_eq!(next, ALL_HASHES);
        }
    }

    #[test]
    fn only_a_number_and_a_count_name_a_shard() {
        for text in ["", "1", "0/3", "4/3", "1/0", "1/257", "-1/3", "1/3/3", "a/b", "1 / 3"] {
            assert_eq!(text.parse::<Shard>(), Err(NotAShard), "{text}");
        }
    }
}
