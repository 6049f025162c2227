//! The causal log: signed messages, their merkle index and their store. Knows no network.

mod ancestry;
mod audit;
mod batch;
mod catalogue;
mod cbor;
mod id;
mod identity;
mod invalid;
mod json;
mod message;
mod notes;
mod payload;
mod scan;
mod schema;
mod screen;
mod signature;
mod staging;
mod store;
#[cfg(test)]
pub(crate) mod tests;
mod topic;
mod tree;

pub use audit::Defect;
pub use batch::{Batch, Insertion};
pub use catalogue::{Stamp, XorHash};
pub use id::MessageId;
pub use identity::{Author, Identity};
pub use invalid::Invalid;
pub use message::{MAX_MESSAGE_BYTES, Message};
pub use notes::{Note, NoteKey};
pub use payload::Payload;
pub use scan::Order;
pub use schema::StoreError;
pub use screen::Hook;
pub use store::{Log, Snapshot, Status};
pub use topic::Topic;
pub use tree::{Hash, Node, Position};
