//! A copy of sled's files, kept while a store is being opened.
//!
//! sled erases whatever follows a damaged spot as it opens, before nigh can see that anything is
//! wrong. If the store is then refused, the copy takes its place.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::Disk;
use super::files::{copy_tree, remove_tree, sync_folder_of, sync_tree};

/// The paths of sled's folder and of its copy. Only the holder of the directory's locks may use it.
pub struct Undo {
    sled: PathBuf,
    copy: PathBuf,
}

impl Undo {
    pub fn of(sled: &Path) -> Self {
        Self { sled: sled.into(), copy: sled.with_extension("undo") }
    }

    /// Completes an [`Self::apply`] that was interrupted between its two renames.
    pub fn finish_interrupted(&self) -> io::Result<()> {
        if self.copy.exists() && !self.sled.exists() {
            fs::rename(&self.copy, &self.sled)?;
            sync_folder_of(&self.sled)?;
        }
        Ok(())
    }

    /// Makes the copy, or only warns if the disk has no room for it.
    pub fn save(&self) -> io::Result<()> {
        self.discard()?;
        let disk = Disk(File::open(self.sled.join("db"))?.into());
        let (free, _) = disk.space()?;
        let copied = if free / 2 > disk.used()? {
            copy_tree(&self.sled, &self.copy)
        } else {
            Err(ErrorKind::StorageFull.into())
        };
        if let Err(error) = copied {
            tracing::warn!(%error, "cannot keep a copy of the store while opening it");
            self.discard()?;
        }
        Ok(())
    }

    /// Puts back the files that [`Self::save`] found.
    pub fn apply(&self) -> io::Result<()> {
        if self.copy.exists() {
            let spoiled = self.sled.with_extension("spoiled");
            sync_tree(&self.copy)?;
            remove_tree(&spoiled)?;
            fs::rename(&self.sled, &spoiled)?;
            fs::rename(&self.copy, &self.sled)?;
            sync_folder_of(&self.sled)?;
            remove_tree(&spoiled)?;
        }
        Ok(())
    }

    pub fn discard(&self) -> io::Result<()> {
        remove_tree(&self.copy)
    }
}
