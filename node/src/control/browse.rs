//! The answers to `list` and `tree`, with which a viewer looks into a log of any size.

use std::ops::Bound;

use super::protocol::{Listed, Nodes, Page, PageRequest};
use crate::log::{Log, Message, Position, StoreError};

const MAX_PAGE_MESSAGES: u16 = 1000;
const PREVIEW_CHARACTERS: usize = 256;

pub fn page(
    log: &Log,
    PageRequest { from, order, limit }: PageRequest,
) -> Result<Page, StoreError> {
    let page = log.page(
        from.map_or(Bound::Unbounded, Bound::Excluded),
        order,
        limit.min(MAX_PAGE_MESSAGES).into(),
    )?;
    let listed = |message: &Message| Listed {
        id: message.id(),
        author: message.author(),
        parents: message.parents().into(),
        preview: message.payload().to_string().chars().take(PREVIEW_CHARACTERS).collect(),
    };
    Ok(Page { messages: page.messages.iter().map(listed).collect(), more: page.has_more })
}

pub fn nodes(log: &Log, parent: Option<Position>) -> Result<Nodes, StoreError> {
    let snapshot = log.snapshot();
    let nodes = match parent {
        None => vec![snapshot.root()],
        Some(parent) => log.children(&snapshot, parent)?.unwrap_or_default(),
    };
    Ok(Nodes { nodes })
}
