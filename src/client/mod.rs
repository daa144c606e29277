//! An async client for a nigh server. It needs the feature `client`, and a Tokio runtime.
//!
//! ```no_run
//! use nigh::Metric;
//! use nigh::client::Client;
//! use nigh::client::proto::{Filter, KnnRequest, Point, UpsertRequest};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::connect("http://127.0.0.1:50051").await?;
//! client.create_collection("taxis", 2, Metric::Haversine).await?;
//! let taxi = Point::new("7", [2.35, 48.85]).with_attribute("seats", 4);
//! client.upsert(UpsertRequest::new("taxis", [taxi])).await?;
//!
//! let roomy = Filter::sql("seats >= :n").with_parameter("n", 4);
//! let mut answer = client.knn(KnnRequest::new("taxis", [2.36, 48.86], 3).with_filter(roomy)).await?;
//! while let Some(message) = answer.message().await? {
//!     for neighbor in message.neighbors {
//!         println!("{} is {:.0} m away", neighbor.id(), neighbor.distance);
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod calls;
mod channel;
mod connect;
mod constructors;
mod error;
mod generated;
pub mod proto;
mod responses;
mod warnings;

pub use calls::Client;
pub use connect::Builder;
pub use error::{ConnectError, Error};
pub use responses::Responses;
pub use tonic::Code;
