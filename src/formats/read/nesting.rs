//! Finding the array that holds the rows of a JSON document, such as `data.stations`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use anyhow::{Result, bail};
use struson::reader::{JsonReader, ReaderError, ValueType};

use super::json;
use super::names::{self, Choices};
use super::row::{Column, Kind};
use crate::support::invalid::quoted;

/// No more paths are remembered, nor keys under one path.
const REMEMBERED: usize = 500;

/// The keys that lead from the top of a document to some values. Arrays on the way have none.
pub type Path = Vec<String>;

/// What the objects under one path are like.
#[derive(Default)]
struct Objects {
    keys: BTreeSet<String>,
    are_in_array: bool,
}

/// The path that was asked for, or else the only one with positions. It is empty if the rows are at
/// the top, or in GeoJSON's `features`.
pub fn find_rows(
    text: impl Read,
    wanted: Option<&str>,
    choices: &Choices,
    notes: &mut Vec<String>,
) -> Result<Path> {
    let mut json = json::reader(text, true);
    let mut found = BTreeMap::new();
    let is_plain = wanted.is_none() && !matches!(json.peek(), Ok(ValueType::Object));
    // Reading the rows reports broken syntax, with its line.
    if is_plain
        || !matches!(
            survey(&mut json, &mut Path::new(), wanted.is_none(), false, &mut found),
            Ok(true)
        )
    {
        return Ok(Path::new());
    }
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
    if found.get(&Path::new()).is_some_and(names_position) || json.has_next().unwrap_or(true) {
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

/// Notes the objects in the next value. Returns false on meeting GeoJSON's `features`, if it is to stop there.
fn survey(
    json: &mut impl JsonReader,
    path: &mut Path,
    stops_at_features: bool,
    is_in_array: bool,
    found: &mut BTreeMap<Path, Objects>,
) -> Result<bool, ReaderError> {
    match json.peek()? {
        ValueType::Array => {
            json.begin_array()?;
            while json.has_next()? {
                survey(json, path, false, true, found)?;
            }
            json.end_array()?;
        }
        ValueType::Object => {
            if !found.contains_key(path)
                && (found.len() < REMEMBERED || is_in_array && found.len() < 2 * REMEMBERED)
            {
                found.insert(path.clone(), Objects::default());
            }
            json.begin_object()?;
            while json.has_next()? {
                let key = json.next_name_owned()?;
                if stops_at_features && key == "features" && json.peek()? == ValueType::Array {
                    return Ok(false);
                }
                if let Some(objects) = found.get_mut(path) {
                    objects.are_in_array |= is_in_array;
                    if objects.keys.len() < REMEMBERED && !objects.keys.contains(&key) {
                        objects.keys.insert(key.clone());
                    }
                }
                path.push(key);
                survey(json, path, false, false, found)?;
                path.pop();
            }
            json.end_object()?;
        }
        _ => json.skip_value()?,
    }
    Ok(true)
}
