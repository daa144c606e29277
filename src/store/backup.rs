//! The backup format: a header, records with a running checksum, and an end. See `docs/storage.md`.

use std::io::{self, ErrorKind, Read};

use crc32fast::Hasher;

use super::{Change, Error, Result};

const MAGIC: &[u8; 12] = b"nigh backup\n";
/// A backup has the lowest version that can hold it.
const PLAIN_VERSION: u32 = 1;
const EXTENDED_VERSION: u32 = 3;

/// Turns changes with their revisions into the bytes of a backup, a piece at a time. `revision` is
/// the highest that the store has used, in any collection. After an error, the rest must not be used.
pub fn encode(
    changes: impl Iterator<Item = Result<(u64, Change)>>,
    revision: u64,
    is_extended: bool,
) -> impl Iterator<Item = Result<Vec<u8>>> {
    let version = if is_extended { EXTENDED_VERSION } else { PLAIN_VERSION };
    let header = [&MAGIC[..], &version.to_le_bytes()].concat();
    let records = changes.map(|change| {
        let (revision, change) = change?;
        let mut record = Vec::new();
        change.encode_record(revision, &mut record);
        Ok(record)
    });
    let end = [&[0; 4][..], &revision.to_le_bytes()].concat();
    let mut running = Hasher::new();
    [Ok(header)].into_iter().chain(records).chain([Ok(end)]).map(move |piece| {
        piece.map(|mut piece: Vec<u8>| {
            running.update(&piece);
            piece.extend(running.clone().finalize().to_le_bytes());
            piece
        })
    })
}

/// Passes on each change of a backup, and returns its revision if all of it is sound.
pub fn decode(source: impl Read, mut each: impl FnMut(u64, Change) -> Result<()>) -> Result<u64> {
    let mut reader = Reader { source, running: Hasher::new(), offset: 0 };
    let header = reader.take(16).ok().filter(|header| header.starts_with(MAGIC));
    let header = header.ok_or_else(|| Error::Backup("it is not a nigh backup".into()))?;
    reader.verify()?;
    let found = number(&header[12..]);
    if ![PLAIN_VERSION, EXTENDED_VERSION].map(u64::from).contains(&found) {
        return Err(Error::Backup(format!(
            "it has format version {found}, and this nigh reads only versions {PLAIN_VERSION} and {EXTENDED_VERSION}; run a newer nigh"
        )));
    }
    while let len @ 1.. = number(&reader.take(4)?) {
        let record = reader.take(len)?;
        reader.verify()?;
        let (revision, change) =
            Change::decode_record(&record).map_err(|invalid| reader.damaged(invalid))?;
        each(revision, change)?;
    }
    let revision = number(&reader.take(8)?);
    reader.verify()?;
    match reader.source.read(&mut [0]).map_err(Error::io("read the backup"))? {
        0 => Ok(revision),
        _ => Err(reader.damaged("more follows its end")),
    }
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

struct Reader<R> {
    source: R,
    running: Hasher,
    offset: u64,
}

impl<R: Read> Reader<R> {
    fn damaged(&self, problem: impl std::fmt::Display) -> Error {
        Error::Backup(format!("it is damaged at or before byte {}: {problem}", self.offset))
    }

    /// Grows with what it reads, so a false length cannot cause a large allocation.
    fn read(&mut self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let read = self.source.by_ref().take(len).read_to_end(&mut bytes);
        self.offset += read.map_err(Error::io("read the backup"))? as u64;
        if bytes.len() as u64 != len {
            return Err(self.damaged(io::Error::from(ErrorKind::UnexpectedEof)));
        }
        Ok(bytes)
    }

    fn take(&mut self, len: u64) -> Result<Vec<u8>> {
        let bytes = self.read(len)?;
        self.running.update(&bytes);
        Ok(bytes)
    }

    fn verify(&mut self) -> Result<()> {
        let is_sound = self.read(4)? == self.running.clone().finalize().to_le_bytes();
        is_sound.then_some(()).ok_or_else(|| self.damaged("a checksum fails"))
    }
}
