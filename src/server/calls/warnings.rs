//! Warning of a filter on shards, where one range may lack a key that the others have.

use bytes::Bytes;
use prost::Message;

use super::call::Call;
use crate::collection::{Snapshot, warnings_in_common};
use crate::replication::Need;
use crate::server::peers::{Ask, Peers};
use crate::server::wire::answers;
use crate::server::wire::peer_proto::{CheckFilterRequest, CheckFilterResponse};

const CHECK_FILTER: &str = "/nigh.peer.v1.PeerService/CheckFilter";

/// The warnings that hold for all ranges together. If some range cannot be asked, there are none.
pub async fn of_all_ranges(
    peers: &Peers,
    call: &Call,
    collection: &str,
    filter: Bytes,
    snapshot: &Snapshot,
) -> Vec<String> {
    let Snapshot { revision, schema, .. } = *snapshot;
    let ask = Ask { caller: &call.caller, need: Need::ALL, revision, schema: Some(schema) };
    let request = CheckFilterRequest { collection: collection.into(), filter }.encode_to_vec();
    let parts = peers.ask_all(&ask, CHECK_FILTER, request.into()).await.unwrap_or_default();
    let parts: Result<Vec<CheckFilterResponse>, _> =
        parts.into_iter().map(answers::decode).collect();
    let judged = parts.unwrap_or_default().into_iter().filter(|part| part.has_points);
    judged.map(|part| part.warnings).reduce(warnings_in_common).unwrap_or_default()
}
