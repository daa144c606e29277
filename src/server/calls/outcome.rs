//! The counts and the skips of a write on shards, which each range knows for its own points.

use prost::Message;
use tonic::{Code, Status};

use super::call::Call;
use crate::collection::Skipped;
use crate::database::Applied;
use crate::replication::Need;
use crate::server::peers::{Ask, Peers};
use crate::server::wire::peer_proto::{GetOutcomeRequest, GetOutcomeResponse};
use crate::server::wire::{answers, status};

const GET_OUTCOME: &str = "/nigh.peer.v1.PeerService/GetOutcome";

/// Makes a write with `commit`, unless it is known beforehand that it could not be answered.
pub async fn of_all_ranges<F: Future<Output = Result<Applied, Status>>>(
    peers: &Peers,
    call: &Call,
    need: Need,
    commit: impl FnOnce() -> F,
) -> Result<Applied, Status> {
    peers.check_reachable(&need).await?;
    let revision = commit().await?.revision;
    let ask = Ask { caller: &call.caller, need, revision: 0, schema: None };
    let request = GetOutcomeRequest { revision }.encode_to_vec().into();
    let unknown = |failure: Status| {
        let cause = failure.message();
        let problem = format!(
            "the write took effect at revision {revision}, but its result is unknown: {cause}"
        );
        status::failure(Code::Unavailable, "OUTCOME_UNKNOWN", status::SHORTLY, problem)
    };
    let parts = peers.ask_all_at_any_cost(&ask, GET_OUTCOME, request).await.map_err(unknown)?;
    let mut all = Applied { revision, deleted: 0, skipped: Skipped::default() };
    for part in parts {
        let GetOutcomeResponse { deleted_count, skipped, oversized } =
            answers::decode(part).map_err(unknown)?;
        all.deleted = all.deleted.saturating_add(deleted_count as usize);
        all.skipped.indexes.extend(skipped);
        all.skipped.oversized = all.skipped.oversized.into_iter().chain(oversized).min();
    }
    all.skipped.indexes.sort();
    Ok(all)
}
