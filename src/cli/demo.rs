//! The `cities` collection of `nigh serve --demo`.

use std::net::SocketAddr;

use anyhow::Result;
use prost::Message;
use prost_types::Struct;

use crate::collection::{Points, Time};
use crate::database::{Action, Change, Error};
use crate::kdtree::{Metric, Schema};
use crate::replication::Node;

const NAME: &str = "cities";

/// The places of at least 100,000 people, from GeoNames (geonames.org) under CC BY 4.0.
const CITIES: &[u8] = include_bytes!("cities.csv");
// Its columns.
const ID: usize = 0;
const NAME_COLUMN: usize = 1;
const COUNTRY: usize = 2;
const POPULATION: usize = 3;
const LATITUDE: usize = 4;
const LONGITUDE: usize = 5;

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
    for record in csv::Reader::from_reader(CITIES).into_records() {
        let row = record?;
        let number = |column: usize| row[column].parse::<f64>();
        let fields = [
            ("name", row[NAME_COLUMN].into()),
            ("country", row[COUNTRY].into()),
            ("population", number(POPULATION)?.into()),
        ];
        let attributes =
            Struct { fields: fields.map(|(key, value)| (key.to_owned(), value)).into() };
        points.push(
            row[ID].as_bytes(),
            [number(LONGITUDE)?, number(LATITUDE)?],
            &attributes.encode_to_vec(),
            Time::NEVER,
        );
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
