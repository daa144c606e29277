//! High dimensions, where a tree prunes little, against a vectorized linear scan.

use crate::common::{table, uniform, whole};
use crate::contenders::{Data, ask_nigh, race};

const LANES: usize = 32;

/// Blocks of 32 points as columns, which the compiler scans with the widest vectors that it has.
struct Scan<const D: usize>(Vec<[[f64; LANES]; D]>);

impl<const D: usize> Scan<D> {
    fn new(points: &[[f64; D]]) -> Self {
        Self(
            points
                .as_chunks::<LANES>()
                .0
                .iter()
                .map(|block| std::array::from_fn(|axis| block.map(|point| point[axis])))
                .collect(),
        )
    }

    fn ask(&self, queries: &[[f64; D]], k: usize, mut each: impl FnMut(f64)) {
        for query in queries {
            let mut best = vec![f64::INFINITY; k];
            for block in &self.0 {
                let mut sums = [0.0; LANES];
                for (column, from) in block.iter().zip(query) {
                    for (sum, value) in sums.iter_mut().zip(column) {
                        *sum += (value - from) * (value - from);
                    }
                }
                if sums.iter().fold(false, |any, &sum| any | (sum < best[k - 1])) {
                    best.extend(sums);
                    best.sort_by(f64::total_cmp);
                    best.truncate(k);
                }
            }
            best.into_iter().for_each(|squared| each(squared.sqrt()));
        }
    }
}

pub fn run() {
    fn row<const D: usize>(count: usize) {
        let data = Data::<D, D> {
            name: String::new(),
            points: uniform(count, 1),
            queries: uniform(10_000_000 / count, 2),
        };
        let nigh = data.nigh();
        let scan = Scan::new(&data.points);
        let [ours, theirs] = race([
            &|sink| ask_nigh(&nigh, &data.queries, 10, |distance| sink.take(distance)),
            &|sink| scan.ask(&data.queries, 10, |distance| sink.take(distance)),
        ]);
        let times = [ours, theirs].map(|time| whole(time * 1e6 / data.queries.len() as f64));
        println!(
            "| {} uniform {D}-D | {} | {:.2}× |",
            whole(count as f64),
            times.join(" | "),
            theirs / ours
        );
    }
    table("High dimensions, k = 10", "Data | nigh, µs | Linear scan, µs | Against the scan");
    for count in [100_000, 1_000_000] {
        row::<32>(count);
        row::<128>(count);
    }
}
