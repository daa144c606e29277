//! Well-known binary, as ISO defines it or as PostGIS extends it.

use geozero::wkb::{process_ewkb_geom, process_wkb_geom};

use super::collector::{Collector, describe};

pub fn read(bytes: &[u8], collector: &mut Collector) -> Result<(), String> {
    // PostGIS keeps its flags in the highest byte of the geometry's type.
    let flags = match bytes {
        [0, high, ..] | [1, _, _, _, high, ..] => *high,
        [] | [0 | 1, ..] => 0,
        [other, ..] => {
            return Err(format!(
                "byte 0: got {other}, expected the byte order 0 or 1; decode hexadecimal text first"
            ));
        }
    };
    let mut rest = bytes;
    let outcome = if flags == 0 {
        process_wkb_geom(&mut rest, collector)
    } else {
        process_ewkb_geom(&mut rest, collector)
    };
    let place = bytes.len() - rest.len();
    match outcome {
        Err(error) => Err(format!("before byte {place}: {}", describe(error))),
        Ok(()) if rest.is_empty() => Ok(()),
        Ok(()) => Err(format!("byte {place}: expected nothing after the geometry")),
    }
}
