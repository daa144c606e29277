//! A streamed answer.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::{FutureExt, Stream, StreamExt};
use tonic::Streaming;

use super::Error;
use super::warnings::Listener;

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
pub struct Responses<T> {
    messages: Streaming<T>,
    listener: Listener,
}

impl<T> Responses<T> {
    pub(super) fn new(messages: Streaming<T>, listener: Listener) -> Self {
        Self { messages, listener }
    }

    /// The next message, or `None` once the answer is complete.
    pub async fn message(&mut self) -> Result<Option<T>, Error> {
        self.next().await.transpose()
    }
}

impl<T> Stream for Responses<T> {
    type Item = Result<T, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        let next = ready!(self.messages.poll_next_unpin(context));
        match &next {
            Some(Ok(_)) => {}
            Some(Err(status)) => self.listener.hear(status.metadata()),
            // The trailers have come by now.
            None => {
                if let Some(Ok(Some(trailers))) = self.messages.trailers().now_or_never() {
                    self.listener.hear(&trailers);
                }
            }
        }
        Poll::Ready(next.map(|message| message.map_err(Error)))
    }
}
