//! The `cities` collection of `nigh serve --demo`.

use std::net::SocketAddr;

use anyhow::Result;
use prost::Message;
use prost_types::Struct;

use crate::collection::{Metric, Points, Schema, Time};
use crate::database::{Action, Change, Error};
use crate::replication::Node;

const NAME: &str = "cities";

/// The places of at least 100,000 people, from GeoNames (geonames.org) under CC BY 4.0.
const CITIES: &[u8] = include_bytes!("cities.csv");

/// Leaves alone a collection of that name that holds points or has another shape.
pub async fn load(node: &Node) -> Result<()> {
    let schema = Schema::new(2, Metric::Haversine)?;
    match node.database.snapshot(NAME).await {
        // An earlier start stopped between the two writes.
        Ok(snapshot) if snapshot.len() == 0 && snapshot.schema == schema => {}
        Ok(_) => return Ok(()),
        Err(_) => match node.write(Change::new(NAME, Action::Create(schema))).await {
            // Another replica was first.
            Ok(_) | Err(Error::AlreadyExists(_)) => {}
            Err(error) => return Err(error.into()),
        },
    }
    let mut points = Points::new(schema);
    for record in csv::Reader::from_reader(CITIES).deserialize() {
        let (id, name, country, population, latitude, longitude): (
            String,
            String,
            String,
            f64,
            f64,
            f64,
        ) = record?;
        let fields =
            [("name", name.into()), ("country", country.into()), ("population", population.into())];
        let attributes =
            Struct { fields: fields.map(|(key, value)| (key.to_owned(), value)).into() };
        points.push(id.as_bytes(), [longitude, latitude], &attributes.encode_to_vec(), Time::NEVER);
    }
    tracing::info!(collection = NAME, points = points.len(), "loading the demo");
    node.write(Change::new(NAME, Action::Upsert(points))).await?;
    Ok(())
}

pub fn invitation(address: SocketAddr) -> String {
    format!(
        r#"
The collection "{NAME}" has the places of at least 100,000 people, from GeoNames
(geonames.org, CC BY 4.0). Find the three nearest to the Eiffel Tower:

  nigh knn {NAME} --at 2.2945,48.8584 -k 3 --server http://{address}

or, with no client but grpcurl:

  grpcurl -plaintext -d '{{"collection": "{NAME}", "query": [2.2945, 48.8584], "k": 3}}' \
    {address} nigh.v1.SpatialIndexService/Knn
"#
    )
}
