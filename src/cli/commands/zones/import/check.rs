//! The first pass over a file of zones, which checks each row as the server would.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use indicatif::HumanBytes;

use crate::cli::bad_rows::RowCounts;
use crate::cli::flags::importing::{Importing, SHOWN};
use crate::collection::{Zone, attributes};
use crate::formats::read::{Problem, Types, ZoneInput, ZoneRow};
use crate::geometry::read::ShapeLimits;
use crate::geometry::{Edges, Part, Shape, Source, check_distance, read};
use crate::server::MAX_REQUEST_BYTES;
use crate::support::invalid::quoted;
use crate::support::terminal::{counted, tell};

/// A request has room for this much of a shape, beside the longest id and attributes.
const MAX_SHAPE_BYTES: usize = MAX_REQUEST_BYTES - attributes::MAX_BYTES - 1024;

/// What the flags and the server settle for every row.
pub struct Settings<'a> {
    pub importing: &'a Importing,
    pub buffer: Option<f64>,
    /// The meters in one unit of a row's own buffer.
    pub buffer_unit: f64,
    pub great_circles: bool,
    pub joins_parts: bool,
    pub limits: ShapeLimits,
}

impl Settings<'_> {
    pub fn apply(&self, mut row: ZoneRow) -> Result<ZoneRow, Problem> {
        self.importing.add_prefix(&mut row.id)?;
        row.source.buffer = self.buffer.unwrap_or(self.buffer_unit * row.source.buffer);
        if self.great_circles {
            row.source.edges = Edges::GreatCircles;
        }
        Ok(row)
    }
}

/// What the first pass found.
pub struct CheckedFile<'a> {
    pub input: ZoneInput,
    pub settings: Settings<'a>,
    pub types: Types,
    pub rows: RowCounts,
    /// The numbers of the rows to skip, from 1.
    pub bad_rows: HashSet<u64>,
    pub zones: HashMap<String, Measured>,
    /// For `--dry-run`.
    pub first_rows: Vec<ZoneRow>,
}

/// The good rows of one id, added up.
#[derive(Clone, Copy)]
pub struct Measured {
    /// The number of the first, from 1.
    first_row: u64,
    pub rows: usize,
    pub vertices: usize,
    /// About what the server needs for the zone.
    pub memory: usize,
    memory_to_prepare: usize,
    /// Of its geometry as WKB, at most.
    bytes: usize,
    has_area: bool,
    buffer: f64,
    edges: Edges,
}

pub fn check(input: ZoneInput, settings: Settings) -> Result<CheckedFile> {
    let mut types = input.types(&settings.importing.text)?;
    let mut rows = RowCounts::new(input.numbering(), settings.importing.skip_invalid);
    let mut bad_rows = HashSet::new();
    let mut zones = HashMap::new();
    let mut first_rows = Vec::new();
    input.read("checking", |line, row| {
        let number = rows.good + rows.bad + 1;
        let checked = row.and_then(|row| {
            let row = settings.apply(row)?;
            let own = measure(&row, number, &input)?;
            let whole = add_up(zones.get(&row.id), own, &row.id, &settings)?;
            row.observe(&mut types, line)?;
            Ok((row, whole))
        });
        let Some((row, whole)) = rows.add(line, checked) else {
            bad_rows.insert(number);
            return Ok(());
        };
        zones.insert(row.id.clone(), whole);
        if whole.rows == 1 && first_rows.len() < SHOWN {
            first_rows.push(row);
        }
        Ok(())
    })?;
    rows.check("store")?;
    input.placement().describe().iter().for_each(tell);
    tell(types.describe(input.numbering().unit));
    warn_of_zones_without_area(&zones, &input);
    Ok(CheckedFile { input, settings, types, rows, bad_rows, zones, first_rows })
}

