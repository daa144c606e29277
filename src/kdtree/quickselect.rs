//! Selection of the k-th smallest element in linear time.

/// Slices up to this long are sorted outright.
const SHORT: usize = 6;
/// From this length on, the pivot comes from a sample and not from three or nine elements.
const SAMPLED: usize = 2048;
/// How many times its length a selection may partition before it stops trusting its pivots.
const PIVOT_BUDGET: usize = 5;

/// Permutes `items` so that `items[k]` is the k-th smallest, nothing before it is larger and
/// nothing after it is smaller. Takes linear time on every input.
///
/// `less` must be a strict weak order, and `k` an index of `items`.
pub fn quick_select<T: Copy>(items: &mut [T], k: usize, less: &impl Fn(&T, &T) -> bool) {
    debug_assert!(k < items.len());
    select(items, k, items.len() * PIVOT_BUDGET, less);
}

/// Selects with guessed pivots until `budget` elements have been partitioned, and from then on
/// with pivots that are certain to discard three tenths of what is left.
fn select<T: Copy>(
    mut items: &mut [T],
    mut k: usize,
    mut budget: usize,
    less: &impl Fn(&T, &T) -> bool,
) {
    // An earlier pivot that is at most everything left in `items`.
    let mut floor: Option<T> = None;
    while items.len() > SHORT {
        budget = budget.saturating_sub(items.len());
        let chosen = match items.len() {
            _ if budget == 0 => median_of_medians(items, less),
            SAMPLED.. => pivot_from_sample(items, k, less),
            len @ 64.. => {
                let step = len / 9;
                let third = |at| median_of_three(items, [at, at + step, at + 2 * step], less);
                median_of_three(items, [third(0), third(3 * step), third(6 * step)], less)
            }
            len => median_of_three(items, [len / 4, len / 2, len - 1 - len / 4], less),
        };
        items.swap(0, chosen);
        let pivot = items[0];

        let is_minimum = floor.is_some_and(|floor| !less(&floor, &pivot));
        let smaller = if is_minimum { 0 } else { partition(&mut items[1..], |x| less(x, &pivot)) };
        items.swap(0, smaller);
        if k < smaller {
            items = &mut items[..smaller];
            continue;
        }
        // A pivot that comes up twice has duplicates: set all of them aside in one pass.
        let mut settled = smaller + 1;
        if is_minimum || budget == 0 {
            settled += partition(&mut items[settled..], |x| !less(&pivot, x));
        }
        if k < settled {
            return;
        }
        items = &mut items[settled..];
        k -= settled;
        floor = Some(pivot);
    }
    insertion_sort(items, less);
}

/// Moves the items that pass to the front and counts them, without branching on the test.
#[inline(always)]
pub fn partition<T: Copy>(items: &mut [T], passes: impl Fn(&T) -> bool) -> usize {
    let mut front = 0;
    for at in 0..items.len() {
        let passed = passes(&items[at]);
        items.swap(at, front);
        front += usize::from(passed);
    }
    front
}

#[inline(always)]
fn median_of_three<T>(items: &[T], [a, b, c]: [usize; 3], less: &impl Fn(&T, &T) -> bool) -> usize {
    let ab = less(&items[a], &items[b]);
    let ac = less(&items[a], &items[c]);
    let bc = less(&items[b], &items[c]);
    let b_or_c = if ab == bc { b } else { c };
    if ab == ac { b_or_c } else { a }
}

/// Estimates the k-th element from a sample, erring toward the middle so that `k` most likely
/// ends up near the edge of the shorter side.
fn pivot_from_sample<T: Copy>(items: &mut [T], k: usize, less: &impl Fn(&T, &T) -> bool) -> usize {
    let len = items.len();
    let size = len.isqrt();
    let stride = len / size;
    for at in 0..size {
        // The jitter keeps periodic input, such as a grid, from lining up with the stride.
        let jitter = (u64::from((at as u32).wrapping_mul(0x9E37_79B9)) * stride as u64) >> 32;
        items.swap(at, at * stride + jitter as usize);
    }
    let estimate = (k / stride).min(size - 1);
    let margin = size.isqrt() / 2;
    let rank = if k < len / 2 {
        (estimate + margin).min(size / 2)
    } else {
        estimate.saturating_sub(margin).max(size / 2)
    };
    quick_select(&mut items[..size], rank, less);
    rank
}

/// The pivot of Blum, Floyd, Pratt, Rivest and Tarjan.
#[cold]
fn median_of_medians<T: Copy>(items: &mut [T], less: &impl Fn(&T, &T) -> bool) -> usize {
    let groups = items.len() / 5;
    for group in 0..groups {
        insertion_sort(&mut items[group * 5..][..5], less);
        items.swap(group, group * 5 + 2);
    }
    select(&mut items[..groups], groups / 2, 0, less);
    groups / 2
}

