//! Lines that end in LF, CRLF or CR.

use std::io::{self, BufRead};

use anyhow::{Result, ensure};

/// No row of points is longer, which bounds memory.
pub const MAX_ROW_BYTES: usize = 4 << 20;

/// The line breaks in some text.
pub fn count_lines(text: &[u8]) -> u64 {
    let ends = memchr::memchr2_iter(b'\n', b'\r', text);
    ends.filter(|&at| !text[at..].starts_with(b"\r\n")).count() as u64
}

/// Appends the next line with its end, or as much as makes `line` longer than any row.
pub fn read_line(text: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<()> {
    read_line_within(text, line, MAX_ROW_BYTES)
}

fn read_line_within(text: &mut impl BufRead, line: &mut Vec<u8>, most: usize) -> io::Result<()> {
    while line.len() <= most {
        let ready = text.fill_buf()?;
        let end = memchr::memchr2(b'\n', b'\r', ready);
        let len = end.map_or(ready.len(), |at| at + 1);
        line.extend(&ready[..len]);
        text.consume(len);
        if line.ends_with(b"\r") && text.fill_buf()?.starts_with(b"\n") {
            line.push(b'\n');
            text.consume(1);
        }
        if end.is_some() || len == 0 {
            break;
        }
    }
    Ok(())
}

/// Shows `each` every line that is not blank, trimmed, with its number.
pub fn for_each(
    mut text: impl BufRead,
    max_bytes: usize,
    mut each: impl FnMut(u64, &str) -> Result<()>,
) -> Result<()> {
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        read_line_within(&mut text, &mut line, max_bytes)?;
        let most = max_bytes >> 20;
        ensure!(line.len() <= max_bytes, "line {number} is longer than {most} MiB; check --format");
        match str::from_utf8(&line)?
            .trim_matches(|c: char| c.is_whitespace() || "\x1a\x1e\u{feff}".contains(c))
        {
            _ if line.is_empty() => break,
            "" => {}
            trimmed => each(number, trimmed)?,
        }
    }
    Ok(())
}
