//! Ids that are numbers. A number stands for the id that is its decimal digits.

/// The digits of the largest `sfixed64`.
const MAX_DIGITS: usize = 19;

/// The number that stands for an id, if there is one: no sign, no leading zero, and below 2⁶³.
#[inline]
pub fn parse(id: &[u8]) -> Option<i64> {
    if id.len() > MAX_DIGITS || matches!(id, [] | [b'0', _, ..]) {
        return None;
    }
    let mut number = 0u64;
    for byte in id {
        let digit = Some(byte.wrapping_sub(b'0')).filter(|&digit| digit < 10)?;
        number = 10 * number + u64::from(digit);
    }
    number.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn only_the_digits_that_a_number_prints_are_that_number() {
        for number in [0, 7, 10, 1_000_000, i64::MAX] {
            assert_eq!(parse(number.to_string().as_bytes()), Some(number));
        }
        let too_large = ["9223372036854775808", "9999999999999999999", "18446744073709551617"];
        for id in ["", "00", "07", "-1", "+1", "1.0", "1e3", " 1", "1/", "1:", "٣"]
            .iter()
            .chain(&too_large)
        {
            assert_eq!(parse(id.as_bytes()), None, "{id}");
        }
    }
}
