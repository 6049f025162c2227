//! The answers to `list` and `tree`, with which a viewer looks into a log of any size.

use std::ops::ControlFlow;

use super::protocol::{Listed, Nodes, Page, PageRequest};
use crate::log::{Log, Position, StoreError};

const MAX_PAGE_MESSAGES: u16 = 1000;
/// Of the messages read, so that a page of large ones does not hold up the log.
const MAX_PAGE_BYTES: usize = 8 << 20;
const PREVIEW_CHARACTERS: usize = 256;

pub fn page(log: &Log, request: PageRequest) -> Result<Page, StoreError> {
    let (mut messages, mut bytes) = (Vec::new(), 0);
    let flow = log.scan(request.from, request.order, |message| {
        if messages.len() >= request.limit.min(MAX_PAGE_MESSAGES).into() || bytes >= MAX_PAGE_BYTES
        {
            return ControlFlow::Break(());
        }
        bytes += message.value().len();
        let preview = message.payload().to_string().chars().take(PREVIEW_CHARACTERS).collect();
        messages.push(Listed {
            id: message.id(),
            author: message.author(),
            parents: message.parents().into(),
            preview,
        });
        ControlFlow::Continue(())
    })?;
    Ok(Page { messages, more: flow.is_break() })
}

pub fn nodes(log: &Log, parent: Option<Position>) -> Result<Nodes, StoreError> {
    let snapshot = log.snapshot();
    let nodes = match parent {
        None => vec![snapshot.root()],
        Some(parent) => log.children(&snapshot, parent)?.unwrap_or_default(),
    };
    Ok(Nodes { nodes })
}
