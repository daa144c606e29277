//! A disk drive with a volatile write cache, served as an image file through FUSE.
//!
//! A loop device turns the kernel's writes and cache flushes into writes and syncs of this file.
//! What was written before the last flush survives a cut. Of the rest, a seeded choice of blocks
//! does, in a seeded order.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use fuser::{
    BackgroundSession, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, INodeNo,
    LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyEmpty, ReplyOpen, ReplyWrite, Request,
    WriteFlags,
};
use tempfile::NamedTempFile;

const SIZE: u64 = 1 << 30;
/// The drive writes one of these wholly or not at all.
const BLOCK: usize = 4096;

/// By number. A block that is missing holds zeros.
type Blocks = HashMap<u64, Arc<[u8; BLOCK]>>;

#[derive(Default)]
struct State {
    /// What reads see.
    current: Blocks,
    durable: Blocks,
    /// Each version of a block since the last flush, oldest first.
    cached: Vec<(u64, Arc<[u8; BLOCK]>)>,
    /// The power goes during the flush that finds this at zero.
    flushes_left: Option<u64>,
    flushes: u64,
    is_off: bool,
    openings: usize,
}

/// What a cut does to the writes in the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cache {
    Kept,
    Lost,
    /// Some blocks are dropped, and the others are written in any order.
    Scrambled,
}

pub struct Drive {
    state: Arc<Mutex<State>>,
    _session: BackgroundSession,
    image: NamedTempFile,
}

impl Drive {
    pub fn new() -> Self {
        let image = NamedTempFile::new().unwrap();
        let state = Arc::default();
        let session = fuser::spawn_mount(Image(Arc::clone(&state)), &image, &Default::default());
        Self { state, _session: session.expect("these tests need root and FUSE"), image }
    }

    pub fn path(&self) -> &Path {
        self.image.path()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn flushes(&self) -> u64 {
        self.state().flushes
    }

    /// Lets this many flushes complete, and cuts the power during the next.
    pub fn cut_after(&self, flushes: u64) {
        self.state().flushes_left = Some(flushes);
    }

    pub fn cut(&self) {
        self.state().is_off = true;
    }

    pub fn is_off(&self) -> bool {
        self.state().is_off
    }

    pub fn is_open(&self) -> bool {
        self.state().openings > 0
    }

    /// Brings the power back, and returns how many cached blocks were dropped.
    pub fn power_on(&self, cache: Cache, rng: &mut Rng) -> usize {
        let mut state = self.state();
        let mut survivors = std::mem::take(&mut state.cached);
        let cached = survivors.len();
        match cache {
            Cache::Kept => {}
            Cache::Lost => survivors.clear(),
            Cache::Scrambled => {
                let share = *rng.choice(&[0.1, 0.5, 0.9, 0.99]).unwrap();
                survivors.retain(|_| rng.f64() < share);
                rng.shuffle(&mut survivors);
            }
        }
        let dropped = cached - survivors.len();
        state.durable.extend(survivors);
        state.current = state.durable.clone();
        state.flushes_left = None;
        state.is_off = false;
        dropped
    }
}

/// Splits a range of bytes into each block's number, the offset in it, and the length there.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, usize, usize)> {
    let mut at = offset as usize;
    let end = offset as usize + len;
    std::iter::from_fn(move || {
        let piece = ((at / BLOCK) as u64, at % BLOCK, (BLOCK - at % BLOCK).min(end - at));
        at += piece.2;
        (piece.2 > 0).then_some(piece)
    })
}

/// A FUSE file system whose root is the one file.
struct Image(Arc<Mutex<State>>);

impl Filesystem for Image {
    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let attributes = FileAttr {
            ino,
            size: SIZE,
            blocks: SIZE / 512,
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind: FileType::RegularFile,
            perm: 0o600,
            nlink: 1,
            uid: 0,
            gid: 0,
            rdev: 0,
            flags: 0,
            blksize: BLOCK as u32,
        };
        reply.attr(&Duration::from_secs(3600), &attributes);
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.0.lock().unwrap().openings += 1;
        // Without the kernel's page cache, every write arrives here at once.
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO);
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.0.lock().unwrap().openings -= 1;
        reply.ok();
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let state = self.0.lock().unwrap();
        let mut bytes = Vec::new();
        let len = u64::from(size).min(SIZE.saturating_sub(offset));
        for (number, start, len) in pieces(offset, len as usize) {
            let block = state.current.get(&number).map_or(&[0; BLOCK], |block| &**block);
            bytes.extend_from_slice(&block[start..start + len]);
        }
        reply.data(&bytes);
    }

    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let mut state = self.0.lock().unwrap();
        if state.is_off {
            return reply.error(Errno::EIO);
        }
        let mut rest = data;
        for (number, start, len) in pieces(offset, data.len()) {
            let mut block = state.current.get(&number).map_or([0; BLOCK], |block| **block);
            block[start..start + len].copy_from_slice(rest.split_off(..len).unwrap());
            let block = Arc::new(block);
            state.current.insert(number, Arc::clone(&block));
            state.cached.push((number, block));
        }
        reply.written(data.len() as u32);
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        let state = &mut *self.0.lock().unwrap();
        state.is_off |= state.flushes_left == Some(0);
        if state.is_off {
            return reply.error(Errno::EIO);
        }
        state.flushes_left = state.flushes_left.map(|left| left - 1);
        state.flushes += 1;
        state.durable.extend(state.cached.drain(..));
        reply.ok();
    }
}
