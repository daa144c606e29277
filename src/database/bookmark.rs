//! Where a replica takes up its stream after a restart. `docs/storage.md` gives the format.
//!
//! A replica applies other collections' writes past a slow one. Its stored position then stays before
//! the slow write, and the bookmark says which of the commands after it are done already.

use std::collections::BTreeMap;

use prost::encoding::encode_varint;

use crate::store::encoding::{Reader, put_bytes};
use crate::support::invalid::Invalid;

/// No position starts so, since no stream has that many messages.
const MARK: [u8; 16] = [0xff; 16];

/// The most that a bookmark may take for its refusals and its waiting collections. With the largest
/// position, it then still fits one value of the store.
pub const MAX_LIST_BYTES: usize = 1500;

/// Names a command by where it is in the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// Of the message at which its batch takes effect.
    pub sequence: u64,
    /// Within that batch.
    pub index: u64,
}

/// What a replica has done past its stored position.
#[derive(Clone, Debug, PartialEq)]
pub struct Ahead {
    /// The revision at the stored position.
    pub first_revision: u64,
    /// The last command that it has taken, and the revision after that.
    pub last: Place,
    pub last_revision: u64,
    /// The first and the last of each run of commands that were refused, and so took no revision.
    pub refused: Vec<[Place; 2]>,
    /// For some collections, the first revision that is not applied. All the others are applied.
    pub waiting: BTreeMap<String, u64>,
}

/// A replica's position, and what it has done past that, if anything.
#[derive(Debug, PartialEq)]
pub struct Bookmark<'a> {
    pub position: &'a [u8],
    pub ahead: Option<Ahead>,
}

impl<'a> Bookmark<'a> {
    pub fn encode(&self) -> Vec<u8> {
        let Some(ahead) = &self.ahead else { return self.position.into() };
        let mut out = MARK.to_vec();
        put_bytes(&mut out, self.position);
        encode_varint(ahead.first_revision, &mut out);
        put_place(&mut out, ahead.last);
        encode_varint(ahead.last_revision, &mut out);
        encode_varint(ahead.refused.len() as u64, &mut out);
        ahead.refused.iter().flatten().for_each(|&place| put_place(&mut out, place));
        encode_varint(ahead.waiting.len() as u64, &mut out);
        for (name, &revision) in &ahead.waiting {
            put_bytes(&mut out, name.as_bytes());
            encode_varint(revision, &mut out);
        }
        out
    }

    pub fn decode(bytes: &'a [u8]) -> Result<Self, Invalid> {
        let Some(rest) = bytes.strip_prefix(&MARK) else {
            return Ok(Self { position: bytes, ahead: None });
        };
        let mut reader = Reader(rest);
        let position = reader.bytes()?;
        let first_revision = reader.varint()?;
        let last = read_place(&mut reader)?;
        let last_revision = reader.varint()?;
        let mut refused = Vec::new();
        for _ in 0..reader.count()? {
            refused.push([read_place(&mut reader)?, read_place(&mut reader)?]);
        }
        let mut waiting = BTreeMap::new();
        for _ in 0..reader.count()? {
            waiting.insert(String::from_utf8_lossy(reader.bytes()?).into(), reader.varint()?);
        }
        reader.finish()?;
        let ahead = Ahead { first_revision, last, last_revision, refused, waiting };
        Ok(Self { position, ahead: Some(ahead) })
    }
}

/// The most that a run of refusals takes in a bookmark.
pub const REFUSAL_BYTES: usize = 2 * (9 + 4);

/// The most that a waiting collection takes in a bookmark.
pub fn waiting_bytes(name: &str) -> usize {
    2 + name.len() + 9
}

fn put_place(out: &mut Vec<u8>, place: Place) {
    encode_varint(place.sequence, out);
    encode_varint(place.index, out);
}

fn read_place(reader: &mut Reader) -> Result<Place, Invalid> {
    Ok(Place { sequence: reader.varint()?, index: reader.varint()? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzz_bookmarks() {
        let place = Place { sequence: 300, index: 2 };
        let ahead = Ahead {
            first_revision: 7,
            last: place,
            last_revision: 900,
            refused: vec![[place; 2]],
            waiting: [("slow".into(), 8)].into(),
        };
        let bookmark = Bookmark { position: b"position", ahead: Some(ahead) };
        let bytes = bookmark.encode();
        assert_eq!(Bookmark::decode(&bytes), Ok(bookmark));
        crate::testing::fuzz(&[bytes], |bytes| Bookmark::decode(bytes).is_ok());
    }
}
