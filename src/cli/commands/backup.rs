//! `nigh backup`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use super::backup_file::BackupFile;
use crate::cli::flags::connect::{Connect, explain};
use crate::cli::runtime::stop_signal;

#[derive(Args)]
#[command(after_help = "Example:\n  nigh backup nigh.backup")]
pub struct Backup {
    /// The backup to write; it is replaced only by a complete and verified one
    file: PathBuf,
    #[command(flatten)]
    connect: Connect,
}

impl Backup {
    pub async fn run(self) -> Result<()> {
        let mut backup = BackupFile::beside(&self.file)?;
        let download = async {
            let client = self.connect.client().await?;
            let mut pieces = client.backup().await.map_err(explain)?;
            while let Some(piece) = pieces.message().await.map_err(explain)? {
                backup.write(&piece.data)?;
            }
            Ok(())
        };
        let outcome = tokio::select! {
            outcome = download => outcome,
            () = stop_signal()? => Err(anyhow::anyhow!("interrupted")),
        };
        outcome
            .and_then(|()| backup.finish())
            .with_context(|| format!("the backup failed, and {} is unchanged", self.file.display()))
    }
}
