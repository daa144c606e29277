//! Zip archives, with a limit on how far they may expand.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use anyhow::{Context, Result, bail, ensure};
use zip::ZipArchive;

use super::advice::Advice;
use crate::support::invalid::quoted;

pub const MAGIC: &[u8] = b"PK\x03\x04";
const DAMAGED: &str = "its zip archive is cut short, damaged or encrypted";
/// An archive may expand to this many times its size, and [`SPARE_BYTES`] more.
const MAX_EXPANSION: u64 = 200;
const SPARE_BYTES: u64 = 64 << 20;
/// The files that are looked for, best first. A `.txt` is often only a note beside the data.
const EXTENSIONS: [&str; 2] = [
    "csv tsv json geojson jsonl ndjson geojsonl parquet xyz pts npy xlsx shp gpkg gpx kml ply las gz",
    "txt",
];

/// An open archive.
pub struct Archive {
    zip: ZipArchive<File>,
    /// Without folders, and without what macOS adds.
    names: Vec<(usize, String)>,
    /// The most that may be unpacked from it.
    pub limit: u64,
}

impl Archive {
    pub fn open(file: File) -> Result<Self> {
        let limit = MAX_EXPANSION * file.metadata()?.len() + SPARE_BYTES;
        let zip = ZipArchive::new(file).context(DAMAGED)?;
        let is_file =
            |name: &str| !name.ends_with('/') && !name.starts_with("._") && !name.contains("/._");
        let names = (0..zip.len())
            .filter_map(|index| Some((index, zip.name_for_index(index)?.ok()?.into_owned())));
        let names = names.filter(|(_, name)| is_file(name)).collect();
        Ok(Self { zip, names, limit })
    }

    fn find(&self, name: &str) -> Option<usize> {
        let exact = self.names.iter().find(|(_, its)| its == name);
        let similar = || self.names.iter().find(|(_, its)| its.eq_ignore_ascii_case(name));
        exact.or_else(similar).map(|&(index, _)| index)
    }

    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// The name of the file that was asked for, or else of the only one that can be read.
    pub fn choose(&self, wanted: Option<&str>) -> Result<String> {
        let all: Vec<_> = self.names.iter().map(|(_, name)| name.as_str()).collect();
        let list =
            |names: &[&str]| names.iter().take(100).map(quoted).collect::<Vec<_>>().join(", ");
        ensure!(!all.is_empty(), "its zip archive is empty");
        if let Some(name) = wanted {
            ensure!(self.has(name), "it has no file {}, only {}", quoted(name), list(&all));
            return Ok(name.into());
        }
        for extensions in EXTENSIONS {
            let is_readable = |name: &&str| {
                let its = name.rsplit_once('.').unwrap_or_default().1;
                extensions.split(' ').any(|known| its.eq_ignore_ascii_case(known))
            };
            match all.iter().copied().filter(is_readable).collect::<Vec<_>>()[..] {
                [] => {}
                [only] => return Ok(only.into()),
                ref several => {
                    let problem =
                        format!("it holds the files {}; choose with --entry", list(several));
                    // The places of a GTFS timetable.
                    if several.contains(&"stops.txt") {
                        return Err(Advice::error(problem, &["--entry", "stops.txt"]));
                    }
                    bail!(problem);
                }
            }
        }
        match all[..] {
            [only] => Ok(only.into()),
            _ => bail!("it holds only {}; if one has points, name it with --entry", list(&all)),
        }
    }

    /// Unpacks one file to a temporary one. No name from the archive is used as a path.
    pub fn extract(&mut self, name: &str) -> Result<Option<File>> {
        let Some(index) = self.find(name) else { return Ok(None) };
        let mut file = tempfile::tempfile().context("cannot make a temporary file in TMPDIR")?;
        self.copy(index, &mut file, self.limit)
            .with_context(|| format!("cannot unpack {}", quoted(name)))?;
        file.rewind()?;
        Ok(Some(file))
    }

    /// Checks that all of it is whole and within the limit, for a library that unpacks by itself.
    pub fn check(&mut self) -> Result<()> {
        let mut left = self.limit;
        for index in 0..self.zip.len() {
            left -= self.copy(index, &mut io::sink(), left)?;
        }
        Ok(())
    }

    fn copy(&mut self, index: usize, to: &mut impl Write, most: u64) -> Result<u64> {
        let entry = self.zip.by_index(index).context(DAMAGED)?;
        let len = io::copy(&mut entry.take(most + 1), to)?;
        ensure!(
            len <= most,
            "it expands to over {MAX_EXPANSION} times its size; if you trust it, unpack it first"
        );
        Ok(len)
    }
}
