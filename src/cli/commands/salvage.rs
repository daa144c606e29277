//! `nigh salvage`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

use super::backup_file::BackupFile;
use crate::cli::flags::DataDir;
use crate::database::archive;
use crate::support::terminal::tell;

#[derive(Args)]
#[command(after_help = "Example:\n  nigh salvage salvaged.backup --data-dir nigh-data")]
pub struct Salvage {
    /// The backup to write; it must not exist yet
    file: PathBuf,
    #[command(flatten)]
    data: DataDir,
}

impl Salvage {
    pub fn run(self) -> Result<()> {
        ensure!(
            !self.file.exists(),
            "{} exists, and may be the better copy; choose another name",
            self.file.display()
        );
        let mut backup = BackupFile::beside(&self.file)?;
        let (report, is_whole) = archive::salvage(&self.data.data_dir, |mut pieces| {
            Iterator::try_for_each(&mut pieces, |piece| backup.write(&piece?))
        })?;
        report.iter().for_each(tell);
        backup.finish()?;
        ensure!(
            is_whole,
            "some data may be lost, as listed above; the file holds the rest, for `nigh restore`"
        );
        tell("nothing was lost; run `nigh restore` with that file and a new --data-dir");
        Ok(())
    }
}
