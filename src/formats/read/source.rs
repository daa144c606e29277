//! The bytes of a file or of standard input, which can be read more than once.

use std::fs::File;
use std::io::{self, BufReader, IsTerminal, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use flate2::read::MultiGzDecoder;
use indicatif::ProgressBar;

use super::archive::Archive;
use crate::support::progress;
use crate::support::terminal::tell;

const GZIP: &[u8] = b"\x1f\x8b";

/// An open file. Standard input and pipes are first copied to a temporary one.
pub struct Source {
    file: File,
    /// On the disk, or in the archive.
    path: PathBuf,
    archive: Option<Archive>,
    is_gzipped: bool,
    /// Whether `file` is the one at `path`, and not a copy of its content.
    is_original: bool,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let mut is_original = false;
        let file = if path == Path::new("-") {
            if io::stdin().is_terminal() {
                tell("reading standard input; Ctrl-D ends it");
            }
            spool(io::stdin())?
        } else {
            let file = File::open(path)?;
            let kind = file.metadata()?.file_type();
            ensure!(!kind.is_dir(), "it is a directory; name one file");
            is_original = kind.is_file();
            if is_original { file } else { spool(file)? }
        };
        Ok(Self { is_original, ..Self::new(file, path.into(), None)? })
    }

    /// Another of one that has just been opened.
    pub fn duplicate(&self) -> Result<Self> {
        Ok(Self {
            is_original: self.is_original,
            ..Self::new(self.file()?, self.path.clone(), None)?
        })
    }

    /// For a library that opens the file by itself.
    pub fn path_on_disk(&self) -> Option<&Path> {
        (self.is_original && !self.is_gzipped).then_some(&self.path)
    }

    fn new(file: File, path: PathBuf, archive: Option<Archive>) -> Result<Self> {
        let mut source = Self { file, path, archive, is_gzipped: false, is_original: false };
        source.is_gzipped = source.start()?.starts_with(GZIP);
        Ok(source)
    }

    /// One that the program has written.
    pub fn temporary(file: File) -> Self {
        Self { file, path: PathBuf::new(), archive: None, is_gzipped: false, is_original: false }
    }

    pub fn in_archive(mut archive: Archive, name: &str) -> Result<Self> {
        let file = archive.extract(name)?.context("the archive has no such file")?;
        Self::new(file, name.into(), Some(archive))
    }

    /// The file beside this one that differs only in its extension.
    pub fn companion(&mut self, extension: &str) -> Result<Option<File>> {
        let paths =
            [extension.into(), extension.to_uppercase()].map(|it| self.path.with_extension(it));
        if let Some(archive) = &mut self.archive {
            return archive.extract(&paths[0].to_string_lossy());
        }
        let open = |path: &PathBuf| {
            File::open(path).with_context(|| format!("cannot read {}", path.display()))
        };
        paths.iter().find(|path| path.is_file()).map(open).transpose()
    }

    /// For a command that is suggested.
    pub fn name(&self) -> String {
        if self.path == Path::new("-") { "FILE".into() } else { self.path.to_string_lossy().into() }
    }

    /// In lower case, and under any `.gz`.
    pub fn extension(&self) -> String {
        let name = self.name().to_lowercase();
        let extension = Path::new(name.trim_end_matches(".gz")).extension();
        extension.unwrap_or_default().to_string_lossy().into()
    }

    /// The first few hundred bytes.
    pub fn start(&self) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        self.bytes(&ProgressBar::hidden())?.take(512).read_to_end(&mut start)?;
        Ok(start)
    }

    /// From the start. It shares its position with every other reader of this source.
    pub fn file(&self) -> Result<File> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        Ok(file)
    }

    pub fn bytes(&self, bar: &ProgressBar) -> Result<Box<dyn Read>> {
        bar.set_length(self.file.metadata()?.len());
        let bytes = BufReader::with_capacity(64 << 10, bar.wrap_read(self.file()?));
        Ok(if self.is_gzipped {
            Box::new(Gzip(MultiGzDecoder::new(bytes)))
        } else {
            Box::new(bytes)
        })
    }

    /// Makes [`Self::file`] the plain content, for a format that has to seek.
    pub fn unpack(&mut self) -> Result<()> {
        if self.is_gzipped {
            self.file = spool(self.bytes(&ProgressBar::hidden())?)?;
            self.is_gzipped = false;
            self.is_original = false;
        }
        Ok(())
    }
}

/// Says that its errors are gzip's.
struct Gzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let explained =
            |error| io::Error::other(format!("its gzip is cut short or damaged: {error}"));
        self.0.read(into).map_err(explained)
    }
}

fn spool(mut stream: impl Read) -> Result<File> {
    let bar = progress::start("reading");
    let copied = tempfile::tempfile()
        .and_then(|file| io::copy(&mut stream, &mut bar.wrap_write(&file)).map(|_| file));
    bar.finish_and_clear();
    copied.context("cannot copy it to a temporary file in TMPDIR")
}
