use imbl::ordmap::DiffItem;
use rusqlite::{Connection, Transaction, TransactionBehavior, params};

use super::message::MAX_PARENTS;
use super::schema::KeyColumn;
use super::screen::Screen;
use super::store::{self, StoredLeaves};
use super::{
    Identity, Invalid, Log, Message, MessageId, Node, Payload, Snapshot, StoreError, Topic,
    ancestry,
};

/// Messages on their way into a log. Dropping a batch without committing it changes nothing.
pub struct Batch<'a> {
    transaction: Transaction<'a>,
    topic: &'a Topic,
    screen: &'a mut Screen,
    committed: &'a mut Snapshot,
    /// What the tables held when the batch began.
    base: Snapshot,
    next: Snapshot,
    added: Vec<Node>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Insertion {
    Applied,
    Known,
    Orphan { missing: MessageId },
    Refused(String),
}

impl<'a> Batch<'a> {
    pub(super) fn begin(log: &'a mut Log) -> Result<Self, StoreError> {
        Ok(Self {
            transaction: log.db.transaction_with_behavior(TransactionBehavior::Immediate)?,
            topic: &log.topic,
            screen: &mut log.screen,
            base: log.latest.clone(),
            next: log.latest.clone(),
            committed: &mut log.latest,
            added: Vec::new(),
        })
    }

    /// Signs a message that follows the current heads, or the latest of them if there are too many.
    pub fn sign(&self, identity: &Identity, payload: Payload) -> Result<Message, Invalid> {
        let heads = &self.next.heads;
        let parents = heads.keys().skip(heads.len().saturating_sub(MAX_PARENTS)).copied().collect();
        Message::sign(identity, self.topic, parents, payload)
    }

    pub fn insert(&mut self, message: &Message) -> Result<Insertion, StoreError> {
        if let Err(reason) = self.screen.recall(message) {
            return Ok(Insertion::Refused(reason));
        }
        let (mut parents, mut follows_a_head) =
            (Vec::with_capacity(message.parents().len()), false);
        // From the last: parents arrive in ascending order, so an orphan waits for just that one.
        for &parent in message.parents().iter().rev() {
            let head = self.next.heads.get(&parent).copied();
            follows_a_head |= head.is_some();
            match if head.is_some() { head } else { store::sequence_of(&self.transaction, parent)? }
            {
                Some(sequence) => parents.push(sequence),
                None => return Ok(Insertion::Orphan { missing: parent }),
            }
        }
        // A head has no children, so what follows one is new.
        if !follows_a_head && store::sequence_of(&self.transaction, message.id())?.is_some() {
            return Ok(Insertion::Known);
        } else if let Err(reason) = self.screen.consult(message) {
            return Ok(Insertion::Refused(reason));
        }

        self.next.count += 1;
        self.transaction.prepare_cached("INSERT INTO messages VALUES (?, ?, ?)")?.execute(
            params![
                self.next.count,
                ancestry::entry(self.next.count, &parents),
                &message.value()[..]
            ],
        )?;
        self.transaction
            .prepare_cached("INSERT INTO leaves VALUES (?, ?, ?)")?
            .execute(params![message.id(), message.leaf(), self.next.count])?;
        for parent in message.parents() {
            self.next.heads.remove(parent);
        }
        self.next.heads.insert(message.id(), self.next.count);
        self.added.push(Node::leaf(message.id(), message.leaf()));
        Ok(Insertion::Applied)
    }

    /// Makes the messages, the heads and the index durable in one step.
    pub fn commit(mut self) -> Result<(), StoreError> {
        self.write_heads()?;
        self.write_branches()?;
        ancestry::seal(&self.transaction, self.base.count, self.next.count)?;
        self.transaction.commit()?;
        *self.committed = self.next;
        Ok(())
    }

    pub(super) fn db(&self) -> &Connection {
        &self.transaction
    }

    /// For when the tables have been emptied within this batch.
    pub(super) fn start_from_nothing(&mut self) {
        (self.base, self.next) = Default::default();
    }

    fn write_heads(&self) -> rusqlite::Result<()> {
        for change in self.base.heads.diff(&self.next.heads) {
            match change {
                DiffItem::Add(id, sequence) | DiffItem::Update { new: (id, sequence), .. } => self
                    .transaction
                    .prepare_cached("INSERT INTO heads VALUES (?, ?)")?
                    .execute(params![id, sequence])?,
                DiffItem::Remove(id, _) => self
                    .transaction
                    .prepare_cached("DELETE FROM heads WHERE key = ?")?
                    .execute([id])?,
            };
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
