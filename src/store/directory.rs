//! The data directory: its lock, its version, and the syncs that sled leaves out.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::seal::{seal, unseal};
use super::{Disk, Error, Result};

/// What a data directory is for. Its number is its format version.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Standalone = 1,
    /// Also holds a position in a stream, which a write of its own would falsify.
    Replica = 2,
}

const FORMAT: &str = "FORMAT";
const FORMAT_PREFIX: &str = "nigh data directory, format ";
/// What `FORMAT` is called until the store beside it is complete.
const UNFINISHED: &str = "FORMAT.unfinished";
/// The count of commits, kept outside sled to show when sled has dropped some.
const WITNESS: &str = "acknowledged";
const SLED: &str = "sled";
const UNDO: &str = "sled.undo";

/// A directory that is nigh's, of this version, and locked by this process.
pub struct Claim {
    path: PathBuf,
    /// The directory itself. Locking it creates no file in a directory that may not be ours.
    lock: File,
    pub is_new: bool,
    role: Role,
}

impl Claim {
    fn lock(path: &Path) -> Result<File> {
        let failed = Error::io(format!("open {}", path.display()));
        let locked = File::open(path)
            .map_err(TryLockError::Error)
            .and_then(|lock| lock.try_lock().map(|()| lock));
        locked.map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(path.into()),
            TryLockError::Error(cause) => failed(cause),
        })
    }

    /// Locks a directory whose files may all be damaged, and changes nothing.
    pub fn for_salvage(path: &Path) -> Result<Self> {
        let claim = Self {
            path: path.into(),
            lock: Self::lock(path)?,
            is_new: false,
            role: Role::Standalone,
        };
        match claim.check_version(&fs::read_to_string(path.join(FORMAT)).unwrap_or_default()) {
            Err(error @ Error::Version { .. }) => Err(error),
            _ => Ok(claim),
        }
    }

    pub fn take(path: &Path, role: Role) -> Result<Self> {
        let failed = || Error::io(format!("use {} as the data directory", path.display()));
        create_durably(path).map_err(failed())?;
        let lock = Self::lock(path)?;

        let mut format = Vec::new();
        let is_new = match File::open(path.join(FORMAT))
            .and_then(|f| f.take(256).read_to_end(&mut format))
        {
            Ok(_) => false,
            Err(error) if error.kind() == ErrorKind::NotFound => true,
            Err(error) => return Err(failed()(error)),
        };
        let claim = Self { path: path.into(), lock, is_new, role };
        if !is_new {
            claim.check_version(&String::from_utf8_lossy(&format))?;
        } else if claim.is_vacant().map_err(failed())? {
            claim.start_afresh().map_err(failed())?;
        } else if path.join(WITNESS).exists() && claim.sled_path().exists() {
            return Err(Error::Damaged(format!("the file {FORMAT} is missing")));
        } else {
            return Err(Error::Foreign(path.into()));
        }
        Ok(claim)
    }

    fn check_version(&self, format: &str) -> Result<()> {
        match format.strip_prefix(FORMAT_PREFIX).and_then(|rest| rest.trim().parse().ok()) {
            Some(found) if found == self.role as u64 => Ok(()),
            Some(1) => Err(Error::Standalone(self.path.clone())),
            Some(2) => Err(Error::Replica(self.path.clone())),
            Some(found) => Err(Error::Version { path: self.path.clone(), found }),
            None if self.path.join(WITNESS).exists() => {
                Err(Error::Damaged(format!("the file {FORMAT} does not name a version")))
            }
            None => Err(Error::Foreign(self.path.clone())),
        }
    }

    /// Whether it is empty, or holds only what an interrupted creation left.
    fn is_vacant(&self) -> io::Result<bool> {
        let interrupted = self.path.join(UNFINISHED).exists();
        for entry in fs::read_dir(&self.path)? {
            let name = entry?.file_name();
            let is_ours =
                interrupted && [UNFINISHED, WITNESS, SLED].iter().any(|ours| name == *ours);
            if !is_ours && name != "lost+found" {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn start_afresh(&self) -> io::Result<()> {
        write_synced(
            &self.path.join(UNFINISHED),
            format!("{FORMAT_PREFIX}{}\n", self.role as u64).as_bytes(),
        )?;
        self.lock.sync_all()?;
        remove_tree(&self.sled_path())?;
        write_synced(&self.path.join(WITNESS), &seal(WITNESS.as_bytes(), &[0], &[]))
    }

    /// Makes a new store the real one, once sled has flushed it.
    pub fn finish_creation(&self) -> Result<()> {
        let finished = sync_tree(&self.sled_path())
            .and_then(|()| self.lock.sync_all())
            .and_then(|()| fs::rename(self.path.join(UNFINISHED), self.path.join(FORMAT)))
            .and_then(|()| self.lock.sync_all());
        finished.map_err(Error::io("finish creating the store"))
    }

    pub fn sled_path(&self) -> PathBuf {
        self.path.join(SLED)
    }

    /// A lower bound on the commits that the store must hold.
    pub fn acknowledged(&self) -> Result<u64> {
        let bytes = match fs::read(self.path.join(WITNESS)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            read => read.map_err(Error::io(format_args!("read the file {WITNESS}")))?,
        };
        let damaged =
            || Error::Damaged(format!("the file {WITNESS} is missing or fails its checksum"));
        unseal(WITNESS.as_bytes(), &bytes).map(|([commits], _)| commits).ok_or_else(damaged)
    }

    /// Readies sled's files for opening, and keeps a copy of them: sled erases whatever follows a
    /// damaged spot while it opens, before nigh can see that anything is wrong.
    pub fn prepare(&self) -> Result<()> {
        let (sled, undo) = (self.sled_path(), self.path.join(UNDO));
        let failed = || Error::io(format!("prepare {}", sled.display()));
        if undo.exists() && !sled.exists() {
            fs::rename(&undo, &sled).map_err(failed())?;
        }
        if !sled.join("db").is_file() {
            return Err(Error::Damaged(format!("the file {SLED}/db is missing")));
        }
        wait_until_unlocked(&sled.join("db")).map_err(failed())?;
        remove_tree(&undo).map_err(failed())?;
        let disk = Disk(File::open(sled.join("db")).map_err(failed())?.into());
        let fits =
            disk.space().and_then(|(free, _)| Ok(free / 2 > disk.used()?)).map_err(failed())?;
        let copied =
            if fits { copy_tree(&sled, &undo) } else { Err(ErrorKind::StorageFull.into()) };
        if let Err(error) = copied {
            tracing::warn!(%error, "cannot keep a copy of the store while opening it");
            remove_tree(&undo).map_err(failed())?;
        }
        // A crash during an earlier start can leave one of these, and sled then fails on it.
        for entry in fs::read_dir(&sled).map_err(failed())? {
            let path = entry.map_err(failed())?.path();
            if path.extension().is_some_and(|extension| extension == "generating") {
                fs::remove_file(path).map_err(failed())?;
            }
        }
        Ok(())
    }

    /// Puts back the files that [`Self::prepare`] found.
    pub fn undo(&self) -> io::Result<()> {
        let (sled, undo, spoiled) =
            (self.sled_path(), self.path.join(UNDO), self.path.join("sled.spoiled"));
        if undo.exists() {
            sync_tree(&undo)?;
            remove_tree(&spoiled)?;
            fs::rename(&sled, &spoiled)?;
            fs::rename(&undo, &sled)?;
            self.lock.sync_all()?;
            remove_tree(&spoiled)?;
        }
        Ok(())
    }

    /// Accepts the store as sled opened it.
    pub fn accept(self) -> Result<Directory> {
        let open = || {
            remove_tree(&self.path.join(UNDO))?;
            // sled renames its snapshot into place without syncing the folder.
            File::open(self.sled_path())?.sync_all()?;
            let witness = File::options().write(true).open(self.path.join(WITNESS))?;
            Ok((File::open(self.sled_path().join("db"))?, witness))
        };
        let (db, witness) = open().map_err(Error::io("open the store's files"))?;
        Ok(Directory { disk: Disk(db.into()), witness, claim: self })
    }
}

pub struct Directory {
    pub disk: Disk,
    witness: File,
    pub claim: Claim,
}

impl Directory {
    /// Makes durable what sled has flushed: on Linux its flush does not reach the device.
    ///
    /// The witness is written second and not synced, so it is never ahead of sled.
    pub fn sync(&self, commits: u64) -> Result<()> {
        self.disk.0.sync_data().map_err(Error::io("sync the store"))?;
        let bytes = seal(WITNESS.as_bytes(), &[commits], &[]);
        self.witness.write_all_at(&bytes, 0).map_err(Error::io("record the commit"))
    }
}

/// Creates a directory and its missing parents, so that they survive a loss of power.
fn create_durably(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|ancestor| !ancestor.exists()).count();
    fs::create_dir_all(&path)?;
    path.ancestors().skip(1).take(missing).try_for_each(|parent| File::open(parent)?.sync_all())
}

/// sled's threads hold its own lock for a moment after it is dropped.
fn wait_until_unlocked(path: &Path) -> io::Result<()> {
    let file = File::open(path)?;
    for _ in 0..1000 {
        if !matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            break;
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    Ok(())
}

fn write_synced(path: &Path, bytes: &[u8]) -> io::Result<()> {
    fs::write(path, bytes)?;
    File::open(path)?.sync_all()
}

fn remove_tree(path: &Path) -> io::Result<()> {
    if path.exists() { fs::remove_dir_all(path) } else { Ok(()) }
}

fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let name = entry?.file_name();
        copy_tree(&from.join(&name), &to.join(&name))
    })
}

fn sync_tree(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| sync_tree(&entry?.path()))?;
    }
    File::open(path)?.sync_all()
}
