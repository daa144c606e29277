//! How far a replica has come, as it is stored with its data and with each snapshot.

use bytes::{Buf, BufMut};

use super::Error;

/// A retry comes within two minutes, and far fewer processes than this write in that time.
const MAX_SENDERS: usize = 128;

/// All that a replica needs to take up the stream again, with no batch missed or applied twice.
#[derive(Clone, Debug, PartialEq)]
pub struct Position {
    pub stream: String,
    pub id: u64,
    /// The sequence of the last message read, and when JetStream stored it.
    pub applied: u64,
    pub time: i64,
    /// Where reading has to start: after `applied`, or at the oldest batch that is not yet whole.
    pub resume: u64,
    /// The latest senders first.
    pub senders: Vec<LastBatch>,
}

/// The number of the last batch of one sender's that was applied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LastBatch {
    pub sender: u64,
    pub number: u64,
}

impl Position {
    pub fn start(stream: &str, id: u64) -> Self {
        Self { stream: stream.into(), id, applied: 0, time: 0, resume: 1, senders: Vec::new() }
    }

    pub fn has_passed(&self, sender: u64, number: u64) -> bool {
        self.senders.iter().any(|last| last.sender == sender && number <= last.number)
    }

    /// Whether this has all the batches that `earlier` has, as far as its senders still tell.
    pub fn may_follow(&self, earlier: &Self) -> bool {
        let is_forgotten =
            |sender| self.senders.len() == MAX_SENDERS && !self.has_passed(sender, 0);
        earlier.senders.iter().all(|&LastBatch { sender, number }| {
            self.has_passed(sender, number) || is_forgotten(sender)
        })
    }

    pub fn pass(&mut self, sender: u64, number: u64) {
        self.senders.retain(|last| last.sender != sender);
        self.senders.insert(0, LastBatch { sender, number });
        self.senders.truncate(MAX_SENDERS);
    }

    pub fn encode(&self) -> Vec<u8> {
        let numbers =
            [self.id, self.applied, self.time as u64, self.resume, self.senders.len() as u64];
        let mut bytes = Vec::new();
        for number in numbers {
            bytes.put_u64_le(number);
        }
        for last in &self.senders {
            bytes.put_u64_le(last.sender);
            bytes.put_u64_le(last.number);
        }
        bytes.put_slice(self.stream.as_bytes());
        bytes
    }

    /// No bytes stand for a replica that has not found its stream yet.
    pub fn decode(mut bytes: &[u8]) -> Result<Option<Self>, Error> {
        if bytes.is_empty() {
            return Ok(None);
        }
        let mut read = || {
            let mut next = || bytes.try_get_u64_le().ok();
            let id = next()?;
            let applied = next()?;
            let time = next()? as i64;
            let resume = next()?;
            let senders = (0..next()?)
                .map(|_| Some(LastBatch { sender: next()?, number: next()? }))
                .collect::<Option<Vec<_>>>()?;
            let stream = str::from_utf8(bytes).ok()?.into();
            let is_sane = applied < u64::MAX / 2
                && (1..=applied + 1).contains(&resume)
                && senders.len() <= MAX_SENDERS;
            is_sane.then_some(Self { stream, id, applied, time, resume, senders })
        };
        read().map(Some).ok_or_else(|| Error::refused("a stored position in the stream is damaged"))
    }
}
