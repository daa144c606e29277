//! Data, timing and tables for all the benchmarks.

#![allow(dead_code)]

use std::io::Read;
use std::time::Instant;

// For the server's allocator, which gives every contender huge pages.
use nigh as _;

/// The arguments that are not flags name the sections to run. With none, all of them run.
pub fn wants(section: &str) -> bool {
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    named.is_empty() || named.iter().any(|name| name == section)
}

/// The value of `--name=value`.
pub fn option(name: &str) -> Option<String> {
    std::env::args().find_map(|word| Some(word.strip_prefix(&format!("--{name}="))?.to_owned()))
}

pub struct City {
    pub id: String,
    /// Longitude and latitude.
    pub at: [f64; 2],
    pub population: f64,
}

/// The rows of `--cities=FILE`, a gzipped CSV with the demo's columns, or else the demo's own.
pub fn cities() -> Vec<City> {
    let source: Box<dyn Read> = match option("cities") {
        Some(path) => Box::new(flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap())),
        None => Box::new(&include_bytes!("../../src/cli/cities.csv")[..]),
    };
    let city = |row: csv::StringRecord| City {
        id: row[0].into(),
        at: [row[5].parse().unwrap(), row[4].parse().unwrap()],
        population: row[3].parse().unwrap(),
    };
    csv::Reader::from_reader(source).into_records().map(|row| city(row.unwrap())).collect()
}

pub fn uniform<const D: usize>(count: usize, seed: u64) -> Vec<[f64; D]> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| [(); D].map(|()| rng.f64())).collect()
}

/// A place in a square of about 55 km.
pub fn in_town([x, y]: [f64; 2]) -> [f64; 2] {
    [x / 2.0, y / 2.0]
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

pub fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let started = Instant::now();
    let result = std::hint::black_box(work());
    let elapsed = started.elapsed().as_secs_f64();
    drop(result);
    elapsed
}

pub fn rounds() -> usize {
    option("rounds").map_or(5, |rounds| rounds.parse().unwrap())
}

/// Takes turns among the contenders, each of which returns a measurement, and gives their medians.
pub fn alternate<const N: usize>(mut contenders: [&mut dyn FnMut() -> f64; N]) -> [f64; N] {
    let mut samples = [(); N].map(|()| Vec::new());
    for _ in 0..rounds() {
        for (contender, samples) in contenders.iter_mut().zip(&mut samples) {
            samples.push(contender());
        }
    }
    samples.map(median)
}

/// Starts a Markdown table whose columns are separated by `|`.
pub fn table(title: &str, columns: &str) {
    let rules = "--:|".repeat(columns.matches('|').count());
    println!("\n### {title}\n\n| {columns} |\n|---|{rules}");
}

/// With thousands separated.
pub fn whole(value: f64) -> String {
    let digits = format!("{value:.0}");
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}
