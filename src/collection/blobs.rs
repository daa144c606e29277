//! A column of strings, of bytes or of other items, in one allocation.

use std::ops::Range;

/// While all the strings have one length, which includes being empty, no offsets are kept.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Blobs<T = u8> {
    bytes: Vec<T>,
    len: usize,
    width: usize,
    /// Empty, or where each string starts and the last one ends.
    offsets: Vec<usize>,
}

impl<T: Copy + Default> Blobs<T> {
    /// `offsets` has where each string starts and the last one ends.
    pub fn from_offsets(bytes: Vec<T>, offsets: Vec<usize>) -> Self {
        Self { bytes, len: offsets.len() - 1, width: 0, offsets }
    }

    /// `len` strings of no items.
    pub fn all_empty(len: usize) -> Self {
        Self { len, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.bytes[..]) + size_of_val(&self.offsets[..])
    }

    /// All the strings, one after another.
    pub fn bytes(&self) -> &[T] {
        &self.bytes
    }

    pub fn bytes_mut(&mut self) -> &mut [T] {
        &mut self.bytes
    }

    #[inline]
    pub fn get(&self, at: usize) -> &[T] {
        self.run(at..at + 1)
    }

    /// Some strings, one after another.
    #[inline]
    pub fn run(&self, Range { start, end }: Range<usize>) -> &[T] {
        if self.offsets.is_empty() {
            &self.bytes[start * self.width..end * self.width]
        } else {
            &self.bytes[self.offsets[start]..self.offsets[end]]
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[T]> {
        (0..self.len).map(|at| self.get(at))
    }

    #[inline]
    pub fn push(&mut self, blob: &[T]) {
        if self.len == 0 {
            self.width = blob.len();
        } else if self.offsets.is_empty() && blob.len() != self.width {
            self.offsets.extend((0..=self.len).map(|at| at * self.width));
        }
        self.bytes.extend_from_slice(blob);
        self.len += 1;
        if !self.offsets.is_empty() {
            self.offsets.push(self.bytes.len());
        }
    }

    /// Keeps the strings whose entry in `is_kept` is true, without a second copy of them.
    pub fn retain(&mut self, is_kept: &[bool]) {
        let mut len = 0;
        let mut end = 0;
        for at in (0..self.len).filter(|&at| is_kept[at]) {
            let old = match self.offsets.get(at..at + 2) {
                Some(ends) => ends[0]..ends[1],
                None => at * self.width..(at + 1) * self.width,
            };
            self.bytes.copy_within(old.clone(), end);
            // Only the offsets of strings that have been moved are overwritten.
            if let Some(start) = self.offsets.get_mut(len) {
                *start = end;
            }
            len += 1;
            end += old.len();
        }
        if let Some(last) = self.offsets.get_mut(len) {
            *last = end;
        }
        self.len = len;
        self.offsets.truncate(len + 1);
        self.offsets.shrink_to_fit();
        self.bytes.truncate(end);
        self.bytes.shrink_to_fit();
    }

    /// The same strings, with the one at `order[i]` in place `i`.
    pub fn permuted(&self, order: &[u32]) -> Self {
        if self.bytes.is_empty() {
            return self.clone();
        }
        let mut permuted = Self::default();
        permuted.bytes.reserve_exact(self.bytes.len());
        permuted.offsets.reserve_exact(self.offsets.len());
        // Finding a run of strings before copying any lets their cache misses overlap.
        for run in order.chunks(64) {
            let mut found = [&[][..]; 64];
            found.iter_mut().zip(run).for_each(|(blob, &at)| *blob = self.get(at as usize));
            found[..run.len()].iter().for_each(|blob| permuted.push(blob));
        }
        permuted
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Blobs {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut blobs = Self::default();
        items.into_iter().for_each(|item| blobs.push(item.as_ref()));
        blobs
    }
}
