//! Merkle sync over a stream.

mod client;
mod server;

pub use client::{KeyLimit, fetch};
pub use server::serve;
