//! Writing a backup so that a failure leaves the old file as it was.

use std::fs::File;
use std::io::{BufReader, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::database::archive;
use crate::support::terminal::tell;

/// A backup that is being written beside its place. Dropping it removes it.
pub struct BackupFile<'a> {
    file: NamedTempFile,
    destination: &'a Path,
}

impl<'a> BackupFile<'a> {
    pub fn beside(destination: &'a Path) -> Result<Self> {
        let is_replaceable = destination.metadata().map_or(true, |found| found.is_file());
        ensure!(is_replaceable, "{} is not a regular file", destination.display());
        let file =
            tempfile::Builder::new().prefix(".nigh-backup-").tempfile_in(folder(destination));
        Ok(Self {
            file: file.with_context(|| format!("cannot write {}", destination.display()))?,
            destination,
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file
            .write_all(bytes)
            .with_context(|| format!("cannot write {}", self.destination.display()))
    }

    pub fn finish(self) -> Result<()> {
        self.file.as_file().sync_all()?;
        archive::verify(BufReader::new(self.file.reopen()?))?;
        let bytes = self.file.persist(self.destination)?.metadata()?.len();
        File::open(folder(self.destination))?.sync_all()?;
        tell(format_args!("wrote and verified {}: {bytes} bytes", self.destination.display()));
        Ok(())
    }
}

fn folder(file: &Path) -> &Path {
    file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
