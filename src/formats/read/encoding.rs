//! Text in any encoding, as UTF-8. Nothing is ever replaced.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::lines::{count_lines, read_line};
use super::source::Source;
use crate::support::invalid::quoted;
use crate::support::progress;

pub fn named(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.replace('_', "-").as_bytes())
        .or_else(|| Encoding::for_label_no_replacement(label.as_bytes()))
        .context("expected a name such as utf-8, utf-16, windows-1250 or shift_jis")
}

/// By the byte-order mark, or else by all of the text.
pub fn detect(source: &Source, notes: &mut Vec<String>) -> Result<&'static Encoding> {
    let start = source.start()?;
    let zeros = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let [even, odd] = [0, 1].map(|first| 4 * zeros(first) > start.len());
    ensure!(!(even && odd), "it is UTF-32 or not text at all; save it as UTF-8");
    let unmarked = if odd { Some(UTF_16LE) } else { even.then_some(UTF_16BE) };
    if let Some(encoding) = Encoding::for_bom(&start).map(|(found, _)| found).or(unmarked) {
        if encoding != UTF_8 {
            notes.push(format!("encoding: {}", encoding.name()));
        }
        return Ok(encoding);
    }

    let bar = progress::start("decoding");
    let mut bytes = BufReader::new(source.bytes(&bar)?);
    let mut piece = vec![];
    let mut line = 1;
    let mut has_utf8 = false;
    let mut other = None;
    let mut is_western = true;
    while bytes.by_ref().take(64 << 10).read_to_end(&mut piece)? > 0 {
        // On to the end of the line, so that no word is split.
        read_line(&mut bytes, &mut piece)?;
        if str::from_utf8(&piece).is_ok() {
            has_utf8 |= !piece.is_ascii();
        } else {
            let words = piece.split(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric());
            for word in words.filter(|word| !word.is_ascii()) {
                if str::from_utf8(word).is_ok() {
                    has_utf8 = true;
                    continue;
                }
                let at = word.as_ptr().addr() - piece.as_ptr().addr();
                other.get_or_insert_with(|| (line + count_lines(&piece[..at]), word.to_vec()));
                is_western &= word.split(u8::is_ascii).all(|run| run.len() < 4)
                    && !word.iter().any(|byte| b"\x81\x8d\x8f\x90\x9d".contains(byte));
            }
        }
        line += count_lines(&std::mem::take(&mut piece));
    }
    bar.finish_and_clear();

    let Some((line, word)) = other else { return Ok(UTF_8) };
    let word = quoted(&*WINDOWS_1252.decode_without_bom_handling(&word).0);
    if has_utf8 {
        bail!(
            "it mixes UTF-8 with another encoding, near line {line} in {word}; fix that, or give --encoding"
        );
    }
    ensure!(
        is_western,
        "it is neither UTF-8 nor Western European, near line {line} in {word}; give --encoding, such as windows-1251 or shift_jis"
    );
    notes.push(format!(
        "encoding: Windows-1252, which gives {word}; if that is wrong, give --encoding"
    ));
    Ok(WINDOWS_1252)
}

/// Drops a byte-order mark, which also overrides `encoding`.
pub fn decode(bytes: impl Read, encoding: &'static Encoding) -> impl BufRead {
    let bytes = BufReader::new(bytes);
    let decoder = Some(encoding.new_decoder());
    BufReader::with_capacity(64 << 10, Decoding { bytes, decoder, line: 1 })
}

/// Must be read with room for a whole character.
struct Decoding<R> {
    bytes: R,
    /// Until the end.
    decoder: Option<Decoder>,
    line: u64,
}

impl<R: BufRead> Read for Decoding<R> {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let bytes = self.bytes.fill_buf()?;
            let is_last = bytes.is_empty();
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, text, is_last);
            self.bytes.consume(read);
            self.line += memchr::memchr_iter(b'\n', &text[..written]).count() as u64;
            if let DecoderResult::Malformed(..) = result {
                let line = self.line;
                let name = decoder.encoding().name();
                return Err(io::Error::other(format!(
                    "line {line} is not {name}; give --encoding"
                )));
            }
            self.decoder.take_if(|_| is_last);
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
