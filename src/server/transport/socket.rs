//! A socket that shares its thread with other connections.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use crate::support::priority::{are_queries_steady, yield_to_queries};

/// After moving this much, a connection lets the others on its thread have a turn. The shorter turn
/// is for while short queries are arriving.
const TURN_BYTES: usize = 64 << 10;
const SHORT_TURN_BYTES: usize = 16 << 10;

/// h2 goes on for as long as a socket is ready, which for a large message is milliseconds.
pub struct FairSocket {
    socket: TcpStream,
    /// Read and written since it last gave up its turn.
    moved: usize,
}

impl FairSocket {
    pub fn new(socket: TcpStream) -> Self {
        Self { socket, moved: 0 }
    }

    fn poll_turn(&mut self, context: &mut Context) -> Poll<()> {
        let turn = if are_queries_steady() { SHORT_TURN_BYTES } else { TURN_BYTES };
        if self.moved < turn {
            return Poll::Ready(());
        }
        self.moved = 0;
        yield_to_queries();
        pin!(tokio::task::yield_now()).poll(context)
    }
}

impl AsyncRead for FairSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        ready!(self.poll_turn(context));
        let before = into.filled().len();
        let read = Pin::new(&mut self.socket).poll_read(context, into);
        self.moved += into.filled().len() - before;
        read
    }
}

impl AsyncWrite for FairSocket {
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
        let written = ready!(Pin::new(&mut self.socket).poll_write_vectored(context, slices))?;
        self.moved += written;
        Poll::Ready(Ok(written))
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
