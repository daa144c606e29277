//! The backup format: a header, records with a running checksum, and an end. See `docs/storage.md`.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::FileExt;

use crc32fast::Hasher;

use super::directory::Features;
use super::{Change, Error, Result};

const MAGIC: &[u8; 12] = b"nigh backup\n";
/// A backup has the lowest version that can hold it.
const PLAIN_VERSION: u32 = 1;
const EXTENDED_VERSION: u32 = 3;
const REVISED_VERSION: u32 = 8;

/// Turns changes with their revisions into the bytes of a backup, a piece at a time. `revision` is
/// the highest that the store has used, in any collection. After an error, the rest must not be used.
pub fn encode(
    changes: impl Iterator<Item = Result<(u64, Change)>>,
    revision: u64,
    features: Features,
) -> impl Iterator<Item = Result<Vec<u8>>> {
    let mut running = Checksums::default();
    let records = changes.map(|change| change.map(|(revision, change)| record(revision, &change)));
    let pieces = [Ok(header(features))].into_iter().chain(records).chain([Ok(end(revision))]);
    pieces.map(move |piece| piece.map(|piece| running.seal(piece)))
}

pub(super) fn header(features: Features) -> Vec<u8> {
    let version = match features {
        Features::Plain => PLAIN_VERSION,
        Features::Extended | Features::WritesPastPosition => EXTENDED_VERSION,
        Features::RevisedShapes => REVISED_VERSION,
    };
    [&MAGIC[..], &version.to_le_bytes()].concat()
}

pub(super) fn record(revision: u64, change: &Change) -> Vec<u8> {
    let mut record = Vec::new();
    change.encode_record(revision, &mut record);
    record
}

pub(super) fn end(revision: u64) -> Vec<u8> {
    [&[0; 4][..], &revision.to_le_bytes()].concat()
}

/// Ends each piece of a backup with the checksum of all the pieces so far.
#[derive(Default)]
pub(super) struct Checksums(Hasher);

impl Checksums {
    pub fn seal(&mut self, mut piece: Vec<u8>) -> Vec<u8> {
        self.0.update(&piece);
        piece.extend(self.0.clone().finalize().to_le_bytes());
        piece
    }
}

/// Passes on each change of a backup, and returns its revision if all of it is sound.
pub fn decode(source: impl Read, mut each: impl FnMut(u64, Change) -> Result<()>) -> Result<u64> {
    let mut reader = Reader::open(source)?;
    while let Some((revision, change)) = reader.next_record()? {
        each(revision, change)?;
    }
    reader.finish()
}

/// The revision of a backup that has been verified.
pub fn revision_of(file: &File) -> Result<u64> {
    let mut revision = [0; 8];
    let read = file
        .metadata()
        .and_then(|it| file.read_exact_at(&mut revision, it.len().saturating_sub(12)));
    read.map_err(Error::io("read the backup"))?;
    Ok(u64::from_le_bytes(revision))
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Reads and checks a backup, a record at a time.
pub(super) struct Reader<R> {
    source: R,
    running: Hasher,
    offset: u64,
    pub features: Features,
}

impl<R: Read> Reader<R> {
    pub fn open(source: R) -> Result<Self> {
        let mut reader =
            Self { source, running: Hasher::new(), offset: 0, features: Features::Plain };
        let header = reader.take(16).ok().filter(|header| header.starts_with(MAGIC));
        let header = header.ok_or_else(|| Error::Backup("it is not a nigh backup".into()))?;
        reader.verify()?;
        reader.features = match number(&header[12..]) as u32 {
            PLAIN_VERSION => Features::Plain,
            EXTENDED_VERSION => Features::Extended,
            REVISED_VERSION => Features::RevisedShapes,
            found => {
                return Err(Error::Backup(format!(
                    "it has format version {found}, and this nigh reads only versions {PLAIN_VERSION}, {EXTENDED_VERSION} and {REVISED_VERSION}; run a newer nigh"
                )));
            }
        };
        Ok(reader)
    }

    /// The next change with its revision. After `None`, only [`Self::finish`] may be called.
    pub fn next_record(&mut self) -> Result<Option<(u64, Change)>> {
        let len = number(&self.take(4)?);
        if len == 0 {
            return Ok(None);
        }
        let record = self.take(len)?;
        self.verify()?;
        Change::decode_record(&record).map(Some).map_err(|invalid| self.damaged(invalid))
    }

    /// Reads the end, which gives the backup's revision.
    pub fn finish(mut self) -> Result<u64> {
        let revision = number(&self.take(8)?);
        self.verify()?;
        match self.source.read(&mut [0]).map_err(Error::io("read the backup"))? {
            0 => Ok(revision),
            _ => Err(self.damaged("more follows its end")),
        }
    }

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
