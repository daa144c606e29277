//! The flags that give the parts of one point.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use prost_types::value::Kind;
use prost_types::{Struct, Value};

use super::query::{Place, assignment};
use super::units;
use crate::formats::read::parse_value;

/// A point's position, attributes and lifetime.
#[derive(Args)]
pub struct PointParts {
    #[command(flatten)]
    pub place: Place,
    /// The attributes, as a JSON object
    #[arg(long, value_name = "JSON", value_parser = object)]
    attributes: Option<Struct>,
    /// One attribute; a value that is not JSON is text
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, Value)>,
    /// How long the point lasts, such as 30s or 2h
    #[arg(long, value_name = "TIME", value_parser = units::time)]
    ttl: Option<Duration>,
}

fn object(text: &str) -> Result<Struct> {
    let Some(Kind::StructValue(object)) = parse_value(text)?.kind else {
        bail!("expected a JSON object")
    };
    Ok(object)
}

impl PointParts {
    /// `None` if no flag gives any.
    pub fn attributes(&self) -> Option<Struct> {
        let mut attributes = self.attributes.clone();
        if !self.set.is_empty() {
            attributes.get_or_insert_default().fields.extend(self.set.iter().cloned());
        }
        attributes
    }

    pub fn ttl(&self) -> Result<Option<prost_types::Duration>> {
        Ok(self.ttl.map(TryInto::try_into).transpose()?)
    }
}
