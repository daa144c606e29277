//! The ListNodes call.

use tonic::Status;

use super::ServerState;
use crate::replication::{Coverage, Member};
use crate::server::wire::proto::{ListNodesResponse, Node, ZoneLimits};
use crate::support::shard::Shard;

/// It answers while a replica is still catching up, which is when an operator asks.
pub async fn list(state: &ServerState) -> Result<ListNodesResponse, Status> {
    if state.replica.get().is_none() {
        state.node().await?;
    }
    let Some(replica) = state.replica.get() else { return standalone(state).await };
    let mut members = Vec::clone(&replica.members());
    members.retain(Member::is_live);
    members.iter_mut().filter(|it| it.is_own).for_each(|own| own.said = replica.describe().into());
    members.sort_by(|a, b| (a.shard, &a.said.address).cmp(&(b.shard, &b.said.address)));
    let Coverage { missing, without_spare } = Coverage::of(&members, replica.shard());
    let names = |shards: Vec<Shard>| shards.iter().map(Shard::to_string).collect();
    Ok(ListNodesResponse {
        nodes: members.iter().map(|member| describe(member, &members)).collect(),
        missing_ranges: names(missing),
        ranges_without_spare: names(without_spare),
        zone_limits: zone_limits(state),
    })
}

/// `None` while the server is still loading.
fn zone_limits(state: &ServerState) -> Option<ZoneLimits> {
    let database = &state.node.get()?.database;
    let number = |value: usize| i64::try_from(value).unwrap_or(i64::MAX);
    Some(ZoneLimits {
        max_zones: number(database.limits().zones),
        max_polygon_vertices: number(state.limits.shapes.vertices),
        max_shape_memory: number(state.limits.shapes.memory),
        free_memory: number(database.free_memory()),
    })
}

fn describe(member: &Member, members: &[Member]) -> Node {
    let Member { said, is_own, .. } = member;
    Node {
        address: said.address.clone(),
        range: said.range.clone(),
        serving: said.is_serving,
        following: said.follows,
        point_count: said.points as i64,
        revision: said.revision as i64,
        lag_messages: said.lag_messages as i64,
        lag_seconds: said.lag_seconds,
        answering: *is_own,
        unreachable: member.is_unreachable(members),
    }
}

async fn standalone(state: &ServerState) -> Result<ListNodesResponse, Status> {
    let database = state.database().await?;
    let node = Node {
        address: state.address.clone(),
        range: Shard::WHOLE.to_string(),
        serving: true,
        following: true,
        point_count: database.point_count() as i64,
        revision: database.revision() as i64,
        answering: true,
        ..Node::default()
    };
    let ranges_without_spare = vec![node.range.clone()];
    Ok(ListNodesResponse {
        nodes: vec![node],
        missing_ranges: Vec::new(),
        ranges_without_spare,
        zone_limits: zone_limits(state),
    })
}
