//! The polygons, lines and points that a shape is made of, and which vertices are valid.

use super::predicates::{Rect, Vertex, joined, rect_of};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;

/// One more turn to either side, so that any outline can be drawn without a jump.
const MAX_LONGITUDE: f64 = 540.0;
/// Real outlines overshoot a pole by rounding.
const MAX_LATITUDE: f64 = 90.0 + 1e-9;

/// One piece of a shape.
#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    /// The outline, and then any holes. Each ring ends with its first vertex.
    Polygon(Vec<Vec<Vertex>>),
    /// At least two vertices. A point is a line from itself to itself.
    Line(Vec<Vertex>),
}

/// How the vertices of a shape are joined.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Edges {
    /// By lines that are straight in the coordinates.
    #[default]
    Flat,
    /// By the shorter arcs of great circles. A ring then holds its smaller side.
    GreatCircles,
}

impl Edges {
    pub fn new(are_great_circles: bool) -> Self {
        if are_great_circles { Self::GreatCircles } else { Self::Flat }
    }
}

impl Part {
    /// Whether it is a polygon whose outline does not lie on one straight line.
    #[cfg(feature = "server")]
    pub fn has_area(&self, edges: Edges) -> bool {
        let Self::Polygon(rings) = self else { return false };
        let first = rings[0][0];
        let Some(&other) = rings[0].iter().find(|&&vertex| vertex != first) else { return false };
        edges == Edges::GreatCircles
            || rings[0].iter().any(|&vertex| super::predicates::side(first, other, vertex).is_ne())
    }

    /// Its rings, or its one line.
    pub fn chains(&self) -> &[Vec<Vertex>] {
        match self {
            Self::Polygon(rings) => rings,
            Self::Line(line) => std::slice::from_ref(line),
        }
    }
}

/// The smallest box around some parts, unless there are none.
pub fn envelope_of(parts: &[Part]) -> Option<Rect> {
    envelope_of_vertices(parts.iter().flat_map(Part::chains).flatten().copied())
}

pub fn envelope_of_vertices(vertices: impl Iterator<Item = Vertex>) -> Option<Rect> {
    vertices.map(|vertex| rect_of(vertex, vertex)).reduce(joined)
}

pub fn check_dimensions(schema: Schema) -> Result<(), Invalid> {
    match schema.dimensions() {
        2 => Ok(()),
        other => {
            Err(Invalid::new("", format!("the collection has {other} dimensions, expected 2")))
        }
    }
}

/// An error comes with the axis that is to blame.
pub fn check_vertex(schema: Schema, vertex @ [x, y]: Vertex) -> Result<Vertex, (usize, String)> {
    if !schema.metric().is_geographic() {
        for (axis, value) in vertex.into_iter().enumerate() {
            schema.check_values(&[value]).map_err(|invalid| (axis, invalid.problem().into()))?;
        }
        return Ok(vertex);
    }
    let order = if x.abs().max(y.abs()) > 1000.0 {
        "if the coordinates are projected, convert them to degrees"
    } else {
        "the order is longitude, latitude"
    };
    if !(-MAX_LONGITUDE..=MAX_LONGITUDE).contains(&x) {
        return Err((0, format!("got {x:?}, expected a longitude from -540 to 540; {order}")));
    }
    if !(-MAX_LATITUDE..=MAX_LATITUDE).contains(&y) {
        return Err((1, format!("got {y:?}, expected a latitude from -90 to 90; {order}")));
    }
    Ok([x, y.clamp(-90.0, 90.0)])
}

/// Each ring is x0, y0, x1, y1 and so on. It need not end with its first vertex.
pub fn polygon_of_rings(schema: Schema, rings: &[Vec<f64>]) -> Result<Part, Invalid> {
    check_dimensions(schema)?;
    if rings.is_empty() {
        return Err(Invalid::new("rings", "got none, expected the outline"));
    }
    let mut closed = Vec::with_capacity(rings.len());
    for (index, ring) in rings.iter().enumerate() {
        let field = || format!("rings[{index}].coordinates");
        let (vertices, odd) = ring.as_chunks::<2>();
        let is_closed = vertices.first() == vertices.last();
        if !odd.is_empty() || vertices.len() < 3 + usize::from(is_closed) {
            let problem = format!(
                "got {} numbers, expected x and y of 3 or more vertices, besides any that closes the ring",
                ring.len()
            );
            return Err(Invalid::new(field(), problem));
        }
        let all = vertices.iter().chain(vertices.first().filter(|_| !is_closed));
        let checked = all.enumerate().map(|(at, &vertex)| {
            check_vertex(schema, vertex).map_err(|(axis, problem)| {
                Invalid::new(format!("{}[{}]", field(), 2 * at + axis), problem)
            })
        });
        closed.push(checked.collect::<Result<_, _>>()?);
    }
    Ok(Part::Polygon(closed))
}
