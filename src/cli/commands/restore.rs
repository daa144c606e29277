//! `nigh restore`.

use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::cli::flags::DataDir;
use crate::cli::flags::nats::Nats;
use crate::database::archive;
use crate::support::terminal::tell;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  nigh restore nigh.backup --data-dir restored\n  nigh restore nigh.backup --nats nats://127.0.0.1:4222"
)]
pub struct Restore {
    /// The backup to read. With --nats it goes to a new stream, and not to a directory
    file: PathBuf,
    #[command(flatten)]
    data: DataDir,
    #[command(flatten)]
    nats: Nats,
}

impl Restore {
    /// A replica's environment names both a directory and NATS, so only a typed `--nats` counts.
    pub async fn run(self, names_directory: bool, names_nats: bool) -> Result<()> {
        ensure!(!(names_directory && names_nats), "give --data-dir or --nats, not both");
        let restored = self.restore(names_nats).await;
        restored.map(tell).with_context(|| format!("cannot restore {}", self.file.display()))
    }

    async fn restore(&self, is_to_stream: bool) -> Result<String> {
        let open = || File::open(&self.file).map(BufReader::new);
        // So that a damaged file leaves nothing behind.
        archive::verify(open()?)?;
        if is_to_stream && let Some(settings) = self.nats.settings()? {
            crate::replication::seed(&settings, open()?.into_inner()).await?;
            return Ok(format!(
                "made the stream {:?}; start its replicas, each with a new --data-dir",
                settings.stream
            ));
        }
        let (collections, points) = archive::restore(open()?, &self.data.data_dir)?;
        Ok(format!(
            "restored {points} points in {collections} collections to {}",
            self.data.data_dir.display()
        ))
    }
}
