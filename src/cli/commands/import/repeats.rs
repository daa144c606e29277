//! Finding repeated ids in bounded memory.
//!
//! The first ids are kept in a table. The rest are dealt by their hash into temporary files, each of
//! which is then searched in the same way.

use std::collections::HashMap;
use std::fs::File;
use std::hash::BuildHasher;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use anyhow::{Context, Result};

const FILES: usize = 32;
const FAILED: &str = "cannot keep the ids in temporary files in TMPDIR";

/// Takes an id, with the line that last had it and the line that has it again.
type Report<'a> = &'a mut dyn FnMut(&[u8], [u64; 2]);

pub struct Repeats {
    capacity: usize,
    lines: HashMap<Vec<u8>, u64, foldhash::quality::RandomState>,
    /// Ids for later, each with its line. The last file has repeats of those in the table.
    files: Vec<BufWriter<File>>,
}

impl Default for Repeats {
    fn default() -> Self {
        Self::with_capacity(100_000)
    }
}

impl Repeats {
    fn with_capacity(capacity: usize) -> Self {
        Self { capacity, lines: HashMap::default(), files: Vec::new() }
    }

    pub fn add(&mut self, id: Vec<u8>, line: u64) -> Result<()> {
        let file = match self.lines.contains_key(&id) {
            false if self.lines.len() < self.capacity => {
                self.lines.insert(id, line);
                return Ok(());
            }
            false => self.lines.hasher().hash_one(&id) as usize % FILES,
            true => FILES,
        };
        while self.files.len() <= FILES {
            self.files.push(BufWriter::new(tempfile::tempfile().context(FAILED)?));
        }
        let parts: [&[u8]; 3] = [&line.to_le_bytes(), &(id.len() as u16).to_le_bytes(), &id];
        parts.iter().try_for_each(|part| self.files[file].write_all(part)).context(FAILED)
    }

    pub fn finish(mut self, report: Report) -> Result<()> {
        if let Some(known) = self.files.pop() {
            read(known, |id, line| {
                report(&id, [self.lines.insert(id.clone(), line).unwrap_or(line), line]);
                Ok(())
            })?;
        }
        drop(self.lines);
        self.files.into_iter().try_for_each(|file| {
            let mut part = Self::with_capacity(self.capacity);
            read(file, |id, line| part.add(id, line))?;
            part.finish(report)
        })
    }
}

fn read(file: BufWriter<File>, mut each: impl FnMut(Vec<u8>, u64) -> Result<()>) -> Result<()> {
    let mut file = BufReader::new(file.into_inner().map_err(io::Error::from).context(FAILED)?);
    file.rewind()?;
    while !file.fill_buf()?.is_empty() {
        let mut line = [0; 8];
        let mut len = [0; 2];
        file.read_exact(&mut line).and_then(|()| file.read_exact(&mut len))?;
        let mut id = vec![0; u16::from_le_bytes(len).into()];
        file.read_exact(&mut id)?;
        each(id, u64::from_le_bytes(line))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_repeat_is_found_however_small_the_table() {
        let mut rng = fastrand::Rng::with_seed(1);
        let ids: Vec<_> = (0..3000).map(|_| rng.u16(..2000).to_string().into_bytes()).collect();
        let mut last = HashMap::new();
        let lines =
            ids.iter().zip(0..).filter_map(|(id, line)| Some([last.insert(id, line)?, line]));
        let expected: Vec<_> = lines.collect();
        for capacity in [40, 500, 5000] {
            let mut repeats = Repeats::with_capacity(capacity);
            let mut found = Vec::new();
            ids.iter().zip(0..).for_each(|(id, line)| repeats.add(id.clone(), line).unwrap());
            repeats.finish(&mut |_, lines| found.push(lines)).unwrap();
            found.sort_by_key(|[_, again]| *again);
            assert_eq!(found, expected);
        }
    }
}
