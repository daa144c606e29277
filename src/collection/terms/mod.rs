//! The index of a segment's attributes.
//!
//! A *term* is one key with one value. A nested key is a key of its own, and so are the items of a
//! list. A text that is a time with an offset has a second term, for its instant.
//!
//! Terms are numbered in order of key, then type, then value, so any comparison is a range of
//! terms. Each row lists its terms and each term its rows. Keys and values are not copied: a term
//! points into the attributes of its first row. So the index takes at most 40 bytes or so per value,
//! however many different keys there are.

mod dictionary;
mod index;
mod intern;
mod key;
mod set;

pub use dictionary::{Dictionary, KeyTerms};
pub use index::Terms;
#[cfg(test)]
pub use intern::COMPARISONS;
pub use set::TermSet;
