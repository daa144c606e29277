//! The data directory: its locks, its version, and its count of commits.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::files::{create_durably, remove_tree, sync_folder_of, sync_tree, write_synced};
use super::seal::{seal, unseal};
use super::undo::Undo;
use super::{Disk, Error, Result, sync};
use crate::support::shard::Shard;

/// What a data directory is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Standalone,
    /// It has the points of one range, and a position in a stream, which a write of its own would falsify.
    Replica(Shard),
}

impl Role {
    pub fn shard(self) -> Shard {
        match self {
            Self::Standalone => Shard::WHOLE,
            Self::Replica(shard) => shard,
        }
    }

    fn version(self, features: Features) -> u64 {
        match (self, features) {
            (Self::Standalone, Features::Plain) => 1,
            (Self::Standalone, Features::RevisedShapes) => 8,
            (Self::Standalone, _) => 3,
            (Self::Replica(Shard::WHOLE), Features::Plain) => 2,
            (Self::Replica(Shard::WHOLE), Features::Extended) => 4,
            (Self::Replica(Shard::WHOLE), _) => 6,
            (Self::Replica(_), Features::Plain | Features::Extended) => 5,
            (Self::Replica(_), _) => 7,
        }
    }
}

/// What a directory or a backup may hold. Each includes the ones before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Features {
    Plain,
    /// Zones, events and cosine collections.
    Extended,
    /// A replica's writes that come after its position in the stream.
    WritesPastPosition,
    /// Zones whose shapes are [revised](crate::geometry::Shape::is_revised).
    RevisedShapes,
}

const FORMAT: &str = "FORMAT";
const FORMAT_PREFIX: &str = "nigh data directory, format ";
/// What `FORMAT` is called until the store beside it is complete.
const UNFINISHED: &str = "FORMAT.unfinished";
/// The count of commits, kept outside sled to show when sled has dropped some.
const COMMIT_COUNT: &str = "acknowledged";
const SLED: &str = "sled";
/// Names the range of a directory that does not have all the points.
const SHARD: &str = "SHARD";

/// A directory that is nigh's, of this version, and locked by this process.
pub struct LockedDirectory {
    path: PathBuf,
    /// The directory itself. Locking it creates no file in a directory that may not be ours.
    lock: File,
    /// The count of commits, locked as well: on NFS, only the locks of files reach other machines.
    /// On SMB, a locked file can be used only through the opening that has the lock.
    shared_lock: Option<File>,
    pub is_new: bool,
    role: Role,
    /// What this process has made sure that the version allows.
    allowed: Features,
}

impl LockedDirectory {
    /// Takes the locks, and changes nothing.
    fn lock(path: &Path, role: Role) -> Result<Self> {
        let failed = |error| match error {
            TryLockError::WouldBlock => Error::InUse(path.into()),
            TryLockError::Error(cause) => Error::io(format!("open {}", path.display()))(cause),
        };
        let lock = File::open(path).map_err(TryLockError::Error).map_err(failed)?;
        lock.try_lock().map_err(failed)?;
        let shared_lock = lock_if_present(&path.join(COMMIT_COUNT)).map_err(failed)?;
        // Earlier versions of nigh hold no other lock that NFS shares.
        wait_until_unlocked(&path.join(SLED).join("db")).map_err(failed)?;
        Ok(Self {
            path: path.into(),
            lock,
            shared_lock,
            is_new: false,
            role,
            allowed: Features::Plain,
        })
    }

    /// Locks a directory whose files may all be damaged, and changes nothing.
    pub fn for_salvage(path: &Path) -> Result<Self> {
        let directory = Self::lock(path, Role::Standalone)?;
        match directory.check_version(&fs::read_to_string(path.join(FORMAT)).unwrap_or_default()) {
            Err(error @ Error::Version { .. }) => Err(error),
            _ => Ok(directory),
        }
    }

    pub fn take(path: &Path, role: Role) -> Result<Self> {
        let failed = || Error::io(format!("use {} as the data directory", path.display()));
        create_durably(path).map_err(failed())?;
        let mut directory = Self::lock(path, role)?;

        let mut format = Vec::new();
        directory.is_new = match File::open(path.join(FORMAT))
            .and_then(|f| f.take(256).read_to_end(&mut format))
        {
            Ok(_) => false,
            Err(error) if error.kind() == ErrorKind::NotFound => true,
            Err(error) => return Err(failed()(error)),
        };
        if !directory.is_new {
            directory.check_version(&String::from_utf8_lossy(&format))?;
        } else if directory.is_vacant().map_err(failed())? {
            directory.start_afresh().map_err(failed())?;
        } else if path.join(COMMIT_COUNT).exists() && directory.sled_path().exists() {
            return Err(Error::Damaged(format!("the file {FORMAT} is missing")));
        } else {
            return Err(Error::Foreign(path.into()));
        }
        Ok(directory)
    }

