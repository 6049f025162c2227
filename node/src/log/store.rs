use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use imbl::OrdSet;
use rusqlite::{Connection, OptionalExtension, params};
use serde::{Deserialize, Serialize};

use super::schema::{self, KeyColumn};
use super::tree::{Branches, Leaves};
use super::{Batch, Hash, Message, MessageId, Node, Position, StoreError, Topic};

/// No key starts with 0xff, which would announce a clock of more than eight bytes.
const ABOVE_EVERY_KEY: &[u8] = &[0xff];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    #[default]
    Ascending,
    Descending,
}

/// One replica of a log, in SQLite.
pub struct Log {
    pub(super) db: Connection,
    pub(super) topic: Topic,
    pub(super) latest: Snapshot,
}

/// The log as it was at one commit. It is cheap to take and holds no lock: messages are only ever
/// added, so those of its time are the first `count`.
#[derive(Clone)]
pub struct Snapshot {
    pub(super) count: i64,
    pub(super) heads: OrdSet<MessageId>,
    pub(super) branches: Branches,
}

impl Snapshot {
    pub fn root(&self) -> Node {
        self.branches.root()
    }
}

/// What identifies a log's contents.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub root: Hash,
    pub count: u64,
    /// The messages that no other names as a parent, ascending.
    pub heads: Arc<[MessageId]>,
}

impl Log {
    pub fn open(file: &Path, topic: Topic) -> Result<Self, StoreError> {
        Self::load(Connection::open(file)?, topic)
    }

    pub fn in_memory(topic: Topic) -> Result<Self, StoreError> {
        Self::load(Connection::open_in_memory()?, topic)
    }

    fn load(mut db: Connection, topic: Topic) -> Result<Self, StoreError> {
        schema::prepare(&mut db, &topic)?;
        let count =
            db.query_row("SELECT coalesce(max(sequence), 0) FROM messages", [], |row| row.get(0))?;
        let heads = db
            .prepare("SELECT key FROM heads")?
            .query_map([], |row| row.get::<_, MessageId>(0))?
            .collect::<Result<_, _>>()?;
        let branches = db
            .prepare("SELECT level, key, hash FROM branches")?
            .query_map([], |row| {
                let position = Position { level: row.get(0)?, key: row.get::<_, KeyColumn>(1)?.0 };
                Ok(Node { position, hash: row.get(2)? })
            })?
            .collect::<Result<_, _>>()?;
        Ok(Self { db, topic, latest: Snapshot { count, heads, branches } })
    }

    pub fn topic(&self) -> &Topic {
        &self.topic
    }

    pub fn status(&self) -> Status {
        Status {
            root: self.latest.root().hash,
            count: self.latest.count.unsigned_abs(),
            heads: self.latest.heads.iter().copied().collect(),
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        self.latest.clone()
    }

    /// Starts a group of changes that become durable together or not at all.
    pub fn begin(&mut self) -> Result<Batch<'_>, StoreError> {
        Batch::begin(self)
    }

    pub fn contains(&self, id: MessageId) -> Result<bool, StoreError> {
        Ok(self.latest.heads.contains(&id) || contains(&self.db, id)?)
    }

    /// A message's encoded bytes.
    pub fn get(&self, id: MessageId) -> Result<Option<Bytes>, StoreError> {
        let mut select = self.db.prepare_cached(
            "SELECT value FROM leaves JOIN messages USING (sequence) WHERE key = ?",
        )?;
        Ok(select.query_row([id], |row| row.get::<_, Vec<u8>>(0)).optional()?.map(Bytes::from))
    }

    /// Visits the messages beyond `from` in id order, which is a causal order, until told to stop.
    pub fn scan(
        &self,
        from: Option<MessageId>,
        order: Order,
        mut visit: impl FnMut(Message) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, StoreError> {
        let (condition, outermost) = match order {
            Order::Ascending => ("key > ? ORDER BY key", &[][..]),
            Order::Descending => ("key < ? ORDER BY key DESC", ABOVE_EVERY_KEY),
        };
        let sql = format!(
            "SELECT value FROM leaves CROSS JOIN messages USING (sequence) WHERE {condition}"
        );
        let mut select = self.db.prepare_cached(&sql)?;
        let bound = from.as_ref().map_or(outermost, |id| id.as_bytes());
        for value in select.query_map([bound], |row| row.get::<_, Vec<u8>>(0))? {
            if visit(Message::stored(&self.topic, value?.into())?).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    pub fn missing(&self, ids: Vec<MessageId>) -> Result<Vec<MessageId>, StoreError> {
        without(ids, |&id| self.contains(id))
    }

    /// Those of another replica's nodes under which something may be missing here.
    pub fn uncovered(&self, nodes: Vec<Node>) -> Result<Vec<Node>, StoreError> {
        without(nodes, |node| match node.position {
            Position { level: 0, key: None } => Ok(true),
            Position { level: 0, key: Some(id) } => self.contains(id),
            position => Ok(self.latest.branches.get(position) == Some(*node)),
        })
    }

    pub fn node(&self, at: &Snapshot, position: Position) -> Result<Option<Node>, StoreError> {
        match position {
            Position { level: 0, key: None } => Ok(Some(Node::leaf_anchor())),
            Position { level: 0, key: Some(id) } => {
                let mut select = self
                    .db
                    .prepare_cached("SELECT hash FROM leaves WHERE key = ? AND sequence <= ?")?;
                let hash = select.query_row(params![id, at.count], |row| row.get(0)).optional()?;
                Ok(hash.map(|hash| Node::leaf(id, hash)))
            }
            _ => Ok(at.branches.get(position)),
        }
    }

    /// `None` if the snapshot has no such node above its leaves.
    pub fn children(
        &self,
        at: &Snapshot,
        parent: Position,
    ) -> Result<Option<Vec<Node>>, StoreError> {
        let leaves = StoredLeaves { db: &self.db, count: at.count };
        let children = at.branches.get(parent).map(|_| at.branches.children(parent, &leaves));
        Ok(children.transpose()?)
    }
}

fn without<T, E>(items: Vec<T>, is_here: impl Fn(&T) -> Result<bool, E>) -> Result<Vec<T>, E> {
    let unless_here = |item| is_here(&item).map(|here| (!here).then_some(item)).transpose();
    items.into_iter().filter_map(unless_here).collect()
}

pub(super) fn contains(db: &Connection, id: MessageId) -> rusqlite::Result<bool> {
    db.prepare_cached("SELECT 1 FROM leaves WHERE key = ?")?.exists([id])
}

/// The leaves of the first `count` messages.
pub(super) struct StoredLeaves<'a> {
    pub db: &'a Connection,
    pub count: i64,
}

impl Leaves for StoredLeaves<'_> {
    type Error = rusqlite::Error;

    fn between(
        &self,
        start: Option<MessageId>,
        end: Option<MessageId>,
    ) -> rusqlite::Result<Vec<Node>> {
        let end = end.as_ref().map_or(ABOVE_EVERY_KEY, |id| id.as_bytes());
        self.db
            .prepare_cached(
                "SELECT key, hash FROM leaves
                 WHERE key >= ? AND key < ? AND sequence <= ? ORDER BY key",
            )?
            .query_map(params![KeyColumn(start), end, self.count], |row| {
                Ok(Node::leaf(row.get(0)?, row.get(1)?))
            })?
            .collect()
    }
}