fn insertion_sort<T: Copy>(items: &mut [T], less: &impl Fn(&T, &T) -> bool) {
    for end in 1..items.len() {
        let item = items[end];
        let mut at = end;
        while at > 0 && less(&item, &items[at - 1]) {
            items[at] = items[at - 1];
            at -= 1;
        }
        items[at] = item;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};

    use super::*;

    /// Values paired with their original positions, so that equal values stay distinguishable.
    type Item = (u32, usize);

    /// Runs `check(input, output, k)` on seeded inputs, with guessed pivots and with the fallback.
    fn for_all_selections(check: impl Fn(&[Item], &[Item], usize)) {
        crate::testing::for_all_seeds(1500, |rng| {
            let longest = *rng.choice(&[10, 200, 3000]).unwrap();
            let len = rng.usize(1..longest);
            let values = *rng.choice(&[1, 2, 10, u32::MAX]).unwrap();
            let mut input: Vec<Item> = (0..len).map(|at| (rng.u32(..values), at)).collect();
            match rng.u8(..4) {
                0 => input.sort(),
                1 => input.sort_by(|a, b| b.cmp(a)),
                _ => {}
            }
            let k = rng.usize(..len);
            for budget in [len * PIVOT_BUDGET, 0] {
                let mut output = input.clone();
                select(&mut output, k, budget, &|a, b| a.0 < b.0);
                check(&input, &output, k);
            }
        });
    }

    fn sorted(items: &[Item]) -> Vec<Item> {
        let mut items = items.to_vec();
        items.sort();
        items
    }

    #[test]
    fn quick_select_always_some() {
        for len in 1..130 {
            for k in 0..len {
                let mut items: Vec<usize> = (0..len).collect();
                fastrand::Rng::with_seed(k as u64).shuffle(&mut items);
                quick_select(&mut items, k, &|a, b| a < b);
                assert_eq!(items[k], k);
            }
        }
    }

    #[test]
    fn quick_select_permutation() {
        for_all_selections(|input, output, _| assert_eq!(sorted(input), sorted(output)));
    }

    #[test]
    fn qsp_position() {
        for_all_selections(|input, output, k| assert_eq!(output[k].0, sorted(input)[k].0));
    }

    #[test]
    fn qsp_all_smaller() {
        for_all_selections(|_, out, k| assert!(out[..k].iter().all(|x| x.0 <= out[k].0)));
    }

    #[test]
    fn qsp_all_larger() {
        for_all_selections(|_, out, k| assert!(out[k..].iter().all(|x| x.0 >= out[k].0)));
    }

    fn comparisons_for_median(mut items: Vec<u32>) -> usize {
        let count = Cell::new(0);
        let k = items.len() / 2;
        quick_select(&mut items, k, &|a, b| {
            count.set(count.get() + 1);
            a < b
        });
        count.get()
    }

    #[test]
    fn a_grid_in_any_order_costs_at_most_twice_a_shuffled_one() {
        for axis in [|cell| cell / 1000, |cell| cell % 1000] as [fn(u32) -> u32; 2] {
            let ordered: Vec<u32> = (0..1_000_000).map(axis).collect();
            let mut shuffled = ordered.clone();
            fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
            let allowed = 2 * comparisons_for_median(shuffled);

            let reversed = ordered.iter().rev().copied().collect();
            let rising = ordered.iter().step_by(2);
            let organ_pipe = rising.chain(ordered.iter().rev().step_by(2)).copied().collect();
            for items in [ordered, reversed, organ_pipe, vec![7; 1_000_000]] {
                assert!(comparisons_for_median(items) <= allowed);
            }
        }
    }

    #[test]
    fn the_fallback_pivot_discards_three_tenths() {
        crate::testing::for_all_seeds(100, |rng| {
            let mut items: Vec<u32> = (0..1000).collect();
            rng.shuffle(&mut items);
            let chosen = median_of_medians(&mut items, &|a, b| a < b);
            assert!((299..=700).contains(&items[chosen]));
            assert!(items[..chosen].iter().all(|&median| median < items[chosen]));
        });
    }

    /// McIlroy's adversary fixes each value as late as it can, so that every guessed pivot is bad.
    #[test]
    fn an_adversary_cannot_force_more_than_linear_work() {
        const UNDECIDED: usize = usize::MAX;
        let len = 200_000;
        let values = RefCell::new(vec![UNDECIDED; len]);
        let decided = Cell::new(0);
        let suspect = Cell::new(0);
        let count = Cell::new(0);
        let mut items: Vec<usize> = (0..len).collect();
        quick_select(&mut items, len / 2, &|&a, &b| {
            count.set(count.get() + 1);
            let mut values = values.borrow_mut();
            if values[a] == UNDECIDED && values[b] == UNDECIDED {
                values[if a == suspect.get() { a } else { b }] = decided.replace(decided.get() + 1);
            }
            if let Some(undecided) = [a, b].into_iter().find(|&x| values[x] == UNDECIDED) {
                suspect.set(undecided);
            }
            values[a] < values[b]
        });
        assert!(count.get() < 25 * len, "{} comparisons", count.get());
    }
}
