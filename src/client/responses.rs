//! A streamed answer.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::Stream;
use tonic::{Response, Status, Streaming};

use super::Error;

/// The messages of a streamed answer. The server makes them as they are read, and dropping this
/// cancels the call. It is also a [`Stream`].
///
/// ```no_run
/// # use nigh::client::proto::ScanRequest;
/// # async fn example(client: nigh::client::Client) -> Result<(), nigh::client::Error> {
/// let mut pages = client.scan(ScanRequest::new("taxis")).await?;
/// while let Some(page) = pages.message().await? {
///     println!("{} more points", page.points.len());
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Responses<T>(Streaming<T>);

impl<T> Responses<T> {
    pub(super) fn of(call: Result<Response<Streaming<T>>, Status>) -> Result<Self, Error> {
        Ok(Self(call.map_err(Error)?.into_inner()))
    }

    /// The next message, or `None` once the answer is complete.
    pub async fn message(&mut self) -> Result<Option<T>, Error> {
        self.0.message().await.map_err(Error)
    }
}

impl<T> Stream for Responses<T> {
    type Item = Result<T, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        Pin::new(&mut self.0).poll_next(context).map_err(Error)
    }
}
