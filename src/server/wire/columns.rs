//! Reading the columns of an UpsertBatch.

use super::decode::{BulkRequest, malformed};
use super::fields::upsert_batch_request::{COORDINATES, NUMERIC_IDS};
use crate::collection::{Blobs, Points, Time};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::protobuf::{Field, doubles};

/// The points of an `UpsertBatchRequest` that arrived at `now`.
pub fn points(request: &BulkRequest, schema: Schema, now: Time) -> Result<Points, Invalid> {
    let coordinates = column(request, COORDINATES, "coordinates")?;
    schema.check_points(&coordinates).map_err(|invalid| invalid.within("coordinates"))?;
    let count = coordinates.len() / schema.dimensions();

    let numbers = column(request, NUMERIC_IDS, "numeric_ids")?;
    let (field, id_count) = match (request.items().count(), numbers.len()) {
        (texts, 0) => ("ids", texts),
        (0, numbers) => ("numeric_ids", numbers),
        _ => return Err(Invalid::new("numeric_ids", "got both these and ids, expected only one")),
    };
    if id_count != count {
        let dimensions = schema.dimensions();
        let problem = format!(
            "got {id_count}, expected {count}, one for each {dimensions} of the coordinates"
        );
        return Err(Invalid::new(field, problem));
    }
    let ids = if numbers.is_empty() { request.ids()? } else { digits(&numbers)? };

    let expiry = request.expiry(now)?;
    let expiries = if expiry == Time::NEVER { Vec::new() } else { vec![expiry; count] };
    Ok(Points { schema, ids, coordinates, attributes: Blobs::all_empty(count), expiries })
}

/// A repeated field of eight-byte values. It may be packed, in any number of runs, or not.
fn column(request: &BulkRequest, number: u64, name: &str) -> Result<Vec<f64>, Invalid> {
    let mut values = Vec::new();
    for (_, field) in request.fields().filter(|(its_number, _)| *its_number == number) {
        match field {
            Field::Bytes(packed) if packed.len() % 8 == 0 => values.extend(doubles(packed)),
            Field::Double(value) => values.push(value),
            _ => return Err(malformed(name)),
        }
    }
    Ok(values)
}

/// The ids that some `sfixed64`s stand for, given their bits.
fn digits(numbers: &[f64]) -> Result<Blobs, Invalid> {
    let mut ids = Blobs::default();
    let mut buffer = itoa::Buffer::new();
    for (at, bits) in numbers.iter().enumerate() {
        let number = bits.to_bits().cast_signed();
        if number < 0 {
            let problem = format!("got {number}, expected 0 or more");
            return Err(Invalid::new(format!("numeric_ids[{at}]"), problem));
        }
        ids.push(buffer.format(number).as_bytes());
    }
    Ok(ids)
}
