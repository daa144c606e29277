//! Building trees, and the selection that it rests on.

use std::cmp::Ordering;

use kiddo::ImmutableKdTree;
use nigh::internals::{LEAF, Tree, quick_select};

use crate::common::{alternate, seconds, table, uniform};
use crate::contenders::Data;
use crate::queries::{MILLION, on_each_set, summarize};

pub fn trees() {
    fn cells<const C: usize, const D: usize>(data: Data<C, D>) -> [f64; 2] {
        let positions = data.positions();
        [1, rayon::current_num_threads()].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let nigh = || Tree::build(D, positions.as_flattened(), LEAF, &|a, b| a.cmp(&b));
            let kiddo = || ImmutableKdTree::<f64, D>::new_from_slice(&positions).unwrap();
            let [ours, whole, theirs] = alternate([
                &mut || seconds(|| pool.install(nigh)),
                &mut || seconds(|| pool.install(|| data.nigh())),
                &mut || seconds(|| pool.install(kiddo)),
            ]);
            let name = &data.name;
            let ratio = theirs / ours;
            println!(
                "| {name} | {threads} | {:.1} | {:.1} | {ratio:.2}× | {:.1} | {:.2}× |",
                ours * 1e3,
                theirs * 1e3,
                whole * 1e3,
                theirs / whole
            );
            ratio
        })
    }
    table(
        "Tree build",
        "Data | Threads | The tree, ms | kiddo, ms | Against kiddo | A whole `Index`, ms | Against kiddo",
    );
    summarize(&on_each_set!(cells));
}

/// The median of each slice of a million doubles.
pub fn selection() {
    table("Quickselect", "Input | Slice | nigh, ns an item | `select_nth_unstable` | Against it");
    let random = uniform::<1>(MILLION, 6).into_flattened();
    let sorted: Vec<_> = (0..MILLION).map(|at| at as f64).collect();
    let few: Vec<_> = random.iter().map(|value| (value * 10.0).floor()).collect();
    let mut ratios = Vec::new();
    for (name, input, len) in [
        ("Random", &random, 50),
        ("Random", &random, 1000),
        ("Random", &random, MILLION),
        ("Sorted", &sorted, MILLION),
        ("Ten values", &few, MILLION),
    ] {
        let run = |select: fn(&mut [f64]), medians: &mut Vec<f64>| {
            let mut items = input.clone();
            let time = seconds(|| items.chunks_mut(len).for_each(select));
            *medians = items.chunks(len).map(|slice| slice[len / 2]).collect();
            time * 1e9 / MILLION as f64
        };
        let mut our_medians = Vec::new();
        let mut their_medians = Vec::new();
        let [ours, theirs] = alternate([
            &mut || {
                run(|items| quick_select(items, items.len() / 2, &|a, b| a < b), &mut our_medians)
            },
            &mut || run(standard_median, &mut their_medians),
        ]);
        assert_eq!(our_medians, their_medians);
        println!("| {name} | {len} | {ours:.2} | {theirs:.2} | {:.2}× |", theirs / ours);
        ratios.push(theirs / ours);
    }
    summarize(&ratios);
}

/// With a single comparison of floats, which is the standard library's fastest form.
fn standard_median(items: &mut [f64]) {
    let order = |a: &f64, b: &f64| if a < b { Ordering::Less } else { Ordering::Greater };
    items.select_nth_unstable_by(items.len() / 2, order);
}
