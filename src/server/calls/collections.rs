//! Creating, describing, listing and deleting collections.

use tonic::Status;

use super::streaming::off_runtime;
use super::{Call, ServerState, writes};
use crate::collection::Snapshot;
use crate::collection::attributes::Kind;
use crate::database::{Action, Change};
use crate::server::wire::{proto, request};

pub const MAX_PAGE_SIZE: usize = 1000;

fn describe(name: String, snapshot: &Snapshot) -> proto::Collection {
    proto::Collection {
        name,
        dimensions: snapshot.schema.dimensions() as i32,
        metric: snapshot.schema.metric().code().into(),
        point_count: snapshot.len() as i64,
        revision: snapshot.revision as i64,
    }
}

pub async fn create(
    state: &ServerState,
    call: &Call,
    request: proto::CreateCollectionRequest,
) -> Result<proto::CreateCollectionResponse, Status> {
    let name = call.name("name", &request.name)?;
    let schema = request::schema(&request)?;
    let applied = writes::commit(state, Change::new(name, Action::Create(schema))).await?;
    let mut created = Snapshot::empty(schema);
    created.revision = applied.revision;
    Ok(proto::CreateCollectionResponse { collection: Some(describe(request.name, &created)) })
}

pub async fn get(
    state: &ServerState,
    call: &Call,
    request: proto::GetCollectionRequest,
) -> Result<proto::GetCollectionResponse, Status> {
    let name = call.name("name", &request.name)?;
    state.reach_part(call, name).await?;
    let snapshot = state.database().await?.snapshot(name).await?;
    let collection = Some(describe(request.name, &snapshot));
    let summary = if request.with_summary {
        Some(off_runtime(move || summarize(&snapshot)).await?)
    } else {
        None
    };
    Ok(proto::GetCollectionResponse { collection, summary })
}

fn summarize(snapshot: &Snapshot) -> proto::Summary {
    let extent = snapshot.extent().map(|extents| {
        let (min, max) = extents.into_iter().map(|[low, high]| (low, high)).unzip();
        proto::Bounds { min, max }
    });
    let keys = snapshot.attribute_keys().into_iter().map(|(name, kinds)| proto::AttributeKey {
        name: String::from_utf8_lossy(name).into(),
        types: kinds.into_iter().map(|kind| type_name(kind).into()).collect(),
    });
    proto::Summary { extent, keys: keys.collect(), zone_count: snapshot.zones.len() as i64 }
}

pub fn type_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Null => "null",
        Kind::Bool => "boolean",
        Kind::Number => "number",
        Kind::Text => "text",
        Kind::Object => "object",
        Kind::List => "list",
        Kind::Instant => "time",
    }
}

pub async fn list(
    state: &ServerState,
    request: proto::ListCollectionsRequest,
) -> Result<proto::ListCollectionsResponse, Status> {
    let proto::ListCollectionsRequest { page_size, page_token } = request;
    let size = match request::bounded("page_size", page_size, 0..=MAX_PAGE_SIZE as i32)? {
        0 => MAX_PAGE_SIZE,
        size => size,
    };
    if !page_token.is_empty() {
        request::name("page_token", &page_token)?;
    }
    // One more than a page shows whether another page follows.
    let mut page = state.database().await?.list(&page_token, size + 1).await?;
    let next_page_token = if page.len() > size { page[size - 1].0.clone() } else { String::new() };
    page.truncate(size);
    let collections = page.into_iter().map(|(name, snapshot)| describe(name, &snapshot)).collect();
    Ok(proto::ListCollectionsResponse { collections, next_page_token })
}

pub async fn delete(
    state: &ServerState,
    call: &Call,
    request: proto::DeleteCollectionRequest,
) -> Result<proto::DeleteCollectionResponse, Status> {
    let name = call.name("name", &request.name)?;
    writes::commit(state, Change::new(name, Action::Drop)).await?;
    Ok(proto::DeleteCollectionResponse {})
}
