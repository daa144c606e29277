//! The nodes of a group, as they announce themselves.
//!
//! This only tells whom to ask. A node that is asked checks its group, its range and its revision for
//! itself, so no answer's correctness rests on what is known here.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use arc_swap::ArcSwap;
use prost::Message;

use super::cover::{Cover, Need};
use crate::support::shard::Shard;

/// Silence is counted in this node's own announcements that have come back. So while NATS is down,
/// no node is given up.
const QUIET: u32 = 3;
const DEAD: u32 = 6;
const FORGOTTEN: u32 = 20;

/// How other nodes can call this one.
#[derive(Clone, Default)]
pub struct Contact {
    /// As `HOST:PORT`.
    pub address: String,
    /// The SHA-256 of its certificate. Empty without TLS.
    pub fingerprint: Vec<u8>,
}

impl Contact {
    /// For a node that listens on all its addresses, puts in the one that NATS sees.
    pub(super) fn seen_from(&self, ip: &str) -> String {
        match (self.address.parse::<SocketAddr>(), ip.parse()) {
            (Ok(listening), Ok(ip)) if listening.ip().is_unspecified() => {
                SocketAddr::new(ip, listening.port()).to_string()
            }
            _ => self.address.clone(),
        }
    }

    /// Why the address that [`Self::seen_from`] gives is unlikely to work, if it is.
    pub(super) fn doubt(&self, ip: &str) -> Option<&'static str> {
        let listening =
            self.address.parse::<SocketAddr>().ok().filter(|it| it.ip().is_unspecified())?;
        let seen = ip.parse::<IpAddr>().ok()?.to_canonical();
        if seen.is_ipv6() && listening.is_ipv4() {
            Some("NATS sees it over IPv6, but it listens only on IPv4")
        } else if seen.is_loopback() {
            Some("NATS sees it on loopback, as it does behind a sidecar")
        } else {
            None
        }
    }
}

/// What a node says of itself. Nodes of different releases read this, so fields may only be added.
#[derive(Clone, PartialEq, Message)]
pub struct Announcement {
    /// Random for each process.
    #[prost(fixed64, tag = "1")]
    pub id: u64,
    #[prost(string, tag = "2")]
    pub address: String,
    #[prost(bytes = "vec", tag = "3")]
    pub fingerprint: Vec<u8>,
    /// As `I/N`.
    #[prost(string, tag = "4")]
    pub range: String,
    /// Whether it has caught up since it started.
    #[prost(bool, tag = "5")]
    pub is_serving: bool,
    #[prost(bool, tag = "6")]
    pub is_leaving: bool,
    /// Whether it reaches the stream and applies it.
    #[prost(bool, tag = "7")]
    pub follows: bool,
    /// Whether it is storing its part of a snapshot, or is waiting to try again.
    #[prost(bool, tag = "8")]
    pub is_snapshotting: bool,
    /// The last message that it has applied.
    #[prost(uint64, tag = "9")]
    pub applied: u64,
    #[prost(uint64, tag = "10")]
    pub revision: u64,
    #[prost(uint64, tag = "11")]
    pub points: u64,
    #[prost(uint64, tag = "12")]
    pub lag_messages: u64,
    #[prost(double, tag = "13")]
    pub lag_seconds: f64,
    /// The bytes of events that it could store for one write, unless its disk is already full.
    #[prost(uint64, optional, tag = "14")]
    pub room_for_events: Option<u64>,
    /// The ids of the nodes that it cannot call at the addresses which they announce.
    #[prost(fixed64, repeated, tag = "15")]
    pub unreachable: Vec<u64>,
}

/// One node, as this one last heard of it.
#[derive(Clone)]
pub struct Member {
    pub shard: Shard,
    pub said: Arc<Announcement>,
    pub is_own: bool,
    silence: u32,
}

impl Member {
    pub fn id(&self) -> u64 {
        self.said.id
    }

    pub fn is_live(&self) -> bool {
        self.silence < DEAD
    }

    /// Whether any live node among `members` cannot call it.
    pub fn is_unreachable(&self, members: &[Self]) -> bool {
        members.iter().any(|other| other.is_live() && other.said.unreachable.contains(&self.id()))
    }

    /// Whether nothing is known against asking it.
    pub fn is_sound(&self) -> bool {
        self.said.is_serving && self.said.follows && self.silence < QUIET
    }
}

/// All the nodes that were heard lately, and this one. Only the replica's thread changes it.
#[derive(Default)]
pub struct Members(ArcSwap<Vec<Member>>);

impl Members {
    pub fn all(&self) -> Arc<Vec<Member>> {
        self.0.load_full()
    }

    /// Returns whether the node is new here.
    pub(super) fn hear(&self, said: Announcement, is_own: bool) -> bool {
        let Ok(shard) = said.range.parse() else { return false };
        let before = self.all();
        let mut all: Vec<_> = before.iter().filter(|it| it.id() != said.id).cloned().collect();
        let is_new = all.len() == before.len() && !said.is_leaving;
        if !said.is_leaving || is_own {
            all.push(Member { shard, said: Arc::new(said), is_own, silence: 0 });
        }
        self.0.store(Arc::new(all));
        is_new
    }

    /// Notes that one more period has passed in which NATS worked.
    pub(super) fn age(&self) {
        let mut all = Vec::clone(&self.all());
        all.iter_mut().filter(|it| !it.is_own).for_each(|it| it.silence += 1);
        all.retain(|it| it.silence < FORGOTTEN);
        self.0.store(Arc::new(all));
    }
}

/// Which ranges of a group are at risk.
pub struct Coverage {
    /// Those of one node's layout that no serving nodes hold. An unreachable node does not count.
    pub missing: Vec<Shard>,
    /// Those that would be missing if one node failed.
    pub without_spare: Vec<Shard>,
}

impl Coverage {
    pub fn of(members: &[Member], own: Shard) -> Self {
        let serves =
            |it: &&Member| it.is_live() && it.said.is_serving && !it.is_unreachable(members);
        let serving: Vec<_> = members.iter().filter(serves).collect();
        let cover_without = |id: Option<u64>, need: &Need| {
            let others: Vec<_> = serving.iter().filter(|it| Some(it.id()) != id).collect();
            Cover::find(&others, |it| (it.shard, 1), need).missing(own, need)
        };
        let has_no_spare =
            |it: &&&Member| !cover_without(Some(it.id()), &Need::Range(it.shard)).is_empty();
        let mut without_spare: Vec<_> =
            serving.iter().filter(has_no_spare).map(|it| it.shard).collect();
        without_spare.sort();
        Self { missing: cover_without(None, &Need::ALL), without_spare }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_that_nats_sees_is_doubted_on_loopback_and_in_another_family() {
        for (listening, seen, is_doubted) in [
            ("0.0.0.0:1", "10.0.0.1", false),
            ("0.0.0.0:1", "127.0.0.6", true),
            ("0.0.0.0:1", "fd00::1", true),
            ("[::]:1", "fd00::1", false),
            ("[::]:1", "::1", true),
            ("10.0.0.1:1", "127.0.0.1", false),
        ] {
            let contact = Contact { address: listening.into(), ..Contact::default() };
            assert_eq!(contact.doubt(seen).is_some(), is_doubted, "{listening} as {seen}");
        }
    }
}
