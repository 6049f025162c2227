//! How far a peer's clock is from ours, which on another host it is.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use gossiplab_node::internal::protocol::Timestamp;

#[derive(Clone, Default)]
pub struct RemoteClock(Arc<AtomicI64>);

impl RemoteClock {
    pub fn lead_micros(&self) -> i64 {
        self.0.load(Ordering::Relaxed)
    }

    /// The peer read its clock between our asking and our hearing. The estimate moves only as far as
    /// that proves it wrong, so a clock that is ours stays uncorrected, and a drifting one is followed.
    pub fn compare(&self, asked: Timestamp, theirs: Timestamp, heard: Timestamp) {
        let lead = |ours: Timestamp| theirs.0.wrapping_sub(ours.0).cast_signed();
        self.0.store(self.lead_micros().max(lead(heard)).min(lead(asked)), Ordering::Relaxed);
    }

    pub fn to_ours(&self, theirs: Timestamp) -> Timestamp {
        Timestamp(theirs.0.saturating_add_signed(self.lead_micros().saturating_neg()))
    }
}