fn measure(row: &ZoneRow, number: u64, input: &ZoneInput) -> Result<Measured, Problem> {
    let Source { geometry, buffer, edges } = &row.source;
    let of_zone = |problem: String| {
        // The server's advice suits a request. For a file, there is a flag.
        let problem = problem.replace("convert them to degrees", "give --metric euclidean");
        Problem::new(format!("zone {}: {problem}", quoted(&row.id)))
    };
    let parts = read::parts(geometry, input.schema);
    let parts = parts.map_err(|error| of_zone(error.to_string()))?;
    let chains = || parts.iter().flat_map(Part::chains);
    let vertices =
        chains().map(|chain| if chain[..] == [chain[0]; 2] { 1 } else { chain.len() }).sum();
    let bytes = 16 * vertices + 16 * chains().count();
    let has_area = parts.iter().any(|part| *buffer > 0.0 || part.has_area(*edges));
    let memory_to_prepare = read::memory_to_prepare(&parts, &row.source, input.schema);
    let shape = check_distance("buffer", *buffer)
        .and_then(|buffer| Shape::new(input.schema.metric(), parts, buffer, *edges))
        .map_err(|invalid| of_zone(invalid.to_string()))?;
    let memory = Zone::memory_of(row.id.len() + geometry.bytes().len(), &shape);
    let (buffer, edges) = (*buffer, *edges);
    Ok(Measured {
        first_row: number,
        rows: 1,
        vertices,
        memory,
        memory_to_prepare,
        bytes,
        has_area,
        buffer,
        edges,
    })
}

/// A zone with one more row, if that may be added and the result is within the limits.
fn add_up(
    earlier: Option<&Measured>,
    own: Measured,
    id: &str,
    settings: &Settings,
) -> Result<Measured, Problem> {
    let id = quoted(id);
    let whole = match earlier {
        None => own,
        Some(_) if !settings.joins_parts => {
            let advice = "give --join-parts to make one zone of such rows, name another column with --id, or give --number-rows";
            let problem = Problem::new(format!("the id {id} repeats; {advice}"));
            return Err(problem.mended_by(&["--join-parts"]));
        }
        Some(earlier) if (earlier.buffer, earlier.edges) != (own.buffer, own.edges) => {
            let problem = "an earlier part has another buffer or another kind of edges";
            return Err(Problem::new(format!("zone {id}: {problem}")));
        }
        Some(earlier) => Measured {
            rows: earlier.rows + 1,
            vertices: earlier.vertices + own.vertices,
            memory: earlier.memory + own.memory,
            memory_to_prepare: earlier.memory_to_prepare + own.memory_to_prepare,
            bytes: earlier.bytes + own.bytes,
            has_area: earlier.has_area || own.has_area,
            ..*earlier
        },
    };
    if whole.vertices > settings.limits.vertices {
        return Err(Problem::new(format!(
            "zone {id}: got {} vertices, expected at most {} (the server's --max-polygon-vertices)",
            whole.vertices, settings.limits.vertices
        )));
    }
    if whole.memory_to_prepare > settings.limits.memory {
        let [needed, most] =
            [whole.memory_to_prepare, settings.limits.memory].map(|it| HumanBytes(it as u64));
        return Err(Problem::new(format!(
            "zone {id}: preparing it takes about {needed}, expected at most {most} (a fifth of the server's --max-memory)"
        )));
    }
    if whole.bytes > MAX_SHAPE_BYTES {
        return Err(Problem::new(format!("zone {id}: it takes over 16 MiB as WKB; simplify it")));
    }
    Ok(whole)
}

/// Such zones hold almost no point, though a move can cross a line.
fn warn_of_zones_without_area(zones: &HashMap<String, Measured>, input: &ZoneInput) {
    let without = || zones.iter().filter(|(_, zone)| !zone.has_area);
    let Some((first, _)) = without().min_by_key(|(_, zone)| zone.first_row) else { return };
    let advice = match input.radius_column() {
        Some(name) => format!(
            "the column {} is only an attribute; to widen each zone by it, give --buffer {}",
            quoted(name),
            quoted(name)
        ),
        None => {
            "to make circles of points and corridors of lines, give --buffer, as in --buffer 100"
                .into()
        }
    };
    tell(format_args!(
        "warning: it has {} without an area, such as {}, and hardly any point will be in those; {advice}",
        counted(without().count() as u64, "zone"),
        quoted(first)
    ));
}
