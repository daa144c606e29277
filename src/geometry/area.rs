//! All that is on or in some parts, whose edges are straight in the plane of the coordinates.

use super::by_envelope::ByEnvelope;
use super::chain::{Chain, Location};
use super::parts::Part;
use super::predicates::{Rect, Vertex, rect_of};
use crate::kdtree::Overlap;

/// The union of any number of parts, which may overlap.
pub struct Area(ByEnvelope<Piece>);

enum Piece {
    Line(Chain),
    /// All that is on or inside the outline, less what is strictly inside a hole.
    Polygon {
        outline: Chain,
        holes: Option<Box<ByEnvelope<Chain>>>,
    },
}

impl Area {
    pub fn new(parts: Vec<Part>) -> Self {
        let pieces = parts.into_iter().filter_map(|part| match part {
            Part::Line(line) => Some(Piece::Line(Chain::new(line))),
            Part::Polygon(rings) => {
                let mut rings = rings.into_iter().map(Chain::new);
                let outline = rings.next()?;
                let holes =
                    (rings.len() > 0).then(|| Box::new(ByEnvelope::new(rings, Chain::envelope)));
                Some(Piece::Polygon { outline, holes })
            }
        });
        Self(ByEnvelope::new(pieces, Piece::envelope))
    }

    pub fn contains(&self, point: Vertex) -> bool {
        let spot = rect_of(point, point);
        self.0.any(&spot, |piece| match piece {
            Piece::Line(line) => line.meets(&spot),
            Piece::Polygon { outline, holes } => {
                let is_inside = |hole: &Chain| hole.locate(point) == Location::Inside;
                outline.locate(point) != Location::Outside
                    && !holes.as_ref().is_some_and(|holes| holes.any(&spot, is_inside))
            }
        })
    }

    /// Whether the line from `a` to `b` touches any line, outline or hole.
    pub fn is_touched_by(&self, a: Vertex, b: Vertex) -> bool {
        let near = rect_of(a, b);
        self.0.any(&near, |piece| match piece {
            Piece::Line(line) => line.is_touched_by(a, b),
            Piece::Polygon { outline, holes } => {
                // A line that stays outside the outline gains nothing from a hole that strays there.
                let in_a_hole = |holes: &ByEnvelope<Chain>| {
                    outline.locate(a) == Location::Inside
                        && holes.any(&near, |hole| hole.is_touched_by(a, b))
                };
                outline.is_touched_by(a, b) || holes.as_deref().is_some_and(in_a_hole)
            }
        })
    }

    pub fn overlap(&self, rect: &Rect) -> Overlap {
        let mut most = Overlap::None;
        self.0.any(rect, |piece| {
            most = most.max(piece.overlap(rect));
            most == Overlap::Whole
        });
        most
    }

    pub fn envelopes(&self) -> impl Iterator<Item = Rect> {
        self.0.iter().map(Piece::envelope)
    }

    pub fn memory(&self) -> usize {
        // Besides itself, each chain has a place in an R-tree.
        let of_chain = |chain: &Chain| chain.memory() + 100;
        let each = self.0.iter().map(|piece| match piece {
            Piece::Line(line) => of_chain(line),
            Piece::Polygon { outline, holes } => {
                of_chain(outline)
                    + holes.iter().flat_map(|holes| holes.iter()).map(of_chain).sum::<usize>()
            }
        });
        each.sum()
    }
}

impl Piece {
    fn envelope(&self) -> Rect {
        let (Self::Line(chain) | Self::Polygon { outline: chain, .. }) = self;
        chain.envelope()
    }

    fn overlap(&self, rect: &Rect) -> Overlap {
        match self {
            Self::Line(line) if line.meets(rect) => Overlap::Partial,
            Self::Line(_) => Overlap::None,
            Self::Polygon { outline, holes } => {
                let mut overlap = outline.overlap(rect);
                if let Some(holes) = holes.as_ref().filter(|_| overlap != Overlap::None) {
                    holes.any(rect, |hole| {
                        overlap = match hole.overlap(rect) {
                            Overlap::None => overlap,
                            Overlap::Partial => Overlap::Partial,
                            Overlap::Whole => Overlap::None,
                        };
                        overlap == Overlap::None
                    });
                }
                overlap
            }
        }
    }
}
