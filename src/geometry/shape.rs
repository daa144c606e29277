//! Polygons, lines and points, with a buffer around them.

use super::area::Area;
use super::buffer::Buffer;
use super::mistakes;
use super::parts::Part;
use super::predicates::{Rect, Vertex, edge_meets, rect_of, rects_meet};
use crate::kdtree::{EMPTY, Metric, Overlap, union};
use crate::support::invalid::Invalid;

/// A prepared region of two dimensions. Any thread may test points against it.
pub struct Shape {
    area: Area,
    buffer: Option<Box<Buffer>>,
    envelope: Rect,
    memory: usize,
    /// What is probably mistaken about it.
    pub warnings: Vec<String>,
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
    pub fn new(metric: Metric, mut parts: Vec<Part>, buffer: f64) -> Result<Self, Invalid> {
        if buffer > 0.0 && ![Metric::Euclidean, Metric::Haversine].contains(&metric) {
            let problem = format!(
                "the collection's metric is {}, expected euclidean or haversine",
                metric.name()
            );
            return Err(Invalid::new("buffer", problem));
        }
        let warnings = mistakes::find(&parts, metric.is_geographic());
        // Nothing is farther apart than this.
        let buffer: Option<Box<Buffer>> =
            (buffer > 0.0).then(|| Buffer::new(metric, &parts, buffer.min(1e151)).into());
        if metric.is_geographic() {
            // A line with a buffer follows great circles only.
            parts.retain(|part| buffer.is_none() || matches!(part, Part::Polygon(_)));
            parts = parts.iter().flat_map(on_each_turn).collect();
        }
        let area = Area::new(parts);
        let each = area.envelopes().chain(buffer.as_ref().map(|buffer| buffer.envelope));
        let all = each.fold([EMPTY; 2], |all, one| [0, 1].map(|axis| union(all[axis], one[axis])));
        let envelope = if all == [EMPTY; 2] { Rect::default() } else { all };
        let memory =
            size_of::<Self>() + area.memory() + buffer.as_deref().map_or(0, Buffer::memory);
        Ok(Self { area, buffer, envelope, memory, warnings })
    }

    pub fn contains(&self, point: Vertex) -> bool {
        self.area.contains(point)
            || self.buffer.as_ref().is_some_and(|buffer| buffer.contains(point))
    }

    /// Whether a move that starts and ends outside touches it on the way.
    pub fn is_crossed_by(&self, movement: &Movement) -> bool {
        movement.any(|a, b| {
            self.area.is_touched_by(a, b) || self.buffer.as_ref().is_some_and(|it| it.meets(a, b))
        })
    }

    /// How much of a box of coordinates is inside.
    pub fn overlap(&self, rect: Rect) -> Overlap {
        match (self.area.overlap(&rect), &self.buffer) {
            (of_area @ (Overlap::None | Overlap::Partial), Some(buffer)) => {
                of_area.max(buffer.overlap(&rect))
            }
            (of_area, _) => of_area,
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
