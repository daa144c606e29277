//! Which nodes to ask.

use crate::replication::{Cover, Member, Need, name_ranges};
use crate::support::shard::Shard;

/// What it costs to ask a node. Each is more than all the nodes of a layout can cost at the one before.
const OWN: u64 = 1;
const SAME_LAYOUT: u64 = 2;
const OTHER_LAYOUT: u64 = 1 << 20;
const DOUBTFUL: u64 = 1 << 40;

/// Spreads the bits of a number: 2⁶⁴ divided by the golden ratio.
const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;

/// The best of `members` that together hold what is needed, or else what is missing. This node, which has
/// the range `own`, comes last, so that the others work while it does.
///
/// Among nodes that are as good, `turn` decides.
pub fn choose<'a>(
    members: impl Iterator<Item = &'a Member>,
    own: Shard,
    need: &Need,
    turn: u64,
    has_failed_lately: impl Fn(&Member) -> bool,
) -> Result<Vec<Member>, String> {
    let cost = |member: &Member| {
        let chance = (member.id() ^ turn.wrapping_mul(SCATTER)).wrapping_mul(SCATTER) >> 56;
        let doubt = if has_failed_lately(member) || !member.is_sound() { DOUBTFUL } else { 0 };
        let distance = if member.is_own {
            OWN
        } else if member.shard.count() == own.count() {
            SAME_LAYOUT + chance
        } else {
            OTHER_LAYOUT + chance
        };
        doubt + distance
    };
    let usable: Vec<_> = members.filter(|it| it.is_own || it.said.is_serving).collect();
    let cover = Cover::find(&usable, |member| (member.shard, cost(member)), need);
    if !cover.gaps.is_empty() {
        return Err(format!("no live node has {}", name_ranges(&cover.missing(own, need))));
    }
    let mut chosen: Vec<_> = cover.chosen.into_iter().cloned().collect();
    chosen.sort_by_key(|member| member.is_own);
    Ok(chosen)
}
