//! A shape must never say of a box what is untrue of a point in it, or a subtree would be misjudged.

use fastrand::Rng;

use super::chain::Chain;
use super::parts::Part;
use super::predicates::Vertex;
use super::shape::Shape;
use crate::kdtree::{Metric, Overlap};
use crate::testing::for_all_seeds;

/// On a coarse grid, so that much is on edges. On the sphere it has the poles and the antimeridian.
fn vertex(rng: &mut Rng, scale: f64) -> Vertex {
    [f64::from(rng.i8(-12..=12)) * 15.0 * scale, f64::from(rng.i8(-6..=6)) * 15.0 * scale]
}

/// Its rings cross themselves and one another.
fn random_part(rng: &mut Rng, scale: f64) -> Part {
    let shift = f64::from(rng.i8(-2..=2) / 2) * 195.0 * scale;
    let chain = |rng: &mut Rng, len| -> Vec<_> {
        (0..len).map(|_| vertex(rng, scale)).map(|[x, y]| [x + shift, y]).collect()
    };
    let ring = |rng: &mut Rng| {
        let len = rng.usize(3..12);
        let mut ring = chain(rng, len);
        ring.push(ring[0]);
        ring
    };
    match rng.u8(..4) {
        0 => Part::Line(vec![vertex(rng, scale); 2]),
        1 => Part::Line(chain(rng, 3)),
        _ => Part::Polygon((0..rng.usize(1..3)).map(|_| ring(rng)).collect()),
    }
}

#[test]
fn what_is_said_of_a_box_is_true_of_its_points() {
    let said = std::cell::RefCell::new(Vec::new());
    for_all_seeds(300, |rng| {
        let (metric, unit) =
            rng.choice([(Metric::Euclidean, 1.0), (Metric::Haversine, 111_195.08)]).unwrap();
        let scale = rng.choice([1.0, 1.0, 1.0, 1e-7, 1e-170]).unwrap();
        let parts = (0..rng.usize(1..4)).map(|_| random_part(rng, scale)).collect();
        let buffer = rng.choice([0.0, 0.0, 1e-9, 15.0, 40.0, 200.0]).unwrap() * unit * scale;
        let shape = Shape::new(metric, parts, buffer).unwrap();
        let envelope = shape.envelope();
        for _ in 0..100 {
            let size = rng.choice([0.0, 1e-6, 3.75, 15.0, 60.0]).unwrap() * scale;
            let [x, y] = vertex(rng, scale);
            let rect = [[x, (x + size).min(180.0)], [y, (y + size).min(90.0)]];
            let overlap = shape.overlap(rect);
            said.borrow_mut().push(overlap);
            for _ in 0..12 {
                let point = rect
                    .map(|[low, high]| rng.choice([low, high, low + (high - low) * 0.3]).unwrap());
                let wrong = if shape.contains(point) { Overlap::None } else { Overlap::Whole };
                assert!(overlap != wrong, "{point:?} in {rect:?}");
                let is_enveloped =
                    |axis: usize| (envelope[axis][0]..=envelope[axis][1]).contains(&point[axis]);
                assert!(!shape.contains(point) || is_enveloped(0) && is_enveloped(1), "{point:?}");
            }
        }
    });
    for overlap in [Overlap::None, Overlap::Partial, Overlap::Whole] {
        assert!(said.borrow().iter().filter(|&&it| it == overlap).count() > 2000);
    }
}

#[test]
fn a_ring_says_the_same_once_it_has_its_raster() {
    for_all_seeds(30, |rng| {
        let scale = rng.choice([1.0, 0.1, 1e-170, 1e140]).unwrap();
        let mut ring: Vec<_> = (0..36).map(|_| vertex(rng, scale)).collect();
        ring.sort_by(|a, b| a[1].atan2(a[0]).total_cmp(&b[1].atan2(b[0])));
        ring.push(ring[0]);
        let used = Chain::new(ring.clone());
        for _ in 0..600 {
            let [a, b] = [(); 2].map(|()| vertex(rng, scale));
            let point = [0, 1].map(|axis| a[axis].midpoint(b[axis]));
            assert!(used.locate(point) == Chain::new(ring.clone()).locate(point), "{point:?}");
        }
    });
}
