//! The patterns of LIKE and ILIKE.

use unicase::UniCase;

use crate::support::stop;

/// Matching takes at most the product of this and the length of the text.
const MAX_CHARS: usize = 1000;

/// No text has this byte, so it sorts after all that could follow.
pub const BEYOND_TEXT: u8 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Piece {
    Char(char),
    /// `_`
    One,
    /// `%`
    Many,
}

/// A text in which `%` stands for any characters and `_` for one. It has to match a whole text.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    pieces: Vec<Piece>,
    /// If so, the pieces are case folded, and each text is folded as it is matched.
    ignores_case: bool,
}

/// Whether a text matches, and which other texts are sure to have the same answer.
pub struct Verdict {
    pub matches: bool,
    /// All that follow it, up to this many bytes of its start with this byte after them. `None` if the
    /// whole text was needed.
    pub holds_until: Option<(usize, u8)>,
}

/// Unicode's full case folding, by which `ß` is `ss`.
fn fold(letter: char, mut each: impl FnMut(char)) {
    if letter.is_ascii() {
        return each(letter.to_ascii_lowercase());
    }
    UniCase::unicode(&*letter.encode_utf8(&mut [0; 4])).to_folded_case().chars().for_each(each);
}

impl Pattern {
    /// `escape` makes the character after it stand for itself.
    pub fn new(text: &str, escape: Option<char>, ignores_case: bool) -> Result<Self, String> {
        if text.chars().count() > MAX_CHARS {
            return Err(format!("expected a pattern of at most {MAX_CHARS} characters"));
        }
        let mut pieces = Vec::new();
        let mut letters = text.chars();
        while let Some(letter) = letters.next() {
            let piece = match letter {
                _ if Some(letter) == escape => {
                    Piece::Char(letters.next().ok_or("the pattern ends with its escape character")?)
                }
                '%' if pieces.last() == Some(&Piece::Many) => continue,
                '%' => Piece::Many,
                '_' => Piece::One,
                _ => Piece::Char(letter),
            };
            match piece {
                Piece::Char(letter) if ignores_case => {
                    fold(letter, |folded| pieces.push(Piece::Char(folded)))
                }
                _ => pieces.push(piece),
            }
        }
        Ok(Self { pieces, ignores_case })
    }

    /// What every matching text starts with.
    pub fn prefix(&self) -> String {
        let fixed = self.pieces.iter().map_while(|piece| match piece {
            Piece::Char(letter) if !self.ignores_case => Some(letter),
            _ => None,
        });
        fixed.collect()
    }

    /// Whether the start of a text decides, since no `%` comes before the pattern's end.
    pub fn is_anchored(&self) -> bool {
        !self.pieces.iter().rev().skip(1).any(|&piece| piece == Piece::Many)
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.pieces[..])
    }

    pub fn matches(&self, text: &[u8]) -> bool {
        self.judge(text).matches
    }

    /// Goes back only to the last `%`, which is enough, and keeps the time polynomial.
    pub fn judge(&self, text: &[u8]) -> Verdict {
        let text = String::from_utf8_lossy(text);
        let mut here = Place { piece: 0, byte: 0 };
        // Just after the last `%` and what it has taken so far.
        let mut retry: Option<Place> = None;
        loop {
            if self.pieces.get(here.piece) == Some(&Piece::Many) {
                here.piece += 1;
                if here.piece == self.pieces.len() {
                    return Verdict { matches: true, holds_until: Some((here.byte, BEYOND_TEXT)) };
                }
                retry = Some(here);
            }
            let Some(letter) = text[here.byte..].chars().next() else {
                return Verdict { matches: here.piece == self.pieces.len(), holds_until: None };
            };
            let after = here.byte + letter.len_utf8();
            match (self.past(here.piece, letter), &mut retry) {
                (Some(piece), _) => here = Place { piece, byte: after },
                (None, None) if letter.is_ascii() => {
                    let byte = self.next_chance(here.piece, letter as u8);
                    return Verdict { matches: false, holds_until: Some((here.byte, byte)) };
                }
                (None, None) => {
                    return Verdict { matches: false, holds_until: Some((after, BEYOND_TEXT)) };
                }
                (None, Some(retry)) => {
                    if stop::is_due(1 + here.piece - retry.piece) {
                        return Verdict { matches: false, holds_until: None };
                    }
                    retry.byte += text[retry.byte..].chars().next().map_or(1, char::len_utf8);
                    here = *retry;
                }
            }
        }
    }

    /// The next byte after an ASCII one that could start a match of the piece `at`.
    fn next_chance(&self, at: usize, failed: u8) -> u8 {
        let Some(&Piece::Char(wanted)) = self.pieces.get(at) else { return BEYOND_TEXT };
        let other = if self.ignores_case { wanted.to_ascii_uppercase() } else { wanted };
        // Characters beyond ASCII are all tried, since some of them fold to ASCII.
        let chances = [wanted, other].map(|letter| u32::from(letter).min(0x80) as u8);
        chances.into_iter().filter(|&byte| byte > failed).min().unwrap_or(0x80)
    }

    /// The piece after those from `at` on that match one character of a text, if any do.
    #[inline]
    fn past(&self, at: usize, letter: char) -> Option<usize> {
        match *self.pieces.get(at)? {
            Piece::One => Some(at + 1),
            piece if !self.ignores_case => (piece == Piece::Char(letter)).then_some(at + 1),
            _ => {
                let mut next = Some(at);
                fold(letter, |folded| {
                    next = next
                        .filter(|&at| self.pieces.get(at) == Some(&Piece::Char(folded)))
                        .map(|at| at + 1);
                });
                next
            }
        }
    }
}

/// How far a match has come in the pattern and in the text.
#[derive(Clone, Copy)]
struct Place {
    piece: usize,
    byte: usize,
}
