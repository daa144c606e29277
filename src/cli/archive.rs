//! `nigh backup`, `nigh restore` and `nigh salvage`.

use std::fs::File;
use std::io::{BufReader, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use tempfile::NamedTempFile;

use super::DataDir;
use super::connect::{Connect, explain};
use super::nats::Nats;
use super::proto::BackupRequest;
use super::terminal::tell;
use crate::database::archive;

#[derive(Args)]
#[command(after_help = "Example:\n  nigh backup nigh.backup")]
pub struct Backup {
    /// The backup to write; it is replaced only by a complete and verified one
    file: PathBuf,
    #[command(flatten)]
    connect: Connect,
}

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

#[derive(Args)]
#[command(after_help = "Example:\n  nigh salvage salvaged.backup --data-dir nigh-data")]
pub struct Salvage {
    /// The backup to write; it must not exist yet
    file: PathBuf,
    #[command(flatten)]
    data: DataDir,
}

/// A backup that is being written beside its place. Dropping it removes it.
struct BackupFile<'a> {
    file: NamedTempFile,
    destination: &'a Path,
}

impl<'a> BackupFile<'a> {
    fn beside(destination: &'a Path) -> Result<Self> {
        let is_replaceable = destination.metadata().map_or(true, |found| found.is_file());
        ensure!(is_replaceable, "{} is not a regular file", destination.display());
        let file =
            tempfile::Builder::new().prefix(".nigh-backup-").tempfile_in(folder(destination));
        Ok(Self {
            file: file.with_context(|| format!("cannot write {}", destination.display()))?,
            destination,
        })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file
            .write_all(bytes)
            .with_context(|| format!("cannot write {}", self.destination.display()))
    }

    fn finish(self) -> Result<()> {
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

impl Backup {
    pub async fn run(self) -> Result<()> {
        let mut backup = BackupFile::beside(&self.file)?;
        let download = async {
            let mut client = self.connect.client().await?;
            let mut pieces = client.backup(BackupRequest {}).await.map_err(explain)?.into_inner();
            while let Some(piece) = pieces.message().await.map_err(explain)? {
                backup.write(&piece.data)?;
            }
            Ok(())
        };
        let outcome = tokio::select! {
            outcome = download => outcome,
            () = super::stop_signal()? => Err(anyhow::anyhow!("interrupted")),
        };
        outcome
            .and_then(|()| backup.finish())
            .with_context(|| format!("the backup failed, and {} is unchanged", self.file.display()))
    }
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

impl Salvage {
    pub fn run(self) -> Result<()> {
        ensure!(
            !self.file.exists(),
            "{} exists, and may be the better copy; choose another name",
            self.file.display()
        );
        let mut backup = BackupFile::beside(&self.file)?;
        let (report, is_whole) = archive::salvage(&self.data.data_dir, |mut pieces| {
            Iterator::try_for_each(&mut pieces, |piece| backup.write(&piece))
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
