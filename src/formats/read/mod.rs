//! Reading points and zones from files, for the imports and for `--queries`.
//!
//! A [`source`] can be read any number of times. The reader of its format turns it into [`row`]s, a
//! [`layout`] finds each row's id and coordinates, and [`types`] makes attributes of the rest.

mod advice;
mod angle;
mod arcgis;
mod archive;
mod damage;
mod dbf;
mod delimited;
mod dialect;
mod encoding;
mod file;
mod geopackage;
mod gpx;
mod input;
mod json;
mod kml;
mod las;
mod layout;
mod lines;
pub mod names;
mod nesting;
mod npy;
mod options;
mod outline;
mod parquet;
mod place;
mod ply;
mod position;
mod quoting;
mod records;
mod row;
mod sheets;
mod shp;
mod source;
mod types;
mod unsupported;
mod workbook;
mod xml;
mod xyz;
mod zones;

pub use advice::Advice;
pub use dialect::delimiter as parse_delimiter;
pub use encoding::{Charset, named as parse_encoding};
pub use file::Numbering;
pub use input::Input;
pub use layout::Located;
pub use names::{Choices, PairOrder};
pub use options::{Format, Options};
pub use quoting::Quoting;
pub use row::Problem;
pub use types::{Types, parse_value};
pub use zones::{BUFFER, GREAT_CIRCLES, ZoneChoices, ZoneInput, ZoneRow, system_of_shape};
