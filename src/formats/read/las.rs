//! LAS, the format of laser scans.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use las::{Header, Point, Reader};

use super::damage::contain_panics;
use super::row::{Cell, Columns, Each, Kind, Row};
use crate::formats::system::Declared;
use crate::support::terminal::{counted, tell_once};

const DAMAGED: &str = "its LAS is cut short or damaged";
const POINTS_A_READ: u64 = 1024;

pub fn read(mut file: File, bar: &ProgressBar, each: Each) -> Result<()> {
    let open = || {
        check_lengths(&mut file)?;
        Ok(Reader::new(BufReader::new(file))?)
    };
    let mut reader = contain_panics(open).context(DAMAGED)?;
    let count = reader.header().number_of_points();
    if reader.header().point_format().extra_bytes > 0 {
        tell_once("warning: its points have extra dimensions, which are left out");
    }
    let system = contain_panics(|| Ok(projection_of(reader.header()))).context(DAMAGED)?;
    bar.set_length(count);
    let mut withheld = 0;
    let mut all = Columns::default();
    let mut columns = Vec::new();
    let mut number = 0;
    while number < count {
        let points = contain_panics(|| {
            let points = reader.read_points(POINTS_A_READ)?;
            ensure!(!points.is_empty(), "it has fewer points than its header says");
            // A `Point` has class 12 as class 1 and a flag.
            let classified = points.points().zip(points.classification());
            let read = |(point, class): (las::Result<Point>, u8)| {
                let point = point?;
                Ok((!point.is_withheld).then(|| values(&point, class)))
            };
            classified.map(read).collect::<Result<Vec<_>>>()
        });
        for values in points.context(DAMAGED)? {
            number += 1;
            let Some(values) = values else {
                withheld += 1;
                continue;
            };
            if columns.is_empty() {
                columns =
                    values.iter().map(|&(name, _)| all.get(name.into(), Kind::Plain)).collect();
            }
            let cells =
                columns.iter().cloned().zip(values.iter().map(|&(_, value)| Cell::Float(value)));
            let row = Row { cells: cells.collect(), system: system.clone(), ..Row::default() };
            each(number, Ok(row))?;
        }
        bar.set_position(number);
    }
    if withheld > 0 {
        let points = counted(withheld, "point");
        tell_once(format_args!("note: left out {points} that the file marks as withheld"));
    }
    Ok(())
}

/// A scan in degrees has a height too, and so is read as any other three coordinates are.
fn projection_of(header: &Header) -> Option<Declared> {
    /// GeoTIFF's code for a system that further keys define.
    const USER_DEFINED: u16 = 32_767;
    if let Some(wkt) = header.get_wkt_crs_bytes() {
        let wkt = String::from_utf8_lossy(wkt);
        return wkt.to_uppercase().contains("PROJC").then(|| Declared::from_text(&wkt));
    }
    let code = header.get_geotiff_crs().ok()??.get_projected_crs_geo_key_value()?;
    (1..USER_DEFINED).contains(&code).then(|| Declared::from_code(code.into()))
}

/// The library allocates whatever lengths the file states, before it reads.
fn check_lengths(file: &mut File) -> Result<()> {
    const EVLR_LENGTH_AT: u64 = 20;
    let len = file.metadata()?.len();
    let header = las::raw::Header::read_from(BufReader::new(&*file))?;
    ensure!(u64::from(header.offset_to_point_data) <= len, "its points start after its end");
    if let Some(extended) = header.evlr {
        let mut stated = [0; 8];
        file.seek(SeekFrom::Start(extended.start_of_first_evlr.saturating_add(EVLR_LENGTH_AT)))?;
        file.read_exact(&mut stated)?;
        ensure!(u64::from_le_bytes(stated) <= len, "a record is longer than the file");
    }
    Ok(file.rewind()?)
}

/// Every point of a file has the same ones.
fn values(point: &Point, class: u8) -> Vec<(&'static str, f64)> {
    let mut values = vec![
        ("x", point.x),
        ("y", point.y),
        ("z", point.z),
        ("intensity", point.intensity.into()),
        ("classification", f64::from(class)),
        ("return_number", point.return_number.into()),
        ("number_of_returns", point.number_of_returns.into()),
    ];
    values.extend(point.gps_time.map(|time| ("gps_time", time)));
    if let Some(color) = point.color {
        values.extend(
            [("red", color.red), ("green", color.green), ("blue", color.blue)]
                .map(|(name, it)| (name, it.into())),
        );
    }
    values
}
