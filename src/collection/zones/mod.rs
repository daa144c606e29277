//! Zones: the named areas of a collection.

mod envelopes;
mod index;
mod level;
mod zone;

pub use index::Zones;
pub use zone::{Zone, ZoneBatch};
