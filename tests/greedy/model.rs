//! What a tenant's collection has to hold. Coordinates are whole numbers, so distances are exact.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::json;

use crate::support::costly::{corridor, slow_filter};
use crate::support::proto::{Filter, Point};
use crate::support::{expression, point, with};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stored {
    pub at: [f64; 2],
    /// The attribute `class`, and the length of `text`. Without them, it has no attributes.
    pub attributes: Option<(u8, usize)>,
}

impl Stored {
    pub fn point(&self, id: u32) -> Point {
        match self.attributes {
            Some((class, len)) => {
                with(point(id, &self.at), json!({"class": class, "text": "a".repeat(len)}))
            }
            None => point(id, &self.at),
        }
    }

    pub fn distance(&self, [x, y]: [f64; 2]) -> f64 {
        ((self.at[0] - x).powi(2) + (self.at[1] - y).powi(2)).sqrt()
    }
}

pub fn place(rng: &mut Rng) -> [f64; 2] {
    [rng.u32(..1000).into(), rng.u32(..1000).into()]
}

pub fn holds([west, south, east, north]: [f64; 4], [x, y]: [f64; 2]) -> bool {
    (west..=east).contains(&x) && (south..=north).contains(&y)
}

#[derive(Clone, Default, PartialEq)]
pub struct Model {
    pub points: BTreeMap<u32, Stored>,
    pub zones: BTreeMap<u32, [f64; 4]>,
}

impl Model {
    pub fn passing<'a>(&'a self, test: &'a Test) -> impl Iterator<Item = (u32, &'a Stored)> {
        self.points.iter().filter(|(_, it)| test.passes(it)).map(|(&id, it)| (id, it))
    }

    /// By distance, and then by id.
    pub fn nearest(&self, from: [f64; 2], test: &Test) -> Vec<(f64, u32)> {
        let mut all: Vec<_> = self.passing(test).map(|(id, it)| (it.distance(from), id)).collect();
        all.sort_by(|a, b| a.partial_cmp(b).unwrap());
        all
    }
}

/// A filter that is costly to prepare or to apply, with its plain meaning.
pub enum Test {
    All,
    /// After so many patterns that match nothing.
    Class {
        class: u8,
        patterns: usize,
    },
    /// Within 100 of a line.
    Band {
        y: f64,
        vertices: u32,
    },
}

impl Test {
    pub fn random(rng: &mut Rng, most_patterns: usize) -> Self {
        match rng.u8(..3) {
            0 => Self::All,
            1 => Self::Class { class: rng.u8(..4), patterns: rng.usize(..=most_patterns) },
            _ => Self::Band { y: place(rng)[1], vertices: rng.choice([1000, 100_000]).unwrap() },
        }
    }

    pub fn filter(&self) -> Filter {
        match *self {
            Self::All => expression("TRUE"),
            Self::Class { class, patterns } => slow_filter(patterns, &format!("class = {class}")),
            Self::Band { y, vertices } => corridor(y, 100.5, vertices),
        }
    }

    pub fn passes(&self, stored: &Stored) -> bool {
        match *self {
            Self::All => true,
            Self::Class { class, .. } => stored.attributes.is_some_and(|it| it.0 == class),
            Self::Band { y, .. } => (stored.at[1] - y).abs() <= 100.0,
        }
    }
}
