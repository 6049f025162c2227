//! What a peer keeps to itself. It commits with the messages, and is lost with them.

use rusqlite::{Connection, params};

use super::{Batch, Log, StoreError};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoteKey {
    /// Tells this log from an earlier one of the same voter.
    Incarnation,
    /// A write that waits for a connection, by its place in the queue.
    Queued(u32),
    /// How many messages the `deliver` command has delivered.
    Delivered,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Note {
    pub key: NoteKey,
    /// `None` erases it.
    pub text: Option<String>,
}

impl NoteKey {
    fn to_columns(self) -> (&'static str, u32) {
        match self {
            Self::Incarnation => ("incarnation", 0),
            Self::Queued(place) => ("queued", place),
            Self::Delivered => ("delivered", 0),
        }
    }

    fn from_columns(kind: &str, number: u32) -> Option<Self> {
        let candidates = [Self::Incarnation, Self::Queued(number), Self::Delivered];
        candidates.into_iter().find(|key| key.to_columns() == (kind, number))
    }
}

pub(super) fn read(db: &Connection) -> rusqlite::Result<Vec<Note>> {
    let mut select = db.prepare("SELECT kind, number, text FROM notes")?;
    let notes = select.query_map([], |row| {
        let (key, text) =
            (NoteKey::from_columns(row.get_ref(0)?.as_str()?, row.get(1)?), row.get(2)?);
        Ok(key.map(|key| Note { key, text }))
    })?;
    notes.filter_map(Result::transpose).collect()
}

impl Log {
    pub fn notes(&self) -> Result<Vec<Note>, StoreError> {
        Ok(read(&self.db)?)
    }

    pub fn delivered(&self) -> Result<u64, StoreError> {
        let note = self.notes()?.into_iter().find(|note| note.key == NoteKey::Delivered);
        Ok(note.and_then(|note| note.text?.parse().ok()).unwrap_or(0))
    }
}

impl Batch<'_> {
    pub fn note(&mut self, Note { key, text }: &Note) -> Result<(), StoreError> {
        let (kind, number) = key.to_columns();
        match text {
            Some(text) => self.db().execute(
                "INSERT OR REPLACE INTO notes VALUES (?, ?, ?)",
                params![kind, number, text],
            ),
            None => self
                .db()
                .execute("DELETE FROM notes WHERE kind = ? AND number = ?", params![kind, number]),
        }?;
        Ok(())
    }
}
