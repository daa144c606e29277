//! Formats that are recognized and not read, and how to convert each.

use anyhow::{Result, bail};

use crate::support::invalid::quoted;

pub const GDAL: &str = "with GDAL: ogr2ogr -f GeoJSON -t_srs EPSG:4326 converted.geojson FILE";
const OSM: &str = "with GDAL: ogr2ogr -f GeoJSON converted.geojson FILE points";
pub const SPREADSHEET: &str = "with LibreOffice: soffice --convert-to xlsx FILE";

/// Refuses such a file, going by its first bytes.
pub fn check(start: &[u8], name: &str) -> Result<()> {
    let has = |at: usize, magic: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(magic));
    // The top bit of the point format marks compression.
    let is_laz = has(0, b"LASF") && start.get(104).is_some_and(|format| format & 0x80 != 0);
    let (format, converter) = if has(0, b"fgb\x03fgb") {
        ("FlatGeobuf", GDAL)
    } else if has(4, b"\x0a\x09OSMHeader") {
        ("OpenStreetMap PBF", OSM)
    } else if is_laz {
        ("LAZ", "with PDAL: pdal translate FILE converted.las")
    } else if has(0, b"# .PCD") || has(0, b"VERSION 0.7") || has(0, b"VERSION .7") {
        ("PCD", "with PDAL: pdal translate FILE converted.ply")
    } else if has(0, b"\xD0\xCF\x11\xE0") {
        ("an .xls workbook, or one with a password", SPREADSHEET)
    } else {
        return Ok(());
    };
    refuse(format, converter, name)
}

/// Refuses an XML document, going by its outermost element.
pub fn refuse_xml<T>(root: &str, name: &str) -> Result<T> {
    match root {
        "osm" => refuse("OpenStreetMap XML", OSM, name),
        "FeatureCollection" => refuse("GML, a kind of XML", GDAL, name),
        "html" | "HTML" => bail!("it is a web page; download the file itself"),
        _ => bail!("it is XML, but neither GPX nor KML; convert it to CSV or GeoJSON"),
    }
}

/// GeoJSON holds only one of a topology's `layers`, so the command has to name it if there are several.
pub fn refuse_topojson<T>(layers: &[&str], name: &str) -> Result<T> {
    let [first, _, ..] = layers else {
        return refuse("TopoJSON", "with GDAL: ogr2ogr -f GeoJSON converted.geojson FILE", name);
    };
    let all = layers.iter().take(20).map(quoted).collect::<Vec<_>>().join(", ");
    let [name, first] = [name, first].map(|word| shlex::try_quote(word).unwrap_or_default());
    bail!(
        "it is TopoJSON, which nigh does not read. Convert one of its layers {all} with GDAL: ogr2ogr -f GeoJSON converted.geojson {name} {first}"
    )
}

pub fn refuse<T>(format: &str, converter: &str, name: &str) -> Result<T> {
    let name = shlex::try_quote(name).unwrap_or("FILE".into());
    bail!(
        "it is {format}, which nigh does not read. Convert it {}",
        converter.replace("FILE", &name)
    )
}
