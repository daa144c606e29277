//! Sorting by a small integer, in a few passes that do not branch on the items.

/// Up to this many items, comparing them is quicker.
const SHORT: usize = 64;
/// The most bits of the key that one pass sorts by.
const MAX_DIGIT_BITS: u32 = 11;

/// A stable sort.
pub fn sort_by_key<T: Copy>(items: &mut Vec<T>, key: impl Fn(&T) -> u32) {
    if items.len() <= SHORT {
        return items.sort_by_key(key);
    }
    let bits = u32::BITS - items.iter().fold(1, |all, item| all | key(item)).leading_zeros();
    let passes = bits.div_ceil(items.len().ilog2().min(MAX_DIGIT_BITS));
    let digit_bits = bits.div_ceil(passes);
    let mut sorted = items.clone();
    let mut starts = vec![0; 1 << digit_bits];
    for pass in 0..passes {
        let digit =
            |item: &T| (key(item) >> (pass * digit_bits)) as usize & ((1 << digit_bits) - 1);
        starts.fill(0);
        items.iter().for_each(|item| starts[digit(item)] += 1);
        let mut total = 0;
        for start in &mut starts {
            total += std::mem::replace(start, total);
        }
        for item in items.iter() {
            let start = &mut starts[digit(item)];
            sorted[*start] = *item;
            *start += 1;
        }
        std::mem::swap(items, &mut sorted);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_agrees_with_the_standard_stable_sort() {
        crate::testing::for_all_seeds(300, |rng| {
            let most = u32::MAX >> rng.u32(..32);
            let len = rng.usize(..5000) >> rng.u32(..8);
            let mut items: Vec<_> = (0..len).map(|at| (rng.u32(..=most), at)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            super::sort_by_key(&mut items, |item| item.0);
            assert_eq!(items, expected);
        });
    }
}
