//! Polygons, lines and points, with a buffer around them.

use super::area::Area;
use super::buffer::Buffer;
use super::globe::are_opposite;
use super::mistakes;
use super::parts::{Edges, Part};
use super::predicates::{Rect, Vertex, edge_meets, joined, rect_of, rects_meet};
use super::sphere_area::SphereArea;
use crate::kdtree::{EMPTY, Metric, Overlap, union};
use crate::support::invalid::Invalid;

/// Hardly any place is exactly on a great circle. So one that is within this many meters counts as on it.
const GREAT_CIRCLE_WIDTH: f64 = 1e-6;

/// A prepared region of two dimensions. Any thread may test points against it.
pub struct Shape {
    fill: Fill,
    /// A shape of great circles always has one, since its fill leaves out the edges.
    buffer: Option<Box<Buffer>>,
    envelope: Rect,
    memory: usize,
    /// What is probably mistaken about it.
    pub warnings: Box<[String]>,
    /// Whether a release that lacks great circles would refuse it, or give it another meaning. It then
    /// needs the latest formats, on disk and in the stream.
    pub is_revised: bool,
}

/// What a shape holds without its buffer.
enum Fill {
    Flat(Area),
    Sphere(Box<SphereArea>),
}

/// The straight line of a move. On the sphere it takes the shorter way around, so one that crosses the
/// antimeridian is drawn twice, once from each side.
pub struct Movement {
    line: [Vertex; 2],
    from_other_side: Option<[Vertex; 2]>,
    /// Around both.
    envelope: Rect,
}

impl Movement {
    pub fn new(metric: Metric, from: Vertex, to: Vertex) -> Self {
        let eastward = to[0] - from[0];
        if !metric.is_geographic() || eastward.abs() <= 180.0 {
            return Self { line: [from, to], from_other_side: None, envelope: rect_of(from, to) };
        }
        let turn = 360f64.copysign(eastward);
        let line = [from, [to[0] - turn, to[1]]];
        let envelope = rect_of([-540.0, from[1]], [540.0, to[1]]);
        Self { line, from_other_side: Some([[from[0] + turn, from[1]], to]), envelope }
    }

    /// True at least if it touches a box. Only a move that is longer than the box is looked at closely.
    #[inline]
    pub fn may_meet(&self, rect: &Rect) -> bool {
        let size = |rect: &Rect| rect[0][1] - rect[0][0] + rect[1][1] - rect[1][0];
        rects_meet(&self.envelope, rect)
            && (size(&self.envelope) <= size(rect) || self.any(|a, b| edge_meets(a, b, rect)))
    }

    /// Whether `test` is true of the ends of either line.
    fn any(&self, mut test: impl FnMut(Vertex, Vertex) -> bool) -> bool {
        test(self.line[0], self.line[1]) || self.from_other_side.is_some_and(|[a, b]| test(a, b))
    }
}

impl Shape {
    /// `buffer` is 0 or more.
    pub fn new(
        metric: Metric,
        mut parts: Vec<Part>,
        buffer: f64,
        edges: Edges,
    ) -> Result<Self, Invalid> {
        check(metric, &parts, buffer, edges)?;
        let is_sphere = metric.is_geographic();
        let warnings = mistakes::find(&parts, is_sphere, buffer > 0.0, edges).into();
        let is_polygon = |part: &Part| matches!(part, Part::Polygon(_));
        let is_revised = edges == Edges::GreatCircles
            || is_sphere && buffer > 0.0 && parts.iter().any(is_polygon);

        let least = if edges == Edges::GreatCircles { GREAT_CIRCLE_WIDTH } else { 0.0 };
        // Nothing is farther apart than this.
        let distance = buffer.clamp(least, 1e151);
        let buffer =
            (distance > 0.0).then(|| Box::new(Buffer::new(metric, &parts, distance, edges)));

        let mut envelope = buffer.as_ref().map_or([EMPTY; 2], |buffer| buffer.envelope);
        let mut memory = size_of::<Self>() + buffer.as_deref().map_or(0, Buffer::memory);
        let fill = if edges == Edges::GreatCircles {
            let area = SphereArea::new(&parts);
            envelope = area.envelopes().fold(envelope, joined);
            memory += area.memory();
            Fill::Sphere(Box::new(area))
        } else {
            if is_sphere {
                // A line with a buffer follows great circles only.
                parts.retain(|part| buffer.is_none() || is_polygon(part));
                parts = parts.iter().flat_map(on_each_turn).collect();
            }
            let area = Area::new(parts);
            envelope = area.envelopes().fold(envelope, joined);
            memory += area.memory();
            Fill::Flat(area)
        };
        if envelope == [EMPTY; 2] {
            envelope = Rect::default();
        }
        Ok(Self { fill, buffer, envelope, memory, warnings, is_revised })
    }

