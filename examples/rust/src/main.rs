//! Stores some places in nigh and queries them.

use futures_util::stream;
use nigh::Metric;
use nigh::client::proto::{CountRequest, Filter, KnnRequest, NearestRequest, Point, UpsertRequest};
use nigh::client::{Client, Code, Error};

const NAME: &str = "example-rust";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::var("NIGH_ADDRESS").unwrap_or("127.0.0.1:50051".into());
    let client = Client::connect(format!("http://{address}")).await?;
    client.create_collection(NAME, 2, Metric::Haversine).await?;
    let outcome = query(&client).await;
    client.delete_collection(NAME).await?;
    Ok(outcome?)
}

async fn query(client: &Client) -> Result<(), Error> {
    let points = [
        Point::new("eiffel", [2.2945, 48.8584]).with_attribute("open", true),
        Point::new("louvre", [2.3376, 48.8606]).with_attribute("open", true),
        Point::new("orsay", [2.3266, 48.86]).with_attribute("open", false),
    ];
    client.upsert(UpsertRequest::new(NAME, points)).await?;

    let open = Filter::sql("open = :open").with_parameter("open", true);
    let request = KnnRequest::new(NAME, [2.3522, 48.8566], 2).with_filter(open);
    let mut knn = client.knn(request).await?;
    while let Some(message) = knn.message().await? {
        for neighbor in message.neighbors {
            println!("knn: {} {:.0} m", neighbor.id(), neighbor.distance);
        }
    }

    let requests = [[2.29, 48.85], [2.32, 48.86]].map(|at| NearestRequest::new(NAME, at));
    let mut nearest = client.nearest(stream::iter(requests)).await?;
    while let Some(answer) = nearest.message().await? {
        println!("nearest: {}", answer.neighbor.unwrap_or_default().id());
    }

    match client.count(CountRequest::new("no-such-collection")).await {
        Err(error) if error.code() == Code::NotFound => println!("error: NOT_FOUND"),
        other => _ = other?,
    }
    Ok(())
}
