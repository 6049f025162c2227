//! A GossipLog peer: a signed causal log, replicated by gossipsub and merkle sync.
//!
//! The `gossiplab-node` program is the way to use it.

mod cli;
mod control;
mod folder;
mod keeper;
mod log;
mod net;
mod peer;
mod replication;
mod text;
mod wire;

/// What `gossiplab` shares with the node. It is no part of the API, and changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::cli::{Cli, KEY_VARIABLE};
    pub use crate::control::protocol;
    pub use crate::log::{
        Author, Hash, Identity, MAX_MESSAGE_BYTES, MessageId, Node, Order, Payload, Position,
        Status,
    };
}
