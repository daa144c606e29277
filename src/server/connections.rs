//! Accepting connections, up to a limit, and closing those that go unused.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::{Stream, stream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, Sleep, sleep};
use tonic::transport::server::Connected;

use crate::quota::{Exhausted, Quota, Share};

/// Connections past the limit are kept this long, so that their first call can be told why.
const REFUSED_FOR: Duration = Duration::from_secs(1);
const MOST_REFUSED: usize = 128;

/// After moving this much, a connection lets the others on its thread have a turn.
const TURN_BYTES: usize = 64 << 10;

/// What the calls on a connection share with it.
#[derive(Default)]
pub struct Usage {
    pub refusal: Option<Exhausted>,
    open_calls: AtomicUsize,
    was_used: AtomicBool,
}

/// Keeps its connection from counting as idle.
pub struct Using(Arc<Usage>);

impl Using {
    pub fn new(usage: Arc<Usage>) -> Self {
        usage.open_calls.fetch_add(1, Relaxed);
        Self(usage)
    }
}

impl Drop for Using {
    fn drop(&mut self) {
        self.0.was_used.store(true, Relaxed);
        self.0.open_calls.fetch_sub(1, Relaxed);
    }
}

pub struct Connection {
    socket: TcpStream,
    usage: Arc<Usage>,
    idle_timeout: Duration,
    next_check: Pin<Box<Sleep>>,
    /// Read and written since it last gave up its turn.
    moved: usize,
    _share: Share,
}

pub fn accept(
    listener: TcpListener,
    quota: Arc<Quota>,
    idle_timeout: Duration,
) -> impl Stream<Item = io::Result<Connection>> {
    let refused = Quota::new(MOST_REFUSED, "", "");
    stream::unfold((listener, quota, refused), move |(listener, quota, refused)| async move {
        loop {
            let socket = match listener.accept().await {
                Ok((socket, _)) => socket,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let (share, refusal, first_check) = match quota.take(1) {
                Ok(share) => (Ok(share), None, idle_timeout),
                Err(refusal) => (refused.take(1), Some(refusal), REFUSED_FOR),
            };
            if let (Ok(_share), Ok(())) = (share, socket.set_nodelay(true)) {
                let (usage, next_check) =
                    (Arc::new(Usage { refusal, ..Usage::default() }), Box::pin(sleep(first_check)));
                let connection =
                    Connection { socket, usage, idle_timeout, next_check, moved: 0, _share };
                return Some((Ok(connection), (listener, quota, refused)));
            }
        }
    })
}

impl Connection {
    /// The socket, unless a whole timeout has passed with no call.
    fn socket(&mut self, context: &mut Context) -> io::Result<Pin<&mut TcpStream>> {
        while self.next_check.as_mut().poll(context).is_ready() {
            let is_in_use =
                self.usage.was_used.swap(false, Relaxed) || self.usage.open_calls.load(Relaxed) > 0;
            if !is_in_use || self.usage.refusal.is_some() {
                return Err(io::ErrorKind::TimedOut.into());
            }
            self.next_check.as_mut().reset(Instant::now() + self.idle_timeout);
        }
        Ok(Pin::new(&mut self.socket))
    }

    /// h2 goes on for as long as a socket is ready, which for a large message is milliseconds.
    fn poll_turn(&mut self, context: &mut Context) -> Poll<()> {
        if self.moved < TURN_BYTES {
            return Poll::Ready(());
        }
        self.moved = 0;
        crate::priority::step_aside();
        pin!(tokio::task::yield_now()).poll(context)
    }
}

impl Connected for Connection {
    type ConnectInfo = Arc<Usage>;

    fn connect_info(&self) -> Arc<Usage> {
        Arc::clone(&self.usage)
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        ready!(self.poll_turn(context));
        let before = into.filled().len();
        let read = self.socket(context)?.poll_read(context, into);
        self.moved += into.filled().len() - before;
        read
    }
}

impl AsyncWrite for Connection {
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
        ready!(self.poll_turn(context));
        match Pin::new(&mut self.socket).poll_write_vectored(context, slices) {
            // h2 does not read while it cannot write.
            Poll::Pending => {
                self.socket(context).map_or_else(|error| Poll::Ready(Err(error)), |_| Poll::Pending)
            }
            Poll::Ready(written) => Poll::Ready(written.inspect(|len| self.moved += len)),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
