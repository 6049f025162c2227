//! The `gossiplab-node` program, driven through its control protocol as any client would.

mod control;
mod discovery;
mod liar;
mod library;
mod reference;
mod replication;
mod support;
mod tools;