    pub fn contains(&self, point: Vertex) -> bool {
        let is_filled = match &self.fill {
            Fill::Flat(area) => area.contains(point),
            Fill::Sphere(area) => area.contains(point),
        };
        is_filled || self.buffer.as_ref().is_some_and(|buffer| buffer.contains(point))
    }

    /// Whether a move that starts and ends outside touches it on the way.
    pub fn is_crossed_by(&self, movement: &Movement) -> bool {
        movement.any(|a, b| {
            matches!(&self.fill, Fill::Flat(area) if area.is_touched_by(a, b))
                || self.buffer.as_ref().is_some_and(|buffer| buffer.meets(a, b))
        })
    }

    /// How much of a box of coordinates is inside.
    pub fn overlap(&self, rect: Rect) -> Overlap {
        let of_buffer = || self.buffer.as_ref().map_or(Overlap::None, |it| it.overlap(&rect));
        match &self.fill {
            Fill::Flat(area) => match area.overlap(&rect) {
                Overlap::Whole => Overlap::Whole,
                of_area => of_area.max(of_buffer()),
            },
            Fill::Sphere(area) => match of_buffer() {
                // No edge comes near the box, so all of it is on the side of its corner.
                Overlap::None if area.contains(rect.map(|[low, _]| low)) => Overlap::Whole,
                overlap => overlap,
            },
        }
    }

    /// A box around it. For a shape without parts, any box is one.
    pub fn envelope(&self) -> Rect {
        self.envelope
    }

    pub fn memory(&self) -> usize {
        self.memory
    }
}

fn check(metric: Metric, parts: &[Part], buffer: f64, edges: Edges) -> Result<(), Invalid> {
    let other_metric =
        |expected| format!("the collection's metric is {}, expected {expected}", metric.name());
    if buffer > 0.0 && ![Metric::Euclidean, Metric::Haversine].contains(&metric) {
        return Err(Invalid::new("buffer", other_metric("euclidean or haversine")));
    }
    if edges == Edges::Flat {
        return Ok(());
    }
    if !metric.is_geographic() {
        return Err(Invalid::new("great_circles", other_metric("haversine")));
    }
    let mut all = parts.iter().flat_map(Part::chains).flat_map(|chain| chain.windows(2));
    if let Some(&[[x0, y0], [x1, y1]]) = all.find(|edge| are_opposite(edge[0], edge[1])) {
        let problem = format!(
            "the edge from ({x0:?}, {y0:?}) to ({x1:?}, {y1:?}) joins opposite places, as every great circle through them does; add a vertex between them"
        );
        return Err(Invalid::new("great_circles", problem));
    }
    Ok(())
}

/// A copy of a part for each whole turn that brings some of it between -180 and 180.
///
/// Moving a longitude towards zero is exact, and moving the points instead would not be.
fn on_each_turn(part: &Part) -> impl Iterator<Item = Part> {
    let longitudes = part.chains().iter().flatten().map(|&[longitude, _]| [longitude; 2]);
    let [west, east] = longitudes.fold(EMPTY, union);
    let turns = [-720.0, -360.0, 0.0, 360.0, 720.0].into_iter();
    turns.filter(move |turn| west <= 180.0 - turn && -180.0 - turn <= east).map(|turn| {
        let moved = |chain: &Vec<Vertex>| chain.iter().map(|&[x, y]| [x + turn, y]).collect();
        match part {
            Part::Polygon(rings) => Part::Polygon(rings.iter().map(moved).collect()),
            Part::Line(line) => Part::Line(moved(line)),
        }
    })
}
