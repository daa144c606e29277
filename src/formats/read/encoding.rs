//! Text in any encoding, as UTF-8. Nothing is ever replaced.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, bail, ensure};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use indicatif::ProgressBar;
use oem_cp::code_table;

use super::lines::{count_lines, read_line};
use super::source::Source;
use crate::support::invalid::quoted;
use crate::support::progress;

/// The guess at a legacy encoding goes by this much text that is not ASCII.
const GUESSED_BYTES: usize = 1 << 20;
const SAMPLE_BYTES: u64 = 256 << 10;

/// The code pages of DOS that the web's encodings lack, each with its characters from 128 on.
const DOS_PAGES: [(&str, &[char; 128]); 14] = [
    ("cp437", &code_table::DECODING_TABLE_CP437),
    ("cp720", &code_table::DECODING_TABLE_CP720),
    ("cp737", &code_table::DECODING_TABLE_CP737),
    ("cp775", &code_table::DECODING_TABLE_CP775),
    ("cp850", &code_table::DECODING_TABLE_CP850),
    ("cp852", &code_table::DECODING_TABLE_CP852),
    ("cp855", &code_table::DECODING_TABLE_CP855),
    ("cp858", &code_table::DECODING_TABLE_CP858),
    ("cp860", &code_table::DECODING_TABLE_CP860),
    ("cp861", &code_table::DECODING_TABLE_CP861),
    ("cp862", &code_table::DECODING_TABLE_CP862),
    ("cp863", &code_table::DECODING_TABLE_CP863),
    ("cp865", &code_table::DECODING_TABLE_CP865),
    ("cp869", &code_table::DECODING_TABLE_CP869),
];

/// How a file's bytes stand for characters.
#[derive(Clone, Copy, PartialEq)]
pub enum Charset {
    Web(&'static Encoding),
    Dos { name: &'static str, upper_half: &'static [char; 128] },
}

impl Charset {
    pub const UTF_8: Self = Self::Web(UTF_8);

    pub fn name(self) -> &'static str {
        match self {
            Self::Web(encoding) => encoding.name(),
            Self::Dos { name, .. } => name,
        }
    }

    /// `None` if the bytes are not valid.
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        match self {
            Self::Web(it) => it.decode_without_bom_handling_and_without_replacement(bytes),
            Self::Dos { .. } => Some(self.decode_lossy(bytes)),
        }
    }

    pub fn decode_lossy(self, bytes: &[u8]) -> Cow<'_, str> {
        match self {
            Self::Web(encoding) => encoding.decode(bytes).0,
            Self::Dos { upper_half, .. } => {
                let character = |&byte: &u8| match byte.checked_sub(128) {
                    Some(upper) => upper_half[usize::from(upper)],
                    None => char::from(byte),
                };
                bytes.iter().map(character).collect()
            }
        }
    }
}

/// By the web's name for it, or by Windows' or Python's.
pub fn named(label: &str) -> Result<Charset> {
    let hyphenated = label.trim().to_lowercase().replace('_', "-");
    let as_page = hyphenated.replace("ibm", "cp").replace('-', "");
    if let Some(&(name, upper_half)) = DOS_PAGES.iter().find(|(name, _)| *name == as_page) {
        return Ok(Charset::Dos { name, upper_half });
    }
    let usual = match hyphenated.replace("windows-", "cp").replace('-', "").as_str() {
        "utf8sig" | "utf8bom" | "cp65001" => "utf-8",
        "utf16le" => "utf-16le",
        "utf16be" => "utf-16be",
        "latin1" => "latin1",
        "latin2" => "latin2",
        "latin9" => "l9",
        "macroman" => "macintosh",
        "cp874" => "windows-874",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" | "uhc" => "euc-kr",
        "cp950" => "big5",
        _ => &hyphenated,
    };
    Encoding::for_label_no_replacement(usual.as_bytes())
        .or_else(|| Encoding::for_label_no_replacement(label.as_bytes()))
        .map(Charset::Web)
        .context("expected a name such as utf-8, utf-16, windows-1250 or shift_jis")
}

/// By the text of a Shapefile's `.cpg`, such as `UTF-8`, `ANSI 1251` or `88591`.
pub fn of_code_page(text: &str) -> Option<Charset> {
    let text = text.trim().trim_start_matches("ANSI ").trim_start_matches("OEM ");
    let part = text.strip_prefix("8859").map(|part| format!("iso-8859-{}", part.trim_matches('-')));
    [text.into(), format!("cp{text}")].into_iter().chain(part).find_map(|name| named(&name).ok())
}