    fn check_version(&self, format: &str) -> Result<()> {
        let path = self.path.clone();
        let found = match format
            .strip_prefix(FORMAT_PREFIX)
            .and_then(|rest| rest.trim().parse().ok())
        {
            Some(1 | 3 | 8) => Role::Standalone,
            Some(2 | 4 | 6) => Role::Replica(Shard::WHOLE),
            Some(5 | 7) => Role::Replica(self.shard()?.ok_or_else(no_range)?),
            Some(found) => return Err(Error::Version { path, found }),
            None if path.join(COMMIT_COUNT).exists() => {
                return Err(Error::Damaged(format!("the file {FORMAT} does not name a version")));
            }
            None => return Err(Error::Foreign(path)),
        };
        match (found, self.role) {
            _ if found == self.role => Ok(()),
            (Role::Standalone, _) => Err(Error::Standalone(path)),
            (_, Role::Standalone) => Err(Error::Replica(path)),
            (Role::Replica(found), Role::Replica(wanted)) => {
                Err(Error::OtherRange { path, found, wanted })
            }
        }
    }

    /// The range that the directory says it has, unless it says none.
    pub fn shard(&self) -> Result<Option<Shard>> {
        match fs::read(self.path.join(SHARD)) {
            Ok(bytes) => {
                String::from_utf8_lossy(&bytes).trim().parse().map(Some).map_err(|_| no_range())
            }
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Error::io(format_args!("read the file {SHARD}"))(error)),
        }
    }

    /// Whether it is empty, or holds only what an interrupted creation left.
    fn is_vacant(&self) -> io::Result<bool> {
        let interrupted = self.path.join(UNFINISHED).exists();
        for entry in fs::read_dir(&self.path)? {
            let name = entry?.file_name();
            let is_ours = interrupted
                && [UNFINISHED, COMMIT_COUNT, SLED, SHARD].iter().any(|ours| name == *ours);
            if !is_ours && name != "lost+found" {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn start_afresh(&mut self) -> io::Result<()> {
        write_synced(
            &self.path.join(UNFINISHED),
            format!("{FORMAT_PREFIX}{}\n", self.role.version(Features::Plain)).as_bytes(),
        )?;
        self.lock.sync_all()?;
        let shard_path = self.path.join(SHARD);
        match self.role.shard() {
            Shard::WHOLE if shard_path.exists() => fs::remove_file(shard_path)?,
            Shard::WHOLE => {}
            shard => write_synced(&shard_path, format!("{shard}\n").as_bytes())?,
        }
        remove_tree(&self.sled_path())?;
        let commit_count = match self.shared_lock.take() {
            Some(commit_count) => commit_count,
            None => {
                let commit_count = File::create_new(self.path.join(COMMIT_COUNT))?;
                commit_count.try_lock().map(|()| commit_count)?
            }
        };
        commit_count.set_len(0)?;
        commit_count.write_all_at(&seal(COMMIT_COUNT.as_bytes(), &[0], &[]), 0)?;
        self.shared_lock.insert(commit_count).sync_all()
    }

    /// The file with the count of commits.
    fn commit_count(&self, for_writing: bool) -> io::Result<File> {
        match &self.shared_lock {
            Some(locked) => locked.try_clone(),
            None => {
                File::options().read(true).write(for_writing).open(self.path.join(COMMIT_COUNT))
            }
        }
    }

    /// Makes a new store the real one, once sled has flushed it.
    pub fn finish_creation(&self) -> Result<()> {
        let finished = sync_tree(&self.sled_path())
            .and_then(|()| self.lock.sync_all())
            .and_then(|()| fs::rename(self.path.join(UNFINISHED), self.path.join(FORMAT)))
            .and_then(|()| self.lock.sync_all());
        finished.map_err(Error::io("finish creating the store"))
    }

    /// What it may hold. That is everything if its version cannot be read.
    pub fn features(&self) -> Features {
        let format = fs::read_to_string(self.path.join(FORMAT)).unwrap_or_default();
        match format.strip_prefix(FORMAT_PREFIX).map(str::trim) {
            Some("1" | "2") => Features::Plain,
            Some("3" | "4" | "5") => Features::Extended,
            _ => Features::RevisedShapes,
        }
    }

    /// Raises the version, so that a release which lacks these features refuses the directory.
    pub fn raise_format(&mut self, features: Features) -> Result<()> {
        if self.allowed >= features {
            return Ok(());
        }
        let name = if self.path.join(FORMAT).exists() { FORMAT } else { UNFINISHED };
        let raise = || {
            let path = self.path.join(name);
            let wanted = format!("{FORMAT_PREFIX}{}\n", self.role.version(features));
            // Versions have one digit, and those of one role rise with their features.
            let text = fs::read_to_string(&path)?.max(wanted);
            // One byte changes in place, which a power cut cannot leave half done.
            let file = File::options().write(true).open(path)?;
            file.write_all_at(text.as_bytes(), 0)?;
            file.sync_all()
        };
        raise().map_err(Error::io("raise the format version"))?;
        self.allowed = features;
        Ok(())
    }

    pub fn sled_path(&self) -> PathBuf {
        self.path.join(SLED)
    }

    /// A lower bound on the commits that the store must hold.
    pub fn acknowledged(&self) -> Result<u64> {
        let mut bytes = Vec::new();
        match self.commit_count(false).and_then(|mut file| file.read_to_end(&mut bytes)) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            read => _ = read.map_err(Error::io(format_args!("read the file {COMMIT_COUNT}")))?,
        }
        let damaged =
            || Error::Damaged(format!("the file {COMMIT_COUNT} is missing or fails its checksum"));
        unseal(COMMIT_COUNT.as_bytes(), &bytes).map(|([commits], _)| commits).ok_or_else(damaged)
    }

    pub fn undo(&self) -> Undo {
        Undo::of(&self.sled_path())
    }

    pub fn in_use(&self) -> Error {
        Error::InUse(self.path.clone())
    }

    /// Readies sled's files for opening, and keeps a copy of them.
    pub fn prepare(&self) -> Result<()> {
        let sled = self.sled_path();
        let failed = || Error::io(format!("prepare {}", sled.display()));
        self.undo().finish_interrupted().map_err(failed())?;
        if !sled.join("db").is_file() {
            return Err(Error::Damaged(format!("the file {SLED}/db is missing")));
        }
        // A killed process may have left writes unsynced. sled is about to build on them, and a
        // commit among them is about to be served.
        sync_tree(&sled).and_then(|()| self.lock.sync_all()).map_err(failed())?;
        self.undo().save().map_err(failed())?;
        // A crash during an earlier start can leave one of these, and sled then fails on it.
        for entry in fs::read_dir(&sled).map_err(failed())? {
            let path = entry.map_err(failed())?.path();
            if path.extension().is_some_and(|extension| extension == "generating") {
                fs::remove_file(path).map_err(failed())?;
            }
        }
        Ok(())
    }

    /// Takes up the files, once sled has opened them.
    pub fn open_files(&self) -> Result<Files> {
        let open = || {
            let db = self.sled_path().join("db");
            // sled renames its snapshot into place without syncing the folder.
            sync_folder_of(&db)?;
            let commit_count = self.commit_count(true)?;
            Ok(Files { disk: Disk(File::open(db)?.into()), commit_count })
        };
        open().map_err(Error::io("open the store's files"))
    }
}

fn no_range() -> Error {
    Error::Damaged(format!("the file {SHARD} is missing or does not name a range"))
}

/// The files of an open store that nigh itself uses.
pub struct Files {
    pub disk: Disk,
    commit_count: File,
}

impl Files {
    /// Records that sled has flushed this many commits, unless the disk has failed a write.
    ///
    /// The count is written after the flush and not synced, so it is never ahead of sled.
    pub fn confirm(&self, commits: u64) -> Result<()> {
        sync::check_for_write_errors(&self.disk.0).map_err(Error::io("sync the store"))?;
        let bytes = seal(COMMIT_COUNT.as_bytes(), &[commits], &[]);
        self.commit_count.write_all_at(&bytes, 0).map_err(Error::io("record the commit"))
    }
}

/// Locks a file, unless it is missing or cannot be written. NFS locks only what is open for writing.
fn lock_if_present(path: &Path) -> std::result::Result<Option<File>, TryLockError> {
    match File::options().read(true).write(true).open(path) {
        Ok(file) => file.try_lock().map(|()| Some(file)),
        Err(_) => Ok(None),
    }
}

/// sled's threads hold its lock for a moment after it is dropped, so this waits up to five seconds.
fn wait_until_unlocked(path: &Path) -> std::result::Result<(), TryLockError> {
    for _ in 0..1000 {
        match lock_if_present(path) {
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(5)),
            outcome => return outcome.map(drop),
        }
    }
    Err(TryLockError::WouldBlock)
}
