//! Polygons, lines and points, with a buffer around them.

use super::area::Area;
use super::buffer::Buffer;
use super::mistakes;
use super::parts::Part;
use super::predicates::{Rect, Vertex};
use crate::kdtree::{EMPTY, Metric, Overlap, union};
use crate::support::invalid::Invalid;

/// A prepared region of two dimensions. Any thread may test points against it.
pub struct Shape {
    area: Area,
    buffer: Option<Buffer>,
    /// What is probably mistaken about it.
    pub warnings: Vec<String>,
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
        let buffer = (buffer > 0.0).then(|| Buffer::new(metric, &parts, buffer.min(1e151)));
        if metric.is_geographic() {
            // A line with a buffer follows great circles only.
            parts.retain(|part| buffer.is_none() || matches!(part, Part::Polygon(_)));
            parts = parts.iter().flat_map(on_each_turn).collect();
        }
        Ok(Self { area: Area::new(parts), buffer, warnings })
    }

    pub fn contains(&self, point: Vertex) -> bool {
        self.area.contains(point)
            || self.buffer.as_ref().is_some_and(|buffer| buffer.contains(point))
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
        let each = self.area.envelopes().chain(self.buffer.as_ref().map(|buffer| buffer.envelope));
        let all = each.fold([EMPTY; 2], |all, one| [0, 1].map(|axis| union(all[axis], one[axis])));
        if all == [EMPTY; 2] { Rect::default() } else { all }
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.area.memory() + self.buffer.as_ref().map_or(0, Buffer::memory)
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
