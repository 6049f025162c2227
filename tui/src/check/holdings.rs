//! Replays one peer's history to find what its log holds, and where the history breaks a rule.
//!
//! A kill can come between a commit and its event. The next `ready` names the log's heads, and
//! whatever lies under those counts as delivered, in an order that nobody saw. That is all that a
//! kill excuses here: what was reported before it must still be there.

use fixedbitset::FixedBitSet;

use crate::model::{History, Ledger, MessageIx, Opening};

#[derive(Default)]
pub struct Holdings {
    held: FixedBitSet,
    /// Messages that it has counted in a `ready`, but that nobody has described.
    unseen: u64,
    pub duplicated: Vec<MessageIx>,
    pub before_a_parent: Vec<MessageIx>,
    /// Reported, and gone after a restart.
    pub lost: Vec<MessageIx>,
    /// The number of messages in a log that should have started empty.
    pub inherited: u64,
}

impl Holdings {
    pub fn has(&self, message: MessageIx) -> bool {
        self.held.contains(message as usize)
    }

    pub fn messages(&self) -> &FixedBitSet {
        &self.held
    }

    pub fn count(&self) -> u64 {
        self.held.count_ones(..) as u64 + self.unseen
    }

    fn deliver(&mut self, message: MessageIx, ledger: &Ledger) {
        if self.held.put(message as usize) {
            self.duplicated.push(message);
        }
        for &parent in parents(ledger, message) {
            if self.has(parent) {
            } else if self.unseen > 0 {
                self.unseen -= 1;
                self.held.insert(parent as usize);
            } else {
                return self.before_a_parent.push(message);
            }
        }
    }

    fn reopen(&mut self, opening: &Opening, ledger: &Ledger) {
        let (mut found, mut is_complete) = (FixedBitSet::with_capacity(self.held.len()), true);
        let mut to_visit = opening.heads.clone();
        while let Some(message) = to_visit.pop() {
            if !found.put(message as usize) {
                is_complete &= ledger.message(message).body.is_some();
                to_visit.extend(parents(ledger, message));
            }
        }
        // What was held before may lie under a head that nobody has described.
        if !is_complete && opening.count >= found.union_count(&self.held) as u64 {
            found.union_with(&self.held);
        }
        self.lost.extend(self.held.difference(&found).map(|message| message as MessageIx));
        self.unseen =
            if is_complete { 0 } else { opening.count.saturating_sub(found.count_ones(..) as u64) };
        self.held = found;
    }
}

pub fn holdings(history: &History, ledger: &Ledger) -> Holdings {
    let held = FixedBitSet::with_capacity(ledger.messages.len());
    let inherited = history.openings.first().map_or(0, |first| first.count);
    let (mut holdings, mut replayed) = (Holdings { held, inherited, ..Holdings::default() }, 0);
    for opening in history.openings.iter().map(Some).chain([None]) {
        let until = opening.map_or(history.deliveries.len(), |opening| opening.position);
        history.deliveries[replayed..until]
            .iter()
            .for_each(|delivery| holdings.deliver(delivery.message, ledger));
        opening.inspect(|opening| holdings.reopen(opening, ledger));
        replayed = until;
    }
    holdings
}

fn parents(ledger: &Ledger, message: MessageIx) -> &[MessageIx] {
    ledger.message(message).body.as_ref().map_or(&[], |body| &body.parents)
}
