//! Commands as bytes in the stream. `docs/storage.md` gives the format.

use std::sync::Arc;

use crate::collection::{Blobs, Filter, Patches};
use crate::database::{
    Action, Change, Command, Conditional, Operation, Preparation, Selection, Update,
};
use crate::kdtree::Schema;
use crate::store::encoding::{
    Header, Reader, cut_short, kind, put_blobs, put_bytes, put_coordinates, put_expiries,
    put_header, put_record, put_schema,
};
use crate::store::outline_zones;
use crate::support::invalid::Invalid;

/// Shapes and filters up to this size take about a millisecond to prepare.
const QUICK_BYTES: usize = 16 << 10;

/// Compiles an encoded `Filter` that some replica has accepted. It must apply no limit of this
/// replica's own.
pub type CompileFilter = fn(&[u8], Schema) -> Result<Arc<Filter>, Invalid>;

/// Appends a record, with its length. A record in the stream has no revision yet.
pub fn encode(command: &Command, out: &mut Vec<u8>) {
    let Conditional { collection, time, schema, operation } = match command {
        Command::Plain(change) => return change.encode_record(0, out),
        Command::Conditional(conditional) => conditional,
    };
    put_record(out, 0, |out| match operation {
        Operation::DeleteWhere(selection) => {
            put_header(out, collection, *time, kind::DELETE_WHERE);
            put_schema(out, *schema);
            put_bytes(out, &selection.source);
        }
        Operation::Update(update) => {
            let Update { patches, only_if, newer_by, creates_missing } = &**update;
            put_header(out, collection, *time, kind::UPDATE);
            put_schema(out, *schema);
            put_bytes(out, only_if.as_ref().map_or(&[], |selection| &selection.source));
            put_bytes(out, newer_by.as_deref().unwrap_or_default().as_bytes());
            out.push((*creates_missing).into());
            put_blobs(out, &patches.ids);
            put_blobs(out, &patches.attributes);
            out.extend(patches.coordinates.iter().map(|position| u8::from(!position.is_empty())));
            put_coordinates(out, patches.coordinates.bytes());
            put_expiries(out, &patches.expiries);
        }
    });
}

/// As [`decode`], but quick. In place of a command with long shapes or a long filter, it gives an
/// [outline](crate::database::Agreed::preparation). `outline` reads only the zone that a filter names.
pub fn decode_quickly(
    record: &[u8],
    compile: CompileFilter,
    outline: CompileFilter,
) -> Result<(Command, Option<Preparation>), Invalid> {
    let mut reader = Reader(record);
    reader.varint()?;
    let Header { collection, time, kind } = reader.header()?;
    let mut is_outline = kind == kind::UPSERT_ZONES && record.len() > QUICK_BYTES;
    let command = if is_outline {
        let action = Action::UpsertZones(outline_zones(&mut reader)?);
        Change { collection, time, action }.into()
    } else {
        decode(record, |source, schema| {
            is_outline = source.len() > QUICK_BYTES;
            if is_outline { outline(source, schema) } else { compile(source, schema) }
        })?
    };
    let preparation = is_outline.then(|| {
        let record = record.to_vec();
        Arc::new(move || decode(&record, compile)) as Preparation
    });
    Ok((command, preparation))
}

/// Reads what follows a record's length, and checks all that a request is checked for.
pub fn decode(
    record: &[u8],
    compile: impl FnOnce(&[u8], Schema) -> Result<Arc<Filter>, Invalid>,
) -> Result<Command, Invalid> {
    let mut reader = Reader(record);
    reader.varint()?;
    let change = reader.0;
    let Header { collection, time, kind } = reader.header()?;
    if kind == kind::EVENTS {
        return Err(Invalid::new("kind", "events do not belong in the stream"));
    }
    if ![kind::UPDATE, kind::DELETE_WHERE].contains(&kind) {
        return Ok(Change::decode(change)?.into());
    }
    let schema = reader.schema()?;
    let selection = match reader.bytes()? {
        [] => None,
        source => Some(Selection { filter: compile(source, schema)?, source: source.into() }),
    };
    let operation = match kind {
        kind::UPDATE => Operation::Update(read_update(&mut reader, schema, selection)?.into()),
        _ => Operation::DeleteWhere(selection.ok_or_else(cut_short)?),
    };
    reader.finish()?;
    Ok(Conditional { collection, time, schema, operation }.into())
}

fn read_update(
    reader: &mut Reader,
    schema: Schema,
    only_if: Option<Selection>,
) -> Result<Update, Invalid> {
    let key = str::from_utf8(reader.bytes()?).map_err(|error| Invalid::new("newer_by", error))?;
    let newer_by = (!key.is_empty()).then(|| key.to_owned());
    let creates_missing = reader.byte()? != 0;
    let ids = reader.ids()?;
    let attributes = reader.attributes(ids.len())?;
    let mut coordinates = Blobs::default();
    for &has_position in reader.take(ids.len())? {
        coordinates.push(&reader.coordinates(schema, usize::from(has_position != 0))?);
    }
    let expiries = reader.expiries(ids.len())?;
    let patches = Patches { schema, ids, coordinates, attributes, expiries };
    newer_by.as_deref().map_or(Ok(()), |key| patches.check_stamps(key))?;
    Ok(Update { patches, only_if, newer_by, creates_missing })
}
