//! Stores some places in nigh and queries them.

use pb::spatial_index_service_client::SpatialIndexServiceClient;
use prost_types::Struct;
use tonic::transport::Channel;
use tonic::{Code, Status};

pub mod pb {
    tonic::include_proto!("nigh.v1");
}

const NAME: &str = "example-rust";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::var("NIGH_ADDRESS").unwrap_or("127.0.0.1:50051".into());
    let mut nigh = SpatialIndexServiceClient::connect(format!("http://{address}")).await?;
    let metric = pb::Metric::Haversine.into();
    nigh.create_collection(pb::CreateCollectionRequest {
        name: NAME.into(),
        dimensions: 2,
        metric,
    })
    .await?;
    let outcome = query(&mut nigh).await;
    nigh.delete_collection(pb::DeleteCollectionRequest { name: NAME.into() }).await?;
    Ok(outcome?)
}

fn open(is: bool) -> Option<Struct> {
    Some(Struct { fields: [("open".into(), is.into())].into() })
}

async fn query(nigh: &mut SpatialIndexServiceClient<Channel>) -> Result<(), Status> {
    let places = [
        ("eiffel", [2.2945, 48.8584], true),
        ("louvre", [2.3376, 48.8606], true),
        ("orsay", [2.3266, 48.86], false),
    ];
    let points = places.map(|(id, at, is_open)| pb::Point {
        id: id.into(),
        coordinates: at.into(),
        attributes: open(is_open),
        expire_time: None,
    });
    nigh.upsert(pb::UpsertRequest { collection: NAME.into(), points: points.into(), ttl: None })
        .await?;

    let filter =
        pb::Filter { expression: "open = :open".into(), parameters: open(true), region: None };
    let request = pb::KnnRequest {
        collection: NAME.into(),
        query: vec![2.3522, 48.8566],
        k: 2,
        filter: Some(filter),
        ..Default::default()
    };
    let mut knn = nigh.knn(request).await?.into_inner();
    while let Some(message) = knn.message().await? {
        for neighbor in message.neighbors {
            println!("knn: {} {:.0} m", neighbor.point.unwrap_or_default().id, neighbor.distance);
        }
    }

    let requests = [[2.29, 48.85], [2.32, 48.86]].map(|at| pb::NearestRequest {
        collection: NAME.into(),
        query: at.into(),
        ..Default::default()
    });
    let mut nearest = nigh.nearest(tokio_stream::iter(requests)).await?.into_inner();
    while let Some(answer) = nearest.message().await? {
        println!(
            "nearest: {}",
            answer.neighbor.and_then(|found| found.point).unwrap_or_default().id
        );
    }

    let request =
        pb::CountRequest { collection: "no-such-collection".into(), ..Default::default() };
    match nigh.count(request).await {
        Err(status) if status.code() == Code::NotFound => println!("error: NOT_FOUND"),
        other => _ = other?,
    }
    Ok(())
}
