//! Which addresses to dial again, and when. Has no sockets and no clock.

use std::time::{Duration, Instant};

use libp2p::swarm::ConnectionId;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::{Multiaddr, PeerId};

use super::address::peer_of;
use crate::replication::Backoff;

pub const MAX_KEPT: usize = 4096;
/// After a partition, one lost peer on the far side is enough to rejoin it.
const MAX_LOST: usize = 8;
const FORGET_LOST_AFTER: Duration = Duration::from_secs(3600);
/// A connection that ends sooner counts as a failed dial.
const STABLE_AFTER: Duration = Duration::from_secs(3);
/// With fewer connections than this, a peer goes back to its bootstrap address.
const LONELY_BELOW: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// The user asked for this connection.
    Kept,
    Bootstrap,
    /// A DHT neighbour that went without a goodbye: dead, or behind a partition.
    Lost {
        since: Instant,
    },
}

struct Target {
    address: Multiaddr,
    reason: Reason,
    /// Who is named in the address, or answered there last.
    peer: Option<PeerId>,
    reached: bool,
    attempt: Option<ConnectionId>,
    not_before: Option<Instant>,
    backoff: Backoff,
}

#[derive(Default)]
pub struct Dialer {
    targets: Vec<Target>,
    rng: fastrand::Rng,
}

impl Dialer {
    /// False if there are too many targets.
    pub fn add(&mut self, address: Multiaddr, reason: Reason) -> bool {
        if self.targets.iter().any(|target| target.address == address && target.reason == reason) {
            return true;
        }
        let is_lost = |target: &Target| matches!(target.reason, Reason::Lost { .. });
        let lost = self.targets.iter().filter(|target| is_lost(target)).count();
        match (reason, self.targets.iter().position(is_lost)) {
            (Reason::Lost { .. }, Some(oldest)) if lost >= MAX_LOST => {
                drop(self.targets.remove(oldest))
            }
            (Reason::Kept, _) if self.targets.len() - lost >= MAX_KEPT => return false,
            _ => {}
        }
        let (peer, backoff) = (peer_of(&address), Backoff::default());
        let (attempt, not_before) = (None, None);
        self.targets.push(Target {
            address,
            reason,
            peer,
            reached: false,
            attempt,
            not_before,
            backoff,
        });
        true
    }

    pub fn keeps(&self, peer: PeerId) -> bool {
        self.targets.iter().any(|target| target.reason == Reason::Kept && target.peer == Some(peer))
    }

    /// The dials to start now. Each must come back as `connected` or `failed`.
    pub fn due(
        &mut self,
        now: Instant,
        connections: usize,
        is_connected: impl Fn(&PeerId) -> bool,
    ) -> Vec<DialOpts> {
        self.targets.retain(|target| match target.reason {
            Reason::Lost { since } => now < since + FORGET_LOST_AFTER,
            _ => true,
        });
        let is_due = |target: &&mut Target| {
            let is_needed =
                target.reason != Reason::Bootstrap || !target.reached || connections < LONELY_BELOW;
            is_needed
                && target.attempt.is_none()
                && target.not_before.is_none_or(|time| time <= now)
                && !target.peer.as_ref().is_some_and(&is_connected)
        };
        let start = |target: &mut Target| {
            let address = target.address.clone();
            let dial = match peer_of(&address) {
                Some(peer) => DialOpts::peer_id(peer).addresses(vec![address]).build(),
                None => DialOpts::unknown_peer_id().address(address).build(),
            };
            target.attempt = Some(dial.connection_id());
            dial
        };
        self.targets.iter_mut().filter(is_due).map(start).collect()
    }

    pub fn connected(&mut self, connection: ConnectionId, peer: PeerId) {
        for target in &mut self.targets {
            if target.attempt.take_if(|attempt| *attempt == connection).is_some() {
                target.peer = Some(peer);
            }
            target.reached |= target.peer == Some(peer);
        }
        self.targets
            .retain(|target| !(target.reached && matches!(target.reason, Reason::Lost { .. })));
    }

    /// Returns the address if this is the first failure in a row, which is worth a log line.
    pub fn failed(&mut self, connection: ConnectionId, now: Instant) -> Option<&Multiaddr> {
        let target = self.targets.iter_mut().find(|target| target.attempt == Some(connection))?;
        let is_first = target.backoff == Backoff::default();
        (target.attempt, target.not_before) =
            (None, Some(now + target.backoff.wait(&mut self.rng)));
        is_first.then_some(&target.address)
    }

    pub fn disconnected(&mut self, peer: PeerId, lasted: Duration, now: Instant) {
        for target in self.targets.iter_mut().filter(|target| target.peer == Some(peer)) {
            if lasted >= STABLE_AFTER {
                (target.backoff, target.not_before) = (Backoff::default(), None);
            } else {
                target.not_before = Some(now + target.backoff.wait(&mut self.rng));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(peer: PeerId) -> Multiaddr {
        format!("/ip4/127.0.0.1/tcp/1/p2p/{peer}").parse().unwrap()
    }

    fn due(dialer: &mut Dialer, now: Instant, connections: usize) -> Vec<DialOpts> {
        dialer.due(now, connections, |_| false)
    }

    #[test]
    fn a_dead_address_is_dialled_ever_more_rarely_but_for_ever() {
        let (mut dialer, start) = (Dialer::default(), Instant::now());
        dialer.add(address(PeerId::random()), Reason::Kept);
        let mut dialled_at = Vec::new();
        for millis in (0..60_000).step_by(10) {
            let now = start + Duration::from_millis(millis);
            for dial in due(&mut dialer, now, 0) {
                assert!(due(&mut dialer, now, 0).is_empty(), "one attempt at a time");
                dialer.failed(dial.connection_id(), now);
                dialled_at.push(millis);
            }
        }
        let gaps: Vec<_> = dialled_at.windows(2).map(|pair| pair[1] - pair[0]).collect();
        assert!(
            gaps[0] <= 100 && gaps[8..].iter().all(|gap| (2250..=3000).contains(gap)),
            "{gaps:?}"
        );
        assert!(dialled_at.last() >= Some(&57_000));
    }

    #[test]
    fn a_bootstrap_peer_is_needed_again_only_by_a_lonely_peer() {
        let (mut dialer, now, peer) = (Dialer::default(), Instant::now(), PeerId::random());
        dialer.add(address(peer), Reason::Bootstrap);
        let first = due(&mut dialer, now, 10).remove(0);
        dialer.connected(first.connection_id(), peer);
        dialer.disconnected(peer, STABLE_AFTER, now);
        assert_eq!((due(&mut dialer, now, 10).len(), due(&mut dialer, now, 1).len()), (0, 1));
    }

    #[test]
    fn the_latest_lost_peers_are_sought_until_they_are_found() {
        let (mut dialer, now) = (Dialer::default(), Instant::now());
        let peers: Vec<_> = (0..20).map(|_| PeerId::random()).collect();
        for &peer in &peers {
            dialer.add(address(peer), Reason::Lost { since: now });
        }
        dialer.connected(ConnectionId::new_unchecked(usize::MAX), peers[19]);
        let sought: Vec<_> =
            due(&mut dialer, now, 16).iter().filter_map(DialOpts::get_peer_id).collect();
        assert_eq!(sought, peers[12..19]);
    }
}
