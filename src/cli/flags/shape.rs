//! Reading the value of `--shape`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::client::proto::Shape;
use crate::formats::shape::recognize;
use crate::support::invalid::quoted;

/// A request has at most this many.
const MAX_BYTES: u64 = 16 << 20;

/// `value` names a file, or else is itself the shape.
pub fn read(value: &str) -> Result<Shape> {
    let is_geometry = value.contains(['(', '{']) || value.to_uppercase().ends_with(" EMPTY");
    let bytes =
        if is_geometry && !Path::new(value).exists() { Ok(value.into()) } else { read_file(value) };
    let written =
        bytes.and_then(recognize).with_context(|| format!("--shape {}", quoted(value)))?;
    Ok(written.into())
}

fn read_file(path: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .context("cannot read it as a file")?;
    ensure!(
        bytes.len() as u64 <= MAX_BYTES,
        "it has over 16 MiB; simplify it, or convert it to WKB"
    );
    Ok(bytes)
}
