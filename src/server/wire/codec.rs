//! Messages to and from bytes. Unlike tonic's own codec, it blames the client for a bad request.

use std::marker::PhantomData;

use bytes::{Buf, BufMut, Bytes};
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf, EncodeBuf};

use super::memory::{charge_message, holding};
use crate::support::invalid::Invalid;

/// What comes before each message: a byte that tells whether it is compressed, and four for its length.
pub const PREFIX_BYTES: usize = 5;

/// A message in wire format. `build.rs` lists the ones that are handled this way.
#[derive(Debug)]
pub struct Encoded(pub Bytes);

impl Encoded {
    pub fn decode<M: prost::Message + Default>(self) -> Result<M, Status> {
        M::decode(self.0).map_err(|error| Invalid::new("request", error).into())
    }
}

impl From<Vec<u8>> for Encoded {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

/// A message that the codec can read and write: one of prost's, or [`Encoded`].
pub trait Wire: Sized + Send + 'static {
    fn read(from: &mut DecodeBuf) -> Result<Self, Status>;
    fn write(self, to: &mut EncodeBuf);
}

impl Wire for Encoded {
    fn read(from: &mut DecodeBuf) -> Result<Self, Status> {
        let bytes = from.copy_to_bytes(from.remaining());
        Ok(Self(match charge_message(bytes.len())? {
            Some(reservation) => holding(bytes, reservation),
            None => bytes,
        }))
    }

    fn write(self, to: &mut EncodeBuf) {
        to.put_slice(&self.0);
    }
}

impl<M: prost::Message + Default + 'static> Wire for M {
    fn read(from: &mut DecodeBuf) -> Result<Self, Status> {
        Encoded::read(from)?.decode()
    }

    fn write(self, to: &mut EncodeBuf) {
        self.encode_raw(to);
    }
}

/// A message of another node's answer. It is charged as an answer, and not as a request.
pub struct Received(pub Bytes);

impl Wire for Received {
    fn read(from: &mut DecodeBuf) -> Result<Self, Status> {
        Ok(Self(from.copy_to_bytes(from.remaining())))
    }

    fn write(self, to: &mut EncodeBuf) {
        to.put_slice(&self.0);
    }
}

/// The codec of one call.
pub struct Codec<Response, Request>(PhantomData<fn(Response) -> Request>);

impl<Response, Request> Default for Codec<Response, Request> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

/// Most calls fit in the first figure. Ready messages are sent together up to the second.
fn buffers() -> BufferSettings {
    BufferSettings::new(1024, 32 << 10)
}

impl<Response: Wire, Request: Wire> tonic::codec::Codec for Codec<Response, Request> {
    type Encode = Response;
    type Decode = Request;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self::default()
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<Response: Wire, Request> tonic::codec::Encoder for Codec<Response, Request> {
    type Item = Response;
    type Error = Status;

    fn encode(&mut self, response: Response, to: &mut EncodeBuf) -> Result<(), Status> {
        response.write(to);
        Ok(())
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffers()
    }
}

impl<Response, Request: Wire> tonic::codec::Decoder for Codec<Response, Request> {
    type Item = Request;
    type Error = Status;

    fn decode(&mut self, from: &mut DecodeBuf) -> Result<Option<Request>, Status> {
        Request::read(from).map(Some)
    }

    fn buffer_settings(&self) -> BufferSettings {
        buffers()
    }
}
