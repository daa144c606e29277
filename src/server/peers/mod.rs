//! How a shard asks other nodes for their parts of an answer.
//!
//! [`Peers`] chooses one node for each range, and moves to another if that fails. Each answers through a
//! [`Reply`]. A part is an ordinary call to the node's ordinary port, so it passes the same keys and limits
//! as a client's. This node's own part takes the same way, less the socket.

mod caller;
mod choice;
mod gather;
mod peer;
mod pipeline;
mod reachability;
mod reply;

pub use caller::Caller;
pub use gather::{Ask, Peers};
pub use peer::Link;
pub use reachability::{NODE_HEADER, check_nodes};
pub use reply::{Reply, can_move};
