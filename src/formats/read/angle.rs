//! Degrees as people write them, such as `50°15'0"N`, `W 26.5` and `-23:30`.

/// What may follow the degrees, the minutes and the seconds.
const MARKS: [&str; 3] = ["°º˚:度", "'′’´:分", "\"″”'′’´秒"];

/// A latitude or a longitude in degrees.
#[derive(Debug, PartialEq)]
pub struct Angle {
    pub degrees: f64,
    /// 0 for a longitude and 1 for a latitude, if a letter tells.
    pub axis: Option<usize>,
}

/// The axis and the sign. `O` is left out: it is west in Spanish and east in German.
fn hemisphere(letter: char) -> Option<(usize, f64)> {
    match letter.to_ascii_uppercase() {
        'E' => Some((0, 1.0)),
        'W' => Some((0, -1.0)),
        'N' => Some((1, 1.0)),
        'S' => Some((1, -1.0)),
        _ => None,
    }
}

pub fn is_hemisphere(letter: char) -> bool {
    hemisphere(letter).is_some()
}

/// `None` unless the text has a hemisphere's letter or a mark after the degrees.
pub fn parse(text: &str) -> Option<Angle> {
    let text = text.trim();
    let side = text.chars().next().and_then(hemisphere);
    let side = side.or_else(|| text.chars().next_back().and_then(hemisphere));
    let text =
        text.strip_prefix(is_hemisphere).or(text.strip_suffix(is_hemisphere)).unwrap_or(text);
    let text = text.trim();
    if side.is_none() && !text.contains(|c| MARKS[0].contains(c)) {
        return None;
    }
    let unsigned = text.strip_prefix(['-', '\u{2212}']);
    let sign = match (side, unsigned) {
        (Some(_), Some(_)) => return None,
        (Some((_, sign)), None) => sign,
        (None, Some(_)) => -1.0,
        (None, None) => 1.0,
    };

    let mut rest = unsigned.unwrap_or(text);
    let mut parts = Vec::new();
    for marks in MARKS {
        let end = rest.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',');
        let (number, after) = rest.split_at(end.unwrap_or(rest.len()));
        parts.push(number.replace(',', ".").parse::<f64>().ok()?);
        let after = after.trim_start();
        rest = if parts.len() == 3 {
            // Two apostrophes often stand for the mark of seconds.
            after.trim_start_matches(|c| marks.contains(c))
        } else {
            after.strip_prefix(|c| marks.contains(c)).unwrap_or(after).trim_start()
        };
        if rest.is_empty() {
            break;
        }
    }
    let are_whole = parts[..parts.len() - 1].iter().all(|part| part.fract() == 0.0);
    let are_sixtieths = parts[1..].iter().all(|&part| part < 60.0);
    let units = parts.iter().fold(0.0, |sum, part| 60.0 * sum + part);
    let degrees = sign * units / [1.0, 60.0, 3600.0][parts.len() - 1];
    (rest.is_empty() && are_whole && are_sixtieths && degrees.is_finite())
        .then_some(Angle { degrees, axis: side.map(|(axis, _)| axis) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_are_read() {
        for (text, degrees, axis) in [
            ("50°15'0\"N", 50.25, Some(1)),
            ("50° 15′ 36″ s", -50.26, Some(1)),
            ("50º15'36''", 50.26, None),
            ("W 26.5", -26.5, Some(0)),
            ("10 30,6 E", 10.51, Some(0)),
            ("-0:30", -0.5, None),
            ("35度30分", 35.5, None),
        ] {
            assert_eq!(parse(text), Some(Angle { degrees, axis }), "{text}");
        }
    }

    #[test]
    fn what_has_no_one_meaning_is_refused() {
        let texts =
            ["", "N", "50 15", "-50°S", "50°60'", "50.5°15'", "10°O", "N50S", "50°15\"", "50°15''"];
        for text in texts {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
