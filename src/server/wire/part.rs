//! The header that makes a node answer for its own points alone.

use std::fmt;

use tonic::codegen::http::HeaderMap;

use crate::kdtree::{Metric, Schema};
use crate::support::shard::Shard;

pub const HEADER: &str = "nigh-part";

/// What the node that took a client's call takes another node to be. That node checks all of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Part {
    /// The id of the group's stream.
    pub group: u64,
    pub shard: Shard,
    /// It must first have applied every write up to this one.
    pub revision: u64,
    /// Of the collection that is read, if there is one.
    pub schema: Option<Schema>,
}

impl Part {
    /// Stands for a header that cannot be read. No node is in its group.
    const MALFORMED: Self = Self { group: 0, shard: Shard::WHOLE, revision: 0, schema: None };

    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let text = headers.get(HEADER)?.to_str().ok();
        Some(text.and_then(Self::parse).unwrap_or(Self::MALFORMED))
    }

    /// Ignores the words that a later release may add.
    fn parse(text: &str) -> Option<Self> {
        let mut words = text.split(' ');
        let group = u64::from_str_radix(words.next()?, 16).ok()?;
        let shard = words.next()?.parse().ok()?;
        let revision = words.next()?.parse().ok()?;
        let schema = match words.next()?.split_once(':') {
            None => None,
            Some((dimensions, metric)) => {
                let metric = Metric::from_code(metric.parse().ok()?)?;
                Some(Schema::new(dimensions.parse().ok()?, metric).ok()?)
            }
        };
        Some(Self { group, shard, revision, schema })
    }
}

impl fmt::Display for Part {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:x} {} {} ", self.group, self.shard, self.revision)?;
        match self.schema {
            Some(schema) => write!(out, "{}:{}", schema.dimensions(), schema.metric().code()),
            None => out.write_str("-"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_keeps_its_format() {
        for text in ["1f 2/3 7 -", "ffffffffffffffff 1/1 0 2:4"] {
            assert_eq!(Part::parse(text).unwrap().to_string(), text);
            assert_eq!(Part::parse(&format!("{text} more")), Part::parse(text));
        }
        for text in ["", "1f 2/3 7", "1f 4/3 7 -", "1f 2/3 -7 -", "1f 2/3 7 3:4", "1f 2/3 7 2:9"] {
            assert_eq!(Part::parse(text), None, "{text}");
        }
    }
}
