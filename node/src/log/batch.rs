use imbl::ordset::DiffItem;
use rusqlite::{Transaction, TransactionBehavior, params};

use super::message::MAX_PARENTS;
use super::schema::KeyColumn;
use super::store::{self, StoredLeaves};
use super::{
    Identity, Invalid, Log, Message, MessageId, Node, Payload, Snapshot, StoreError, Topic,
};

/// Messages on their way into a log. Dropping a batch without committing it changes nothing.
pub struct Batch<'a> {
    transaction: Transaction<'a>,
    topic: &'a Topic,
    committed: &'a mut Snapshot,
    next: Snapshot,
    added: Vec<Node>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Insertion {
    Applied,
    Known,
    Orphan { missing: MessageId },
}

impl<'a> Batch<'a> {
    pub(super) fn begin(log: &'a mut Log) -> Result<Self, StoreError> {
        Ok(Self {
            transaction: log.db.transaction_with_behavior(TransactionBehavior::Immediate)?,
            topic: &log.topic,
            next: log.latest.clone(),
            committed: &mut log.latest,
            added: Vec::new(),
        })
    }

    /// Signs a message that follows the current heads, or the latest of them if there are too many.
    pub fn sign(&self, identity: &Identity, payload: Payload) -> Result<Message, Invalid> {
        let heads = &self.next.heads;
        let parents = heads.iter().skip(heads.len().saturating_sub(MAX_PARENTS)).copied().collect();
        Message::sign(identity, self.topic, parents, payload)
    }

    pub fn insert(&mut self, message: &Message) -> Result<Insertion, StoreError> {
        let mut follows_a_head = false;
        // From the last: parents arrive in ascending order, so an orphan waits for just that one.
        for &parent in message.parents().iter().rev() {
            if self.next.heads.contains(&parent) {
                follows_a_head = true;
            } else if !store::contains(&self.transaction, parent)? {
                return Ok(Insertion::Orphan { missing: parent });
            }
        }
        // A head has no children, so what follows one is new.
        if !follows_a_head && store::contains(&self.transaction, message.id())? {
            return Ok(Insertion::Known);
        }

        self.next.count += 1;
        self.transaction
            .prepare_cached("INSERT INTO messages VALUES (?, ?)")?
            .execute(params![self.next.count, &message.value()[..]])?;
        self.transaction
            .prepare_cached("INSERT INTO leaves VALUES (?, ?, ?)")?
            .execute(params![message.id(), message.leaf(), self.next.count])?;
        for parent in message.parents() {
            self.next.heads.remove(parent);
        }
        self.next.heads.insert(message.id());
        self.added.push(Node::leaf(message.id(), message.leaf()));
        Ok(Insertion::Applied)
    }

    /// Makes the messages, the heads and the index durable in one step.
    pub fn commit(mut self) -> Result<(), StoreError> {
        self.write_heads()?;
        self.write_branches()?;
        self.transaction.commit()?;
        *self.committed = self.next;
        Ok(())
    }

    fn write_heads(&self) -> rusqlite::Result<()> {
        for change in self.committed.heads.diff(&self.next.heads) {
            let (sql, id) = match change {
                DiffItem::Add(id) => ("INSERT INTO heads VALUES (?)", id),
                DiffItem::Remove(id) => ("DELETE FROM heads WHERE key = ?", id),
            };
            self.transaction.prepare_cached(sql)?.execute([id])?;
        }
        Ok(())
    }

    fn write_branches(&mut self) -> rusqlite::Result<()> {
        let db = &self.transaction;
        let leaves = StoredLeaves { db, count: self.next.count };
        for position in self.next.branches.grow(&self.added, &leaves)? {
            let (level, key) = (position.level, KeyColumn(position.key));
            match self.next.branches.get(position) {
                Some(node) => db
                    .prepare_cached("INSERT OR REPLACE INTO branches VALUES (?, ?, ?)")?
                    .execute(params![level, key, node.hash])?,
                None => db
                    .prepare_cached("DELETE FROM branches WHERE level = ? AND key = ?")?
                    .execute(params![level, key])?,
            };
        }
        Ok(())
    }
}
