//! Reading points from files, for `nigh import` and `nigh knn --queries`.
//!
//! A [`source`] can be read any number of times. The reader of its format turns it into [`row`]s, a
//! [`layout`] finds each row's id and coordinates, and [`types`] makes attributes of the rest.

mod damage;
mod delimited;
mod dialect;
mod encoding;
mod file;
mod input;
mod json;
mod layout;
mod lines;
pub mod names;
mod npy;
mod options;
mod parquet;
mod records;
mod row;
mod source;
mod types;
mod xyz;
mod zones;

pub use dialect::delimiter as parse_delimiter;
pub use encoding::named as parse_encoding;
pub use input::Input;
pub use json::parse_value;
pub use layout::Located;
pub use names::Choices;
pub use options::{Format, Options};
pub use row::Problem;
pub use types::Types;
pub use zones::{BUFFER, ZoneChoices, ZoneInput, ZoneRow};
