//! Parsing a system's definition in WKT or PROJJSON, in the spellings of ArcGIS, GDAL and EPSG.

use proj_core::CrsDef;

use crate::support::panics;

/// The parser recurses on brackets. Real definitions have about six levels.
const MAX_NESTING: usize = 24;

/// Names that the parser lacks, each with the one that it has. It refuses an unknown projection, but takes
/// an unknown parameter as 0 without a word.
const SPELLINGS: [(&str, &str); 13] = [
    ("Gauss_Kruger", "Transverse_Mercator"),
    ("Albers", "Albers_Equal_Area"),
    ("Albers_Conic_Equal_Area", "Albers_Equal_Area"),
    ("Lambert Conic Conformal (1SP)", "Lambert_Conformal_Conic_1SP"),
    ("Lambert Conic Conformal (2SP)", "Lambert_Conformal_Conic_2SP"),
    ("Hotine_Oblique_Mercator_Azimuth_Center", "Hotine Oblique Mercator (variant B)"),
    ("Hotine_Oblique_Mercator_Azimuth_Natural_Origin", "Hotine Oblique Mercator (variant A)"),
    ("Stereographic_North_Pole", POLAR),
    ("Stereographic_South_Pole", POLAR),
    ("Easting at false origin", "False easting"),
    ("Northing at false origin", "False northing"),
    ("Longitude of origin", "Longitude of natural origin"),
    ("Scale factor on initial line", "Scale factor at projection centre"),
];
const POLAR: &str = "Polar Stereographic (variant B)";

/// Older programs write Web Mercator as plain Mercator, and tell it apart only by one of these.
const WEB_MERCATOR_MARKS: [&str; 4] =
    ["pseudo_mercator\"", "pseudo-mercator\"", "web_mercator\"", "+nadgrids=@null"];

/// The code of EPSG's that a definition in WKT stands for, if it says so.
pub fn code_in_wkt(text: &str) -> Option<u32> {
    let lower = text.to_lowercase();
    if lower.contains("[\"mercator") && WEB_MERCATOR_MARKS.iter().any(|mark| lower.contains(mark)) {
        return Some(3857);
    }
    // The whole system's own code is the last item in its brackets.
    let (_, code) = lower.strip_suffix("]]")?.rsplit_once("[\"epsg\",")?;
    code.trim().trim_matches('"').parse().ok()
}

pub fn parse(text: &str) -> Result<CrsDef, String> {
    let mut depth = 0usize;
    for byte in text.bytes() {
        depth += usize::from(b"[{(".contains(&byte));
        depth = depth.saturating_sub(b"]})".contains(&byte).into());
        if depth > MAX_NESTING {
            return Err("its definition is nested too deeply".into());
        }
    }
    // The parser takes this for the Dutch kind of stereographic projection, which it is not.
    if text.contains("\"Stereographic\"") {
        return Err("nigh lacks its projection, \"Stereographic\"".into());
    }
    let mut text = text.to_owned();
    for (other, known) in SPELLINGS {
        text = text.replace(&format!("\"{other}\""), &format!("\"{known}\""));
    }
    if text.contains(POLAR) {
        text = text.replace("\"Standard_Parallel_1\"", "\"Standard_Parallel\"");
    }
    match panics::catch(|| proj_wkt::parse_crs(&text)) {
        Ok(Ok(whole)) => Ok(whole),
        Ok(Err(error)) => Err(error.to_string().chars().take(200).collect()),
        Err(_) => Err("its definition is damaged".into()),
    }
}
