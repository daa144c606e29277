//! Who may make which call.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use ring::digest::{Digest, SHA256, digest};
use subtle::{Choice, ConstantTimeEq};
use tonic::codegen::http::HeaderMap;
use tonic::{Code, Status};

use super::methods::Access;
use crate::server::Error;
use crate::server::wire::status;

/// Only digests are kept, so that every comparison is of one length and no key can be logged.
#[derive(Default)]
struct Digests {
    full: Vec<Digest>,
    read_only: Vec<Digest>,
}

/// The API keys, which any task may check or reload. With neither file, every call is allowed.
#[derive(Default)]
pub struct Keys {
    files: [Option<PathBuf>; 2],
    digests: ArcSwap<Digests>,
}

/// The keys of a file: one a line, without blank lines or the space around them.
pub fn read_keys(path: &Path) -> Result<Vec<String>, Error> {
    let refuse = |problem: String| Error::Keys { path: path.into(), problem };
    let bytes = std::fs::read(path).map_err(|error| refuse(error.to_string()))?;
    let text = String::from_utf8_lossy(&bytes);
    let mut keys = Vec::new();
    for (line, number) in
        text.trim_start_matches('\u{feff}').split(['\n', '\r']).map(str::trim).zip(1..)
    {
        if !line.bytes().all(|byte| byte.is_ascii_graphic()) {
            let place =
                text.lines().position(|whole| whole.contains(line)).map_or(number, |at| at + 1);
            return Err(refuse(format!(
                "line {place} is not a key; a key is printable ASCII without spaces, in a UTF-8 file"
            )));
        }
        if !line.is_empty() {
            keys.push(line.to_owned());
        }
    }
    if keys.is_empty() { Err(refuse("it holds no key".into())) } else { Ok(keys) }
}

impl Keys {
    pub fn load(full: Option<PathBuf>, read_only: Option<PathBuf>) -> Result<Self, Error> {
        let keys = Self { files: [full, read_only], digests: ArcSwap::default() };
        keys.reload().map(|()| keys)
    }

    pub fn are_required(&self) -> bool {
        self.files.iter().any(Option::is_some)
    }

    /// Reads both files again. On an error the keys stay as they were.
    pub fn reload(&self) -> Result<(), Error> {
        let [full, read_only] = self.files.each_ref().map(|path| {
            let keys = path.as_deref().map(read_keys).transpose()?.unwrap_or_default();
            Ok::<_, Error>(keys.iter().map(|key| digest(&SHA256, key.as_bytes())).collect())
        });
        self.digests.store(Arc::new(Digests { full: full?, read_only: read_only? }));
        Ok(())
    }

    pub fn check(&self, access: Access, headers: &HeaderMap) -> Result<(), Status> {
        if access == Access::Nothing || !self.are_required() {
            return Ok(());
        }
        let bearer =
            headers.get("authorization").and_then(|value| value.to_str().ok()?.split_once(' '));
        let Some((_, key)) = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        else {
            return Err(status::plain(
                Code::Unauthenticated,
                "this server needs the header \"authorization: Bearer KEY\"",
            ));
        };
        let offered = digest(&SHA256, key.trim().as_bytes());
        let known = self.digests.load();
        let is_among = |digests: &[Digest]| -> bool {
            digests
                .iter()
                .fold(Choice::from(0), |found, one| found | one.as_ref().ct_eq(offered.as_ref()))
                .into()
        };
        match (is_among(&known.full), is_among(&known.read_only)) {
            (true, _) => Ok(()),
            (false, true) if access == Access::Read => Ok(()),
            (false, true) => Err(status::plain(Code::PermissionDenied, "this key is read-only")),
            (false, false) => {
                Err(status::plain(Code::Unauthenticated, "this key is not known to the server"))
            }
        }
    }
}
