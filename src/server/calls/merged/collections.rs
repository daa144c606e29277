//! GetCollection and ListCollections, which count the points of all ranges.

use std::collections::BTreeMap;

use prost::Message;
use tonic::Status;

use super::asking::{as_of, call_path};
use crate::collection::{KINDS, MAX_KEYS};
use crate::database;
use crate::replication::Need;
use crate::server::calls::collections::{MAX_PAGE_SIZE, type_name};
use crate::server::calls::{Call, ServerState};
use crate::server::peers::{Ask, Peers};
use crate::server::wire::answers;
use crate::server::wire::proto::{
    AttributeKey, Bounds, Collection, GetCollectionRequest, GetCollectionResponse,
    ListCollectionsRequest, ListCollectionsResponse, Summary,
};

pub async fn get_collection(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    request: GetCollectionRequest,
) -> Result<GetCollectionResponse, Status> {
    let snapshot = state.database().await?.logged(call.name("name", &request.name)?)?;
    let encoded = request.encode_to_vec().into();
    let parts =
        peers.ask_all(&as_of(call, &snapshot), call_path!("GetCollection"), encoded).await?;
    let parts: Vec<GetCollectionResponse> =
        parts.into_iter().map(answers::decode).collect::<Result<_, _>>()?;
    let collection = add_up(parts.iter().filter_map(|part| part.collection.clone()));
    let collection = collection.ok_or(database::Error::Recreated(request.name))?;
    let summary = parts.into_iter().filter_map(|part| part.summary).reduce(join_summaries);
    Ok(GetCollectionResponse { collection: Some(collection), summary })
}

/// `None` if the parts are not of one collection, because it has just been created anew.
fn add_up(mut parts: impl Iterator<Item = Collection>) -> Option<Collection> {
    let first = parts.next()?;
    parts.try_fold(first, |all, part| {
        let point_count = all.point_count.saturating_add(part.point_count);
        let revision = all.revision.min(part.revision);
        let is_same = (all.dimensions, all.metric) == (part.dimensions, part.metric);
        is_same.then_some(Collection { point_count, revision, ..all })
    })
}

fn join_summaries(one: Summary, other: Summary) -> Summary {
    let extent = one.extent.into_iter().chain(other.extent).reduce(|a, b| Bounds {
        min: a.min.into_iter().zip(b.min).map(|(a, b)| a.min(b)).collect(),
        max: a.max.into_iter().zip(b.max).map(|(a, b)| a.max(b)).collect(),
    });
    let mut types = BTreeMap::<_, Vec<_>>::new();
    for key in one.keys.into_iter().chain(other.keys) {
        types.entry(key.name).or_default().extend(key.types);
    }
    let keys = types.into_iter().take(MAX_KEYS).map(|(name, mut types)| {
        types.sort_by_key(|name| KINDS.into_iter().find(|&kind| type_name(kind) == name));
        types.dedup();
        AttributeKey { name, types }
    });
    Summary { extent, keys: keys.collect(), zone_count: one.zone_count }
}

pub async fn list_collections(
    state: &ServerState,
    peers: &Peers,
    call: &Call,
    request: ListCollectionsRequest,
) -> Result<ListCollectionsResponse, Status> {
    let database = state.database().await?;
    let own: BTreeMap<_, _> = database
        .list(&request.page_token, MAX_PAGE_SIZE)
        .await?
        .into_iter()
        .map(|(name, it)| (name, it.revision))
        .collect();
    let revision = database.revision();
    let ask = Ask { caller: &call.caller, need: Need::ALL, revision, schema: None };
    let parts =
        peers.ask_all(&ask, call_path!("ListCollections"), request.encode_to_vec().into()).await?;
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    let mut tokens = Vec::new();
    for part in &parts {
        let page = answers::decode::<ListCollectionsResponse>(part.clone())?;
        tokens.extend(Some(page.next_page_token).filter(|token| !token.is_empty()));
        page.collections
            .into_iter()
            .for_each(|it| by_name.entry(it.name.clone()).or_default().push(it));
    }
    // One that only some ranges list is just being created or deleted, or is on their next page.
    let whole = by_name.into_values().filter(|found| found.len() == parts.len());
    let mut collections: Vec<_> = whole.filter_map(|found| add_up(found.into_iter())).collect();
    for listed in &mut collections {
        // Some range is still applying a slow write that this node had finished before it asked.
        if own.get(&listed.name).is_some_and(|&own| own as i64 > listed.revision) {
            let request = GetCollectionRequest { name: listed.name.clone(), with_summary: false };
            let again = Box::pin(get_collection(state, peers, call, request)).await;
            if let Ok(GetCollectionResponse { collection: Some(later), .. }) = again {
                *listed = later;
            }
        }
    }
    Ok(ListCollectionsResponse {
        collections,
        next_page_token: tokens.into_iter().min().unwrap_or_default(),
    })
}
