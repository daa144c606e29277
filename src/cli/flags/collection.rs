//! The collection that a command works on, and its metric.

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::connect::{Connect, explain};
use crate::cli::space::Space;
use crate::client::proto::Collection;
use crate::client::{self, Client, Code};
use crate::collection::check_name;
use crate::formats::describe_schema;
use crate::kdtree::{Metric, Schema};
use crate::support::invalid::quoted;
use crate::support::terminal::tell;

/// The first argument of most commands.
#[derive(Args)]
pub struct CollectionName {
    /// The collection's name
    #[arg(value_parser = name)]
    pub collection: String,
}

/// A collection that an import goes into, as it was before.
pub struct Existing {
    pub client: Client,
    pub space: Space,
    pub point_count: i64,
}

pub fn name(text: &str) -> Result<String> {
    Ok(check_name(text.as_bytes()).map_err(|invalid| invalid.within("the name"))?.into())
}

pub fn metric_parser() -> impl TypedValueParser<Value = Metric> {
    let names = PossibleValuesParser::new(Metric::ALL.map(Metric::name));
    names.try_map(|name| Metric::from_name(&name).context("no metric has this name"))
}

pub fn schema_of(collection: &Collection) -> Result<Schema> {
    let metric = Metric::from_code(collection.metric)
        .context("the collection has a metric that is newer than this nigh")?;
    Ok(Schema::new(collection.dimensions.into(), metric)?)
}

impl CollectionName {
    pub async fn create(&self, client: &Client, schema: Schema) -> Result<()> {
        let created =
            client.create_collection(&self.collection, schema.dimensions(), schema.metric());
        created.await.map_err(explain)?;
        tell(format_args!("created {} ({})", quoted(&self.collection), describe_schema(schema)));
        Ok(())
    }

    /// `None` if it does not exist.
    pub async fn find(&self, client: &Client) -> Result<Option<Collection>> {
        match self.describe(client).await {
            Err(error) if error.code() == Code::NotFound => Ok(None),
            found => found.map(Some).map_err(explain),
        }
    }

    pub async fn describe(&self, client: &Client) -> Result<Collection, client::Error> {
        client.get_collection(&self.collection).await
    }

    /// For a command that is given no coordinates, and so need not know where the content lies.
    pub async fn open_with_schema(&self, connect: &Connect) -> Result<(Client, Schema)> {
        let client = connect.client().await?;
        let schema = schema_of(&self.describe(&client).await.map_err(explain)?)?;
        Ok((client, schema))
    }

    pub async fn open(&self, connect: &Connect) -> Result<(Client, Space)> {
        let (client, schema) = self.open_with_schema(connect).await?;
        let space = Space::of(&client, &self.collection, schema).await;
        Ok((client, space))
    }

    /// For an import. `None` if the collection does not exist.
    pub async fn find_existing(&self, client: &Client) -> Result<Option<Existing>> {
        let Some(found) = self.find(client).await? else { return Ok(None) };
        let space = Space::of(client, &self.collection, schema_of(&found)?).await;
        Ok(Some(Existing { client: client.clone(), space, point_count: found.point_count }))
    }
}
