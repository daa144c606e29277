//! `nigh update`.

use anyhow::{Result, bail, ensure};
use clap::Args;
use prost_types::value::Kind;
use prost_types::{Struct, Value};

use crate::cli::flags::collection::CollectionName;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::flags::point::PointParts;
use crate::cli::flags::query::assignment;
use crate::client::proto::{Filter, GetRequest, Point, UpdateRequest};
use crate::support::invalid::quoted;
use crate::support::terminal::tell;

#[derive(Args)]
#[command(after_help = "\
Examples:
  nigh update drivers 7 --at 2.36,48.86
  nigh update drivers 7 --set free=false --only-if free
  nigh update drivers 7 --at 2.36,48.86 --set seen=2026-01-01T08:30:00Z --newer-by seen

What no flag names is kept. It exits with 1 if the point was skipped.")]
pub struct Update {
    #[command(flatten)]
    target: CollectionName,
    /// The point's id
    #[arg(allow_negative_numbers = true)]
    id: String,
    #[command(flatten)]
    parts: PointParts,
    /// Remove this attribute
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,
    /// Skip the point unless, as it is stored, it passes this SQL condition
    #[arg(long, alias = "where", value_name = "CONDITION", allow_hyphen_values = true)]
    only_if: Option<String>,
    /// The value of :NAME in the condition; one that is not JSON is text
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = assignment, requires = "only_if")]
    parameters: Vec<(String, Value)>,
    /// Skip the point unless this attribute, a number or an RFC 3339 time, is later than the stored one
    #[arg(long, value_name = "KEY")]
    newer_by: Option<String>,
    /// Add the point if it does not exist and a place is given
    #[arg(long)]
    create_missing: bool,
    #[command(flatten)]
    connect: Connect,
}

impl Update {
    pub async fn run(self) -> Result<()> {
        let (client, space) = self.target.open(&self.connect).await?;
        let mut point = Point::new(&self.id, self.parts.place.find(&space)?.unwrap_or_default());
        point.attributes = self.parts.attributes();
        for key in &self.unset {
            point = point.with_attribute(key, Kind::NullValue(0));
        }
        let ttl = self.parts.ttl()?;
        ensure!(
            !point.coordinates.is_empty() || point.attributes.is_some() || ttl.is_some(),
            "say what to change, with --at, --set, --unset, --attributes or --ttl"
        );
        let parameters = Some(Struct { fields: self.parameters.iter().cloned().collect() });
        let request = UpdateRequest {
            collection: self.target.collection.clone(),
            points: vec![point],
            ttl,
            only_if: self.only_if.as_ref().map(|sql| Filter { parameters, ..Filter::sql(sql) }),
            newer_by: self.newer_by.clone().unwrap_or_default(),
            create_missing: self.create_missing,
        };
        let answer = client.update(request).await.map_err(explain)?;
        let id = quoted(&self.id);
        if !answer.skipped.is_empty() {
            let lookup = client.get(GetRequest::new(&self.target.collection, [&self.id])).await;
            let is_missing = lookup.is_ok_and(|found| found.points.is_empty());
            bail!("{id} was skipped: {}", self.why_skipped(is_missing));
        }
        tell(format_args!("updated {id} at revision {}", answer.revision));
        Ok(())
    }

    fn why_skipped(&self, is_missing: bool) -> &'static str {
        match (&self.only_if, &self.newer_by) {
            _ if is_missing => "it does not exist; --create-missing and a place would add it",
            (Some(_), Some(_)) => "it fails --only-if or --newer-by",
            (Some(_), None) => "it fails --only-if",
            (None, Some(_)) => "it is not newer than the stored one",
            (None, None) => "it did not exist then, or its attributes would be too large",
        }
    }
}
