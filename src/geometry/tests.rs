//! A shape must never say of a box what is untrue of a point in it, or a subtree would be misjudged.

use fastrand::Rng;

use super::chain::Chain;
use super::globe::straying;
use super::parts::{Edges, Part};
use super::predicates::Vertex;
use super::shape::Shape;
use crate::kdtree::{Metric, Overlap, unit_vector};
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
    for_all_seeds(600, |rng| {
        let (metric, unit) =
            rng.choice([(Metric::Euclidean, 1.0), (Metric::Haversine, 111_195.08)]).unwrap();
        let scale = rng.choice([1.0, 1.0, 1.0, 1e-7, 1e-170]).unwrap();
        let parts = (0..rng.usize(1..4)).map(|_| random_part(rng, scale)).collect();
        let buffer = rng.choice([0.0, 0.0, 1e-9, 15.0, 40.0, 200.0]).unwrap() * unit * scale;
        let edges = Edges::new(metric.is_geographic() && rng.bool());
        // Only an edge between opposite places is refused.
        let Ok(shape) = Shape::new(metric, parts, buffer, edges) else { return };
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

#[test]
fn a_flat_line_strays_from_its_arc_no_farther_than_is_said() {
    for_all_seeds(3000, |rng| {
        let size = rng.choice([0.01, 1.0, 28.0, 170.0]).unwrap();
        let a = [0.0, (rng.f64() * 200.0 - 100.0).clamp(-90.0, 90.0)];
        let up = (2.0 * rng.f64() - 1.0) * rng.choice([0.0, size]).unwrap();
        let b = [rng.f64() * size, (a[1] + up).clamp(-90.0, 90.0)];
        let arc = Shape::new(
            Metric::Haversine,
            vec![Part::Line(vec![a, b])],
            straying(a, b) + 1e-6,
            Edges::Flat,
        );
        let arc = arc.unwrap();
        for step in 0..=20 {
            let point = [0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * f64::from(step) / 20.0);
            assert!(arc.contains(point), "{a:?} {b:?} {point:?}");
        }
    });
}

/// A triangle holds the places that are on the inner side of each of its three great circles.
#[test]
fn a_triangle_of_great_circles_holds_its_smaller_side_at_poles_and_across_the_antimeridian() {
    let volume = |corners: [Vertex; 3]| {
        let [a, b, c] = corners.map(|[x, y]| unit_vector(x, y));
        super::globe::dot(super::globe::cross(a, b), c)
    };
    let found = std::cell::Cell::new(0);
    for_all_seeds(3000, |rng| {
        let [a, b, c] = [(); 3].map(|()| vertex(rng, 1.0));
        let turn = volume([a, b, c]);
        if turn.abs() < 1e-9 {
            return;
        }
        let parts = vec![Part::Polygon(vec![vec![a, b, c, a]])];
        let shape = Shape::new(Metric::Haversine, parts, 0.0, Edges::GreatCircles).unwrap();
        for _ in 0..100 {
            let point = vertex(rng, 1.0);
            let sides = [[a, b, point], [b, c, point], [c, a, point]].map(volume);
            let is_inside = sides.iter().all(|side| side * turn.signum() > -1e-12);
            assert_eq!(shape.contains(point), is_inside, "{point:?} in {a:?} {b:?} {c:?}");
            found.set(found.get() + usize::from(is_inside));
        }
    });
    assert!(found.get() > 10_000);
}
