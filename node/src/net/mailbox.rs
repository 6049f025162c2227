//! How other threads and tasks talk to the network task.

use std::sync::Arc;

use anyhow::{Result, ensure};
use libp2p::gossipsub::{self, MessageAcceptance};
use libp2p::swarm::ConnectionId;
use libp2p::{Multiaddr, PeerId, Stream};
use tokio::sync::{mpsc, oneshot};

use super::dialer::MAX_KEPT;
use crate::log::MessageId;
use crate::replication::{Delivery, Event, Spread};
use crate::wire::{Notice, Wire};

const QUEUE_LENGTH: usize = 256;

pub enum Mail {
    Replication(Event<PeerId>),
    /// Encoded notices of messages that enter gossip here.
    Publish(Vec<Vec<u8>>),
    Verdict {
        id: gossipsub::MessageId,
        from: PeerId,
        verdict: MessageAcceptance,
    },
    PushOpened {
        peer: PeerId,
        connection: ConnectionId,
        stream: Box<Stream>,
    },
    Close(ConnectionId),
    Keep {
        address: Multiaddr,
        accepted: oneshot::Sender<bool>,
    },
    LookAround,
}

/// The network task never waits for a sender, so a sender may wait for it.
#[derive(Clone)]
pub struct Mailbox(mpsc::Sender<Mail>);

pub fn mailbox() -> (Mailbox, mpsc::Receiver<Mail>) {
    let (sender, inbox) = mpsc::channel(QUEUE_LENGTH);
    (Mailbox(sender), inbox)
}

impl Mailbox {
    pub(super) async fn post(&self, mail: Mail) {
        // Fails only while the peer shuts down.
        let _ = self.0.send(mail).await;
    }

    pub(super) async fn tell(&self, event: Event<PeerId>) {
        self.post(Mail::Replication(event)).await;
    }

    pub async fn keep_connection(&self, address: Multiaddr) -> Result<()> {
        let (accepted, answer) = oneshot::channel();
        self.post(Mail::Keep { address, accepted }).await;
        ensure!(answer.await?, "a peer keeps connections to at most {MAX_KEPT} addresses");
        Ok(())
    }

    /// Dials what is due without waiting for the next tick.
    pub async fn look_around(&self) {
        self.post(Mail::LookAround).await;
    }

    /// Blocks, and so is for the keeper's thread.
    pub fn committed(&self, heads: Arc<[MessageId]>, delivered: &[Delivery<PeerId>]) {
        let (mut notices, mut unannounced) = (Vec::new(), Vec::new());
        for delivery in delivered {
            let (id, value) = (delivery.message.id(), delivery.message.value().clone());
            match delivery.spread() {
                Spread::Publish => notices.push(Notice::Insert { id, value }.encode()),
                Spread::Announce { source } if !unannounced.contains(&source) => {
                    unannounced.push(source)
                }
                Spread::Announce { .. } | Spread::Forward => {}
            }
        }
        if !notices.is_empty() {
            let _ = self.0.blocking_send(Mail::Publish(notices));
        }
        let _ = self.0.blocking_send(Mail::Replication(Event::Committed { heads, unannounced }));
    }
}
