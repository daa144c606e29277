//! Gathering and checking the parts that a parser finds.

use geozero::GeomProcessor;
use geozero::error::{GeozeroError, Result};

use super::limits::{Error, ShapeLimits};
use crate::geometry::parts::{Part, check_vertex};
use crate::geometry::predicates::Vertex;
use crate::kdtree::Schema;

/// Of geometry collections.
pub const MAX_NESTING: usize = 16;

/// Takes a parser's events. Each of its errors names the part, the ring and the vertex, from 1.
pub struct Collector {
    schema: Schema,
    pub parts: Vec<Part>,
    /// The vertices that may still come.
    room: usize,
    max_memory: usize,
    /// The limit that the reading was stopped for.
    pub excess: Option<Error>,
    /// Whether WKT had a third number in its vertices, and no Z or M to announce it.
    pub has_untagged_heights: bool,
    depth: usize,
    /// The polygon, and the line or ring, that are being read.
    rings: Option<Vec<Vec<Vertex>>>,
    chain: Option<Vec<Vertex>>,
}

/// The words of an error, without what the library puts around them.
pub fn describe(error: GeozeroError) -> String {
    match error {
        GeozeroError::Geometry(problem) => problem,
        GeozeroError::IoError(_) => "it ends too soon".into(),
        _ => "expected a point, a line, a polygon, or a collection of them".into(),
    }
}

impl Collector {
    pub fn new(schema: Schema, limits: ShapeLimits) -> Self {
        Self {
            schema,
            parts: Vec::new(),
            room: limits.vertices,
            max_memory: limits.memory,
            excess: None,
            has_untagged_heights: false,
            depth: 0,
            rings: None,
            chain: None,
        }
    }

    /// Refuses a text that has to have too many vertices or take too much memory, before a parser holds it all.
    pub fn expect_at_least(
        &mut self,
        vertices: usize,
        memory: usize,
    ) -> std::result::Result<(), String> {
        if vertices > self.room {
            self.excess = Some(Error::TooManyVertices);
        } else if memory > self.max_memory {
            self.excess = Some(Error::TooMuchMemory(memory));
        }
        self.excess.as_ref().map_or(Ok(()), |excess| Err(excess.to_string()))
    }

    fn error(&self, vertex: Option<usize>, problem: impl std::fmt::Display) -> GeozeroError {
        let mut place = format!("part {}", self.parts.len() + 1);
        place.extend(self.rings.as_ref().map(|rings| format!(", ring {}", rings.len() + 1)));
        place.extend(vertex.map(|at| format!(", vertex {}", at + 1)));
        GeozeroError::Geometry(format!("{place}: {problem}"))
    }

    /// For the vertex that comes next.
    pub fn vertex_error(&self, problem: &str) -> GeozeroError {
        self.error(self.chain.as_ref().map(Vec::len), problem)
    }

    fn unsupported(&self) -> Result<()> {
        Err(self
            .error(None, "curves and surfaces are not supported; give polygons, lines or points"))
    }
}

impl GeomProcessor for Collector {
    fn xy(&mut self, x: f64, y: f64, _: usize) -> Result<()> {
        self.expect_at_least(1, 0).map_err(GeozeroError::Geometry)?;
        self.room -= 1;
        let checked = check_vertex(self.schema, [x, y]);
        let vertex = checked.map_err(|(_, problem)| self.vertex_error(&problem))?;
        match &mut self.chain {
            Some(chain) => chain.push(vertex),
            None => self.parts.push(Part::Line(vec![vertex; 2])),
        }
        Ok(())
    }

    fn empty_point(&mut self, _: usize) -> Result<()> {
        Ok(())
    }

    fn linestring_begin(&mut self, _: bool, _: usize, _: usize) -> Result<()> {
        self.chain = Some(Vec::new());
        Ok(())
    }

    fn linestring_end(&mut self, _: bool, _: usize) -> Result<()> {
        let chain = self.chain.take().unwrap_or_default();
        let got = chain.len();
        let problem = match &mut self.rings {
            None if got == 0 => return Ok(()),
            None if got == 1 => "got 1 vertex, expected a line of 2 or more".into(),
            None => {
                self.parts.push(Part::Line(chain));
                return Ok(());
            }
            Some(_) if chain.first() != chain.last() => {
                "the ring is not closed; end it with its first vertex".into()
            }
            Some(_) if got < 4 => format!("got {got} vertices, expected a ring of 4 or more"),
            Some(rings) => {
                rings.push(chain);
                return Ok(());
            }
        };
        Err(self.error(None, problem))
    }

    fn polygon_begin(&mut self, _: bool, _: usize, _: usize) -> Result<()> {
        self.rings = Some(Vec::new());
        Ok(())
    }

    fn polygon_end(&mut self, _: bool, _: usize) -> Result<()> {
        self.parts.extend(self.rings.take().filter(|rings| !rings.is_empty()).map(Part::Polygon));
        Ok(())
    }

    fn geometrycollection_begin(&mut self, _: usize, _: usize) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(
                self.error(None, format!("expected at most {MAX_NESTING} levels of nesting"))
            );
        }
        Ok(())
    }

    fn geometrycollection_end(&mut self, _: usize) -> Result<()> {
        self.depth -= 1;
        Ok(())
    }

    fn circularstring_begin(&mut self, _: usize, _: usize) -> Result<()> {
        self.unsupported()
    }

    fn compoundcurve_begin(&mut self, _: usize, _: usize) -> Result<()> {
        self.unsupported()
    }

    fn curvepolygon_begin(&mut self, _: usize, _: usize) -> Result<()> {
        self.unsupported()
    }

    fn triangle_begin(&mut self, _: bool, _: usize, _: usize) -> Result<()> {
        self.unsupported()
    }
}
