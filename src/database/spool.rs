//! The events of one write, from when they are derived until they are stored.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::space::Space;
use crate::collection::events::{Event, EventBlock, EventPoint};

/// With more than this in memory, the blocks are moved to a file.
const MEMORY_BYTES: usize = 256 << 10;
/// What a record takes besides its block.
const RECORD_OVERHEAD: usize = 64;

/// Blocks of events in order. It takes little memory however many there are, and a write that is
/// refused leaves no trace on the disk.
#[derive(Default)]
pub struct Spool {
    /// The oldest blocks, one after another, with their lengths.
    file: Option<File>,
    lengths: VecDeque<u32>,
    read_to: u64,
    written_to: u64,
    /// The newest blocks.
    blocks: VecDeque<EventBlock>,
    block_bytes: usize,
    /// What all that were pushed would take in the store.
    bytes: usize,
    count: u64,
    /// Whether it keeps only the last block.
    is_skipping: bool,
}

impl Spool {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// What its file takes.
    pub fn file_bytes(&self) -> u64 {
        self.written_to
    }

    pub fn is_empty(&self) -> bool {
        self.lengths.is_empty() && self.blocks.is_empty()
    }

    pub fn is_skipping(&self) -> bool {
        self.is_skipping
    }

    pub fn push(&mut self, block: EventBlock) {
        if self.is_skipping {
            self.blocks.clear();
            self.block_bytes = 0;
        }
        self.bytes += RECORD_OVERHEAD + block.bytes().len();
        self.count += block.events().count() as u64;
        self.block_bytes += block.bytes().len();
        self.blocks.push_back(block);
    }

    /// From now on it only counts the events, and keeps the last.
    pub fn start_skipping(&mut self) {
        let blocks = self.blocks.pop_back().into_iter().collect();
        let Self { bytes, count, .. } = *self;
        *self = Self { blocks, bytes, count, is_skipping: true, ..Self::default() };
    }

    pub fn should_spill(&self) -> bool {
        self.block_bytes > MEMORY_BYTES
    }

    /// Moves all blocks but the last to the file.
    pub fn spill(&mut self, space: &Space) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(space.scratch_file()?),
        };
        while self.blocks.len() > 1
            && let Some(block) = self.blocks.pop_front()
        {
            let bytes = block.bytes();
            file.write_all_at(bytes, self.written_to)?;
            self.written_to += bytes.len() as u64;
            self.lengths.push_back(bytes.len() as u32);
            self.block_bytes -= bytes.len();
        }
        Ok(())
    }

    /// Takes out the oldest block. It must not be skipping.
    pub fn pop(&mut self) -> io::Result<Option<EventBlock>> {
        let (Some(file), Some(len)) = (&self.file, self.lengths.pop_front()) else {
            return Ok(self.blocks.pop_front());
        };
        let mut bytes = vec![0; len as usize];
        file.read_exact_at(&mut bytes, self.read_to)?;
        self.read_to += u64::from(len);
        Ok(Some(EventBlock::trusted(bytes)))
    }

    /// Empties a spool that is skipping. Gives a block that marks the place of its last event, and the
    /// number of all its events.
    pub fn take_skipped(&mut self) -> Option<(EventBlock, u64)> {
        let block = self.blocks.pop_back()?;
        let last = block.events().last()?;
        let point = EventPoint { attributes: &[], ..last.point };
        Some(([Event { point, ..last }].into_iter().collect(), self.count))
    }
}
