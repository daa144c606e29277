//! Sending many short queries to a node on one stream.
//!
//! A call of its own costs several times as much as a short search, and a read makes one for every range.

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tonic::Status;

use super::reply::Reply;
use crate::server::wire::answers;

/// An open stream whose answers come in the order of its requests. Any task may use it.
pub struct Pipeline {
    requests: mpsc::UnboundedSender<(Bytes, oneshot::Sender<Bytes>)>,
    reading: JoinHandle<Result<(), Status>>,
}

impl Pipeline {
    /// `call` makes the call with the stream of requests.
    pub fn open<F>(call: impl FnOnce(stream::BoxStream<'static, Bytes>) -> F) -> Self
    where
        F: Future<Output = Result<Reply, Status>> + Send + 'static,
    {
        let (requests, mut queue) = mpsc::unbounded_channel();
        let (sent, mut waiting) = mpsc::unbounded_channel::<oneshot::Sender<Bytes>>();
        let queued = stream::poll_fn(move |context| queue.poll_recv(context));
        let calling = call(Box::pin(queued.map(move |(request, asker)| {
            let _ = sent.send(asker);
            request
        })));
        let reading = tokio::spawn(async move {
            let mut reply = calling.await?;
            while let Some(answer) = reply.message().await? {
                let _ = waiting.try_recv().map_err(|_| answers::malformed())?.send(answer);
            }
            Ok(())
        });
        Self { requests, reading }
    }

    pub fn is_open(&self) -> bool {
        !self.reading.is_finished()
    }

    /// The answer never comes if the stream ends first.
    pub fn send(&self, request: Bytes) -> oneshot::Receiver<Bytes> {
        let (asker, answer) = oneshot::channel();
        let _ = self.requests.send((request, asker));
        answer
    }
}
