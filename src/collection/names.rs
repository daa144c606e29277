//! Names and ids: what makes them valid, and their order.

use super::blobs::Blobs;
use crate::kdtree::compare_ids;
use crate::support::invalid::{Invalid, quoted};

const MAX_NAME: usize = 128;
const MAX_ID: usize = 256;

pub fn check_name(name: &[u8]) -> Result<&str, Invalid> {
    let allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-".contains(byte);
    match str::from_utf8(name) {
        Ok(text) if (1..=MAX_NAME).contains(&name.len()) && name.iter().all(allowed) => Ok(text),
        _ => Err(Invalid::new(
            "",
            format!("got {}, expected 1 to {MAX_NAME} of A-Z, a-z, 0-9, '_' and '-'", quoted(name)),
        )),
    }
}

#[inline]
pub fn check_id(id: &[u8]) -> Result<(), Invalid> {
    if !(1..=MAX_ID).contains(&id.len()) {
        return Err(Invalid::new("", format!("got {} bytes, expected 1 to {MAX_ID}", id.len())));
    }
    if !id.is_ascii() && str::from_utf8(id).is_err() {
        return Err(Invalid::new("", format!("got {}, expected UTF-8", quoted(id))));
    }
    Ok(())
}

/// The indexes of some ids, in id order. Those of one id stay in their own order.
pub fn in_id_order(ids: &Blobs) -> Vec<u32> {
    let mut order: Vec<_> = (0..ids.len() as u32).collect();
    order.sort_by(|&a, &b| compare_ids(ids.get(a as usize), ids.get(b as usize)));
    order
}
