//! Commands as messages. `docs/storage.md` gives the format.
//!
//! The writes that a replica sends together are a *batch*, cut into fragments that fit NATS's limit.

use bytes::{Buf, BufMut, Bytes};

use super::Error;
use super::records;
use crate::database::{Command, Operation};
use crate::store::Features;
use crate::support::invalid::Invalid;

const MARK: &[u8; 4] = b"nigh";
/// A batch has the lowest version that can hold it. So older replicas go on following until a newer
/// kind of write is used, and then stop at it.
const PLAIN_VERSION: u8 = 1;
const FULL_VERSION: u8 = 2;
/// For writes that a replica which knows only the earlier versions could take to mean something else.
const REVISED_VERSION: u8 = 3;

/// Names a batch. A sender's numbers only grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BatchId {
    pub sender: u64,
    pub number: u64,
    /// By the sender's clock, in nanoseconds since 1970.
    pub sent: i64,
}

/// One message of the stream: part `index` of the `count` that make up a batch.
pub struct Fragment {
    pub batch_id: BatchId,
    pub index: u32,
    pub count: u32,
    pub data: Bytes,
}

pub fn pack(batch_id: BatchId, commands: &[Command], fragment_bytes: usize) -> Vec<Bytes> {
    let mut records = Vec::new();
    commands.iter().for_each(|command| records::encode(command, &mut records));
    let version = commands.iter().map(version_for).max().unwrap_or(PLAIN_VERSION);
    let count = records.len().div_ceil(fragment_bytes) as u32;
    let fragments = records.chunks(fragment_bytes).zip(0..).map(|(data, index)| {
        let mut fragment = Vec::with_capacity(data.len() + 64);
        fragment.put_slice(MARK);
        fragment.put_u8(version);
        [batch_id.sender, batch_id.number, batch_id.sent as u64]
            .into_iter()
            .for_each(|field| fragment.put_u64_le(field));
        [index, count].into_iter().for_each(|field| fragment.put_u32_le(field));
        fragment.put_slice(data);
        fragment.put_u32_le(crc32fast::hash(&fragment));
        fragment.into()
    });
    fragments.collect()
}

fn version_for(command: &Command) -> u8 {
    let operation = match command {
        Command::Conditional(conditional) => &conditional.operation,
        Command::Plain(change) => {
            return match change.action.features() {
                Features::Plain => PLAIN_VERSION,
                Features::Extended | Features::WritesPastPosition => FULL_VERSION,
                Features::RevisedShapes => REVISED_VERSION,
            };
        }
    };
    // More texts count as times in the revised version, so any comparison of times needs it.
    let is_revised = match operation {
        Operation::DeleteWhere(selection) => selection.filter.is_revised(),
        Operation::Update(update) => {
            update.only_if.as_ref().is_some_and(|selection| selection.filter.is_revised())
                || update.newer_by.as_ref().is_some_and(|key| update.patches.have_times(key))
        }
    };
    if is_revised { REVISED_VERSION } else { FULL_VERSION }
}

impl Fragment {
    /// `None` for a message that is not a fragment, which every replica ignores.
    pub fn read(mut message: Bytes) -> Result<Option<Self>, Error> {
        match message.strip_prefix(MARK) {
            None => return Ok(None),
            Some([PLAIN_VERSION | FULL_VERSION | REVISED_VERSION, ..]) => {}
            Some(_) => {
                return Err(Error::refused(
                    "the stream has a message from a newer nigh; upgrade this one",
                ));
            }
        }
        let is_sound = message.split_last_chunk().is_some_and(|(rest, sum)| {
            rest.len() >= 37 && *sum == crc32fast::hash(rest).to_le_bytes()
        });
        if !is_sound {
            return Err(damaged("its checksum fails"));
        }
        message.truncate(message.len() - 4);
        message.advance(MARK.len() + 1);
        let batch_id = BatchId {
            sender: message.get_u64_le(),
            number: message.get_u64_le(),
            sent: message.get_i64_le(),
        };
        Ok(Some(Self {
            batch_id,
            index: message.get_u32_le(),
            count: message.get_u32_le(),
            data: message,
        }))
    }
}

/// Gives each record of a batch to `decode`.
pub fn unpack<T>(
    parts: &[Bytes],
    decode: impl Fn(&[u8]) -> Result<T, Invalid>,
) -> Result<Vec<T>, Error> {
    let whole = parts.concat();
    let mut commands = Vec::new();
    let mut rest = &whole[..];
    while !rest.is_empty() {
        let len = rest.try_get_u32_le().map_err(damaged)? as usize;
        let record = rest.split_off(..len).ok_or_else(|| damaged("a change is cut short"))?;
        commands.push(decode(record).map_err(damaged)?);
    }
    Ok(commands)
}

fn damaged(problem: impl std::fmt::Display) -> Error {
    Error::refused(format!("the stream has a damaged message: {problem}"))
}
