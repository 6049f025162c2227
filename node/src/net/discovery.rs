//! Keeps a DHT member's connections between a floor and a ceiling. Has no sockets and no clock.
//!
//! Below the floor, it looks up random keys and keeps the few connections that each lookup may
//! make. That gives a sparse random graph, which is connected and has a small diameter.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use libp2p::PeerId;

use crate::replication::Backoff;

/// Time for a newcomer to find other peers before it may be sent away.
const GRACE: Duration = Duration::from_secs(2);
/// Peers near one key are near each other; more keys with few dials each spread further.
const DIALS_PER_LOOKUP: usize = 3;
/// A lookup that takes longer is waiting for a dial that hangs.
const LOOKUP_LIMIT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum DiscoveryMode {
    /// Once another peer has used this one to join the DHT
    #[default]
    Auto,
    /// From the start, with a sparse gossip mesh; --bootstrap implies it
    On,
    /// Never: keep exactly the connections given
    Off,
}

pub struct Member {
    pub peer: PeerId,
    pub since: Instant,
    pub in_mesh: bool,
}

pub struct Discovery {
    floor: usize,
    ceiling: usize,
    next_lookup: Instant,
    connections_at_lookup: usize,
    backoff: Backoff,
    rng: fastrand::Rng,
}

impl Discovery {
    pub fn new(connections: RangeInclusive<usize>, now: Instant) -> Self {
        let ((floor, ceiling), (backoff, rng)) = (connections.into_inner(), Default::default());
        Self { floor, ceiling, next_lookup: now, connections_at_lookup: 0, backoff, rng }
    }

    /// If a lookup should start now, the number of dials that it may make.
    pub fn lookup_due(&mut self, now: Instant, connections: usize) -> Option<usize> {
        if connections >= self.floor || now < self.next_lookup {
            return None;
        }
        (self.next_lookup, self.connections_at_lookup) = (now + LOOKUP_LIMIT, connections);
        Some(DIALS_PER_LOOKUP.min(self.floor - connections))
    }

    pub fn lookup_ended(&mut self, now: Instant, connections: usize) {
        if connections > self.connections_at_lookup {
            (self.next_lookup, self.backoff) = (now, Backoff::default());
        } else {
            // The network may simply have no more peers.
            self.next_lookup = now + self.backoff.wait(&mut self.rng);
        }
    }

    /// Whom to send away. Mesh peers go last, so that gossip is not disturbed.
    pub fn surplus(&mut self, now: Instant, mut members: Vec<Member>) -> Vec<PeerId> {
        members.retain(|member| now >= member.since + GRACE);
        if members.len() <= self.ceiling {
            return Vec::new();
        }
        self.rng.shuffle(&mut members);
        members.sort_by_key(|member| !member.in_mesh);
        // Below the ceiling, so that the next newcomer does not start another round of goodbyes.
        members[self.ceiling - (self.ceiling - self.floor) / 4..]
            .iter()
            .map(|member| member.peer)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lookups_go_on_at_once_while_they_bring_peers_and_stop_at_the_floor() {
        let now = Instant::now();
        let mut discovery = Discovery::new(8..=16, now);
        assert_eq!(discovery.lookup_due(now, 1), Some(3));
        assert_eq!(discovery.lookup_due(now, 1), None);
        discovery.lookup_ended(now, 7);
        assert_eq!(discovery.lookup_due(now, 7), Some(1));
        discovery.lookup_ended(now, 7);
        assert_eq!(discovery.lookup_due(now, 7), None);
        assert_eq!(discovery.lookup_due(now + LOOKUP_LIMIT, 8), None);
    }

    #[test]
    fn newcomers_and_mesh_peers_are_not_sent_away() {
        let (start, peers) = (Instant::now(), [(); 40].map(|()| PeerId::random()));
        let member = |(index, &peer)| Member {
            peer,
            since: if index < 10 { start + GRACE } else { start },
            in_mesh: index >= 30,
        };
        let members = peers.iter().enumerate().map(member).collect();
        let surplus = Discovery::new(8..=16, start).surplus(start + GRACE, members);
        assert_eq!(surplus.len(), 30 - 14);
        assert!(surplus.iter().all(|peer| peers[10..30].contains(peer)));
    }
}
