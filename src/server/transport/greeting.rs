//! Telling HTTP/2 from HTTP/1 by a connection's first bytes.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

/// How HTTP/2's preface starts, and no request of HTTP/1 does.
const HTTP2: [u8; 4] = *b"PRI ";

/// A socket whose first bytes have been looked at, and can still be read.
///
/// HTTP/1 has no pings to notice a client that has stopped reading, so its writes have a time limit.
pub struct Greeted<S> {
    socket: S,
    first: [u8; HTTP2.len()],
    /// How many of those have been read again.
    replayed: usize,
    stall_timeout: Duration,
    stall: Option<Pin<Box<Sleep>>>,
}

impl<S: AsyncRead + Unpin> Greeted<S> {
    pub async fn read(mut socket: S, stall_timeout: Duration) -> io::Result<Self> {
        let mut first = [0; HTTP2.len()];
        socket.read_exact(&mut first).await?;
        Ok(Self { socket, first, replayed: 0, stall_timeout, stall: None })
    }
}

impl<S> Greeted<S> {
    pub fn is_http2(&self) -> bool {
        self.first == HTTP2
    }

    fn limit<T>(
        &mut self,
        context: &mut Context,
        write: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if write.is_ready() || self.is_http2() {
            self.stall = None;
            return write;
        }
        let timeout = self.stall_timeout;
        ready!(self.stall.get_or_insert_with(|| Box::pin(sleep(timeout))).as_mut().poll(context));
        Poll::Ready(Err(ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Greeted<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let rest = &self.first[self.replayed..];
        if rest.is_empty() {
            return Pin::new(&mut self.socket).poll_read(context, into);
        }
        let len = rest.len().min(into.remaining());
        into.put_slice(&rest[..len]);
        self.replayed += len;
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Greeted<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.socket).poll_write_vectored(context, slices);
        self.limit(context, write)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.socket).poll_flush(context) {
            // A plain socket is always flushed, which is no sign that its client reads.
            Poll::Ready(flushed) => Poll::Ready(flushed),
            Poll::Pending => self.limit(context, Poll::Pending),
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let shutdown = Pin::new(&mut self.socket).poll_shutdown(context);
        self.limit(context, shutdown)
    }
}
