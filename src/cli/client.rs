//! What the commands that work on one collection share.

use anyhow::Result;
use clap::Args;
use tonic::Code;

use super::connect::{Client, Connect, explain};
use super::proto::{Collection, GetCollectionRequest};
use super::shape::schema_of;
use crate::collection::{Schema, check_name};

#[derive(Args)]
pub struct CollectionName {
    /// The collection's name
    #[arg(value_parser = name)]
    pub collection: String,
}

pub fn name(text: &str) -> Result<String> {
    Ok(check_name(text.as_bytes()).map_err(|invalid| invalid.within("the name"))?.into())
}

impl CollectionName {
    /// `None` if it does not exist.
    pub async fn find(&self, client: &mut Client) -> Result<Option<Collection>> {
        match self.describe(client).await {
            Err(status) if status.code() == Code::NotFound => Ok(None),
            found => found.map(Some).map_err(explain),
        }
    }

    pub async fn describe(&self, client: &mut Client) -> Result<Collection, tonic::Status> {
        let request = GetCollectionRequest { name: self.collection.clone() };
        Ok(client.get_collection(request).await?.into_inner().collection.unwrap_or_default())
    }

    pub async fn open(&self, connect: &Connect) -> Result<(Client, Schema)> {
        let mut client = connect.client().await?;
        let schema = schema_of(&self.describe(&mut client).await.map_err(explain)?)?;
        Ok((client, schema))
    }
}
