//! Finding the array that holds the rows of a JSON document, such as `data.stations`, and its coordinate system.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use anyhow::{Result, bail};
use struson::reader::{JsonReader, ReaderError, ValueType};

use super::json::{self, Document};
use super::names::{self, Choices};
use super::row::{Cell, Column, Kind, member};
use super::unsupported;
use crate::formats::system::Declared;
use crate::support::invalid::quoted;

/// No more paths are remembered, nor keys under one path.
const REMEMBERED: usize = 500;

/// The keys that lead from the top of a document to some values. Arrays on the way have none.
type Path = Vec<String>;

/// What the objects under one path are like.
#[derive(Default)]
struct Objects {
    keys: BTreeSet<String>,
    are_in_array: bool,
}

/// What one pass over a document has noted.
#[derive(Default)]
struct Survey {
    objects: BTreeMap<Path, Objects>,
    system: Option<Declared>,
    /// Whether its rows are GeoJSON's or ArcGIS's `features`, unless the user names others.
    takes_features: bool,
    has_features: bool,
}

/// Finds a document's coordinate system and its rows. `name` is the file's, for a suggested command.
pub fn examine(
    text: impl Read,
    name: &str,
    wanted: Option<&str>,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<Document> {
    let mut json = json::reader(text, true);
    if wanted.is_none() && !matches!(json.peek(), Ok(ValueType::Object)) {
        return Ok(Document::default());
    }
    let mut survey = Survey { takes_features: wanted.is_none(), ..Survey::default() };
    // Reading the rows reports broken syntax, with its line.
    if survey.add(&mut json, &mut Path::new(), false).is_err() || survey.has_features {
        return Ok(Document { path: Path::new(), system: survey.system });
    }
    let at_top = survey.objects.get(&Path::new());
    if at_top.is_some_and(|top| top.keys.contains("arcs") && top.keys.contains("objects")) {
        let layers = survey.objects.get(&vec!["objects".to_owned()]);
        let layers: Vec<_> = layers.iter().flat_map(|it| &it.keys).map(String::as_str).collect();
        return unsupported::refuse_topojson(&layers, name);
    }
    let has_more = json.has_next().unwrap_or(true);
    let path = find_rows(&survey.objects, has_more, wanted, choices, notes)?;
    Ok(Document { path, system: survey.system })
}

/// The path that was asked for, or else the only one with positions. It is empty if the rows are at the
/// top. `has_more` tells whether another document follows the first.
fn find_rows(
    found: &BTreeMap<Path, Objects>,
    has_more: bool,
    wanted: Option<&str>,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<Path> {
    let arrays: Vec<_> = found
        .iter()
        .filter(|(path, its)| its.are_in_array && !path.is_empty())
        .map(|it| it.0)
        .collect();
    let list = |paths: &[&Path]| {
        paths.iter().map(|path| quoted(path.join("."))).collect::<Vec<_>>().join(", ")
    };
    if let Some(wanted) = wanted {
        return match arrays.iter().find(|path| path.join(".") == wanted) {
            Some(&path) => Ok(path.clone()),
            None if arrays.is_empty() => {
                bail!("it has no array of objects under any key; leave out --rows")
            }
            None => {
                bail!("it has no array of objects at {}, only at {}", quoted(wanted), list(&arrays))
            }
        };
    }

    let names_position = |its: &Objects| {
        let column = |(index, name): (usize, &String)| Column {
            index,
            name: name.clone(),
            kind: Kind::Plain,
        };
        let columns: Vec<_> = its.keys.iter().enumerate().map(column).collect();
        its.keys.contains("geometry")
            || !matches!(names::find_position(&columns, choices), Ok(None))
    };
    // In its own keys, or in those of an object in it, such as `location`.
    let has_position = |path: &Path| {
        found.iter().any(|(its_path, its)| {
            let is_member =
                !its.are_in_array && its_path.split_last().is_some_and(|it| it.1 == path);
            (its_path == path || is_member) && names_position(its)
        })
    };
    let with_positions: Vec<_> =
        arrays.iter().copied().filter(|path| has_position(path) && !is_in_geometry(path)).collect();
    if found.get(&Path::new()).is_some_and(names_position) || has_more {
        if !with_positions.is_empty() {
            notes.push(format!(
                "warning: there are also positions in {}; --rows reads such an array",
                list(&with_positions)
            ));
        }
        return Ok(Path::new());
    }
    // An array without a known name for a position may hold one under another name.
    let may_be_one_row = choices.wants_shapes || has_position(&Path::new());
    match if with_positions.is_empty() && !may_be_one_row {
        &arrays[..]
    } else {
        &with_positions[..]
    } {
        [] => Ok(Path::new()),
        [only] => {
            notes.push(format!("rows: {}", list(&[only])));
            Ok(Path::clone(only))
        }
        several => {
            bail!("the arrays {} could each hold its rows; choose with --rows", list(several))
        }
    }
}

/// The parts of a GeometryCollection are one shape, and not rows.
fn is_in_geometry(path: &Path) -> bool {
    path.iter().any(|key| key == "geometries")
}

impl Survey {
    /// Notes the objects in the next value. It may stop early once it has met the `features`.
    fn add(
        &mut self,
        json: &mut impl JsonReader,
        path: &mut Path,
        is_in_array: bool,
    ) -> Result<(), ReaderError> {
        match json.peek()? {
            ValueType::Array => {
                json.begin_array()?;
                while json.has_next()? {
                    self.add(json, path, true)?;
                }
                json.end_array()
            }
            ValueType::Object => self.add_object(json, path, is_in_array),
            _ => json.skip_value(),
        }
    }

    fn add_object(
        &mut self,
        json: &mut impl JsonReader,
        path: &mut Path,
        is_in_array: bool,
    ) -> Result<(), ReaderError> {
        let known = self.objects.len();
        if !self.objects.contains_key(path)
            && (known < REMEMBERED || is_in_array && known < 2 * REMEMBERED)
        {
            self.objects.insert(path.clone(), Objects::default());
        }
        let is_top = path.is_empty() && !is_in_array;
        json.begin_object()?;
        while json.has_next()? {
            let key = json.next_name_owned()?;
            if let Some(objects) = self.objects.get_mut(path) {
                objects.are_in_array |= is_in_array;
                if objects.keys.len() < REMEMBERED && !objects.keys.contains(&key) {
                    objects.keys.insert(key.clone());
                }
            }
            let is_features = key == "features" && json.peek()? == ValueType::Array;
            if is_top && json::SYSTEM_KEYS.contains(&key.as_str()) {
                self.system = json::system_in(&[(key, json::next_cell(json)?)]);
            } else if is_top && is_features && self.takes_features {
                self.has_features = true;
                if self.system.is_some() || !skip_if_projected(json)? {
                    return Ok(());
                }
            } else {
                path.push(key);
                self.add(json, path, false)?;
                path.pop();
            }
        }
        json.end_object()
    }
}

/// Skips the features if their coordinates cannot be degrees, and tells whether it did. The system may be
/// named after them, but looking there takes another pass over the whole file.
fn skip_if_projected(json: &mut impl JsonReader) -> Result<bool, ReaderError> {
    json.begin_array()?;
    let mut is_projected = false;
    while json.has_next()? {
        if is_projected {
            json.skip_value()?;
        } else if let Cell::Object(feature) = json::next_cell(json)?
            && let Some(geometry @ Cell::Object(_)) = member(&feature, "geometry")
        {
            is_projected = has_large_number(geometry);
            if !is_projected {
                return Ok(false);
            }
        }
    }
    json.end_array()?;
    Ok(true)
}

fn has_large_number(cell: &Cell) -> bool {
    match cell {
        Cell::List(items) => items.iter().any(has_large_number),
        Cell::Object(members) => members.iter().any(|(_, cell)| has_large_number(cell)),
        other => other.number().is_some_and(|number| number.abs() > 360.0),
    }
}