/// By the byte-order mark, or else by all of the text.
pub fn detect(source: &Source, notes: &mut Vec<String>) -> Result<Charset> {
    let start = source.start()?;
    let zeros = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let [even, odd] = [0, 1].map(|first| 4 * zeros(first) > start.len());
    ensure!(!(even && odd), "it is UTF-32 or not text at all; save it as UTF-8");
    let unmarked = if odd { Some(UTF_16LE) } else { even.then_some(UTF_16BE) };
    if let Some(encoding) = Encoding::for_bom(&start).map(|(found, _)| found).or(unmarked) {
        if encoding != UTF_8 {
            notes.push(format!("encoding: {}", encoding.name()));
        }
        return Ok(Charset::Web(encoding));
    }

    let bar = progress::start("decoding");
    let mut bytes = BufReader::new(source.bytes(&bar)?);
    let mut piece = vec![];
    let mut line = 1;
    let mut other = None;
    let mut is_western = true;
    let mut guessed = Vec::new();
    let mut utf8_words = 0;
    let mut other_words = 0;
    while bytes.by_ref().take(64 << 10).read_to_end(&mut piece)? > 0 {
        // On to the end of the line, so that no word is split.
        read_line(&mut bytes, &mut piece)?;
        if str::from_utf8(&piece).is_ok() {
            utf8_words += piece.iter().filter(|&&byte| byte >= 0xc0).count();
        } else {
            let lines = piece.split_inclusive(|byte| b"\r\n".contains(byte));
            if guessed.len() < GUESSED_BYTES {
                guessed.extend(lines.filter(|line| !line.is_ascii()).flatten());
            }
            let words = piece.split(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric());
            for word in words.filter(|word| !word.is_ascii()) {
                if str::from_utf8(word).is_ok() {
                    utf8_words += 1;
                    continue;
                }
                other_words += 1;
                let at = word.as_ptr().addr() - piece.as_ptr().addr();
                other.get_or_insert_with(|| (line + count_lines(&piece[..at]), word.to_vec()));
                is_western &= word.split(u8::is_ascii).all(|run| run.len() < 4)
                    && !word.iter().any(|byte| b"\x81\x8d\x8f\x90\x9d".contains(byte));
            }
        }
        line += count_lines(&std::mem::take(&mut piece));
    }
    bar.finish_and_clear();

    let Some((line, word)) = other else { return Ok(Charset::UTF_8) };
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&guessed, true);
    let guess = detector.guess(None, Utf8Detection::Deny);
    // A few words of Chinese, Japanese or Korean are UTF-8 by chance.
    let by_chance = if guess.is_single_byte() { 0 } else { other_words / 4 };
    if utf8_words > by_chance {
        let word = quoted(&*WINDOWS_1252.decode_without_bom_handling(&word).0);
        bail!(
            "it mixes UTF-8 with another encoding, near line {line} in {word}; fix that, or give --encoding"
        );
    }
    // On little text, the guess mistakes Western European too often to overrule it.
    let encoding = if is_western && utf8_words == 0 { WINDOWS_1252 } else { guess };
    notes.extend(describe(&guessed, encoding, guess));
    Ok(Charset::Web(encoding))
}

/// Shows a word of `bytes` in the chosen encoding, and warns if the guess reads any word otherwise.
fn describe(bytes: &[u8], chosen: &'static Encoding, guess: &'static Encoding) -> Vec<String> {
    const BETWEEN: [char; 5] = [' ', ',', ';', '\t', '\n'];
    let [text, other] = [chosen, guess].map(|it| it.decode_without_bom_handling(bytes).0);
    let mut words = text.split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric());
    let word = quoted(words.find(|word| !word.is_ascii()).unwrap_or_default());
    let name = chosen.name().replace("windows", "Windows");
    let mut notes =
        vec![format!("encoding: {name}, which gives {word}; if that is wrong, give --encoding")];
    if let Some((word, other)) = text.split(BETWEEN).zip(other.split(BETWEEN)).find(|(a, b)| a != b)
    {
        notes.push(format!(
            "warning: {} may be {}; if so, give --encoding {}",
            quoted(word),
            quoted(other),
            guess.name()
        ));
    }
    notes
}

/// The start of the text, in which the format and the header are looked for.
pub fn sample(source: &Source, encoding: Charset) -> Result<String> {
    let mut sample = Vec::new();
    let text = decode(source.bytes(&ProgressBar::hidden())?, encoding);
    text.take(SAMPLE_BYTES).read_to_end(&mut sample).context("cannot read its text")?;
    Ok(String::from_utf8_lossy(&sample).into())
}

/// Except in a page of DOS, it drops a byte-order mark, which also overrides `charset`.
pub fn decode(bytes: impl Read + 'static, charset: Charset) -> impl BufRead {
    let bytes = BufReader::new(bytes);
    let text: Box<dyn Read> = match charset {
        Charset::Web(it) => Box::new(Decoding { bytes, decoder: Some(it.new_decoder()), line: 1 }),
        Charset::Dos { .. } => Box::new(DosDecoding { bytes, charset }),
    };
    BufReader::with_capacity(64 << 10, text)
}

/// Must be read with room for a whole character.
struct DosDecoding<R> {
    bytes: R,
    charset: Charset,
}

impl<R: BufRead> Read for DosDecoding<R> {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        let ready = self.bytes.fill_buf()?;
        // No character of these pages takes more than three bytes.
        let len = ready.len().min(text.len() / 3);
        let written = self.charset.decode_lossy(&ready[..len]).as_bytes().read(text)?;
        self.bytes.consume(len);
        Ok(written)
    }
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
